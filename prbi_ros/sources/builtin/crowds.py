"""Who uses a block besides its cars: walkers, groups, riders, and parked trucks and bicycles."""

from __future__ import annotations

import math
from collections.abc import Sequence
from random import Random

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.sources.builtin import heavy, people, shapes
from prbi_ros.sources.builtin.blocks import KERB_M, PARKING_M, Scenery
from prbi_ros.sources.builtin.shapes import Body
from prbi_ros.sources.builtin.traffic import LANE_M, Loop, Straight

_CYCLE_LANE_M = 1.65
_FOOTWAY_M = KERB_M + 0.5


class Procession:
    """Road users who follow a lane at one speed, each so far to the left of it."""

    def __init__(
        self, lane: Loop | Straight, speed: float, members: Sequence[tuple[Body, float, float]]
    ) -> None:
        """Each member has its distance along the lane at time 0, and its offset."""
        self.bodies = [member[0] for member in members]
        self._lane, self._speed = lane, speed
        self._starts, self._left = np.array([m[1:] for m in members]).reshape(-1, 2).T

    def at(self, time_s: float) -> Array:
        """Return everyone's x, y and yaw."""
        poses = self._lane.at(self._starts + self._speed * time_s)
        poses[:, 0] -= self._left * np.sin(poses[:, 2])
        poses[:, 1] += self._left * np.cos(poses[:, 2])
        poses[:, 2] += math.pi * (self._speed < 0)
        return poses


class Crossing:
    """People who cross a side street, and back again."""

    def __init__(self, rng: Random, x: float, y: float) -> None:
        self.bodies = [people.person(rng) for _ in range(rng.randint(1, 4))]
        self._x, self._y = x, y + 0.9 * np.arange(len(self.bodies))
        self._speeds = np.array([rng.uniform(1, 1.6) for _ in self.bodies])
        self._starts = rng.uniform(0, 30) + np.array([rng.uniform(0, 3) for _ in self.bodies])

    def at(self, time_s: float) -> Array:
        """Return everyone's x, y and yaw."""
        half = LANE_M / 2 + KERB_M
        trips, come = np.divmod(self._starts + self._speeds * time_s, 2 * half)
        back = trips % 2
        return np.column_stack([self._x + (come - half) * (1 - 2 * back), self._y, math.pi * back])


def road_user(rng: Random, lorries: float) -> Body:
    """Draw a vehicle of mixed traffic. `lorries` is the share of trucks and buses."""
    if rng.random() < lorries:
        return heavy.heavy(rng)
    kind = rng.random()
    return people.motorcycle(rng) if kind < 0.1 else (heavy.van if kind < 0.2 else shapes.car)(rng)


def populate(scenery: Scenery, rng: Random, loop: Loop) -> list[Procession]:
    """Add those who stand still to a furnished block, and return those who move."""
    u = rng.uniform
    _park(scenery, rng, _inside(loop, PARKING_M + 0.2))
    footway, lane = _inside(loop, _FOOTWAY_M), _inside(loop, _CYCLE_LANE_M)
    flows = []
    for direction in (1, -1):
        members = []
        for start in _spaced(rng, footway.length, 8, 70):
            for place in range(rng.choice((1, 1, 1, 2, 2, 3))):
                left = 0.3 * direction - u(0.65, 0.8) * (place % 2)
                members.append((people.person(rng), start + u(0, 0.4) + 1.2 * (place // 2), left))
        flows.append(Procession(footway, direction * u(1.0, 1.6), members))
    riders = [(people.two_wheeler(rng), start, 0.0) for start in _spaced(rng, lane.length, 6, 80)]
    return [*flows, Procession(lane, u(3.5, 6), riders)]


def _park(scenery: Scenery, rng: Random, bays: Loop) -> None:
    """Put trucks, buses, rows of two-wheelers and waiting people into free parking bays."""
    taken = [(complex(x, y), body.size[0] / 2) for body, x, y, _ in scenery.parked]
    for x, y, yaw in bays.at(np.array(_spaced(rng, bays.length, 5, 22))).tolist():
        kind, centre, along = rng.random(), complex(x, y), complex(math.cos(yaw), math.sin(yaw))
        if kind < 0.25:
            group, gap, turn = [heavy.heavy(rng)], 0.0, 0.0
        elif kind < 0.55:
            group = [people.two_wheeler(rng, ridden=False) for _ in range(rng.randint(1, 3))]
            gap, turn = rng.uniform(1.0, 1.4), rng.uniform(1.1, 2)
        else:
            group = [people.person(rng, walks=False) for _ in range(rng.randint(1, 3))]
            gap, turn = rng.uniform(0.7, 1.3), rng.uniform(0, math.tau)
        half = (group[0].size[0] + gap * len(group)) / 2
        is_straight = abs(math.sin(2 * yaw)) < 0.01
        if is_straight and all(abs(centre - at) > half + other + 0.2 for at, other in taken):
            taken.append((centre, half))
            for number, body in enumerate(group):
                at = centre + along * gap * (number - (len(group) - 1) / 2)
                scenery.parked.append((body, at.real, at.imag, yaw + turn))


def _inside(loop: Loop, inward_m: float) -> Loop:
    return Loop(loop.x, loop.y, loop.half_x - inward_m, loop.half_y - inward_m)


def _spaced(rng: Random, length: float, shortest: float, longest: float) -> list[float]:
    places = [rng.uniform(0, longest)]
    while places[-1] < length - shortest:
        places.append(places[-1] + rng.uniform(shortest, longest))
    return places[:-1]
