"""Lanes, and the vehicles that follow them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import Protocol

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.sources.builtin import shapes

LANE_M = 3.5
_TURN_RADIUS_M = 6.0


class Flow(Protocol):
    """Road users that move together."""

    bodies: list[shapes.Body]

    def at(self, time_s: float) -> Array:
        """Return each one's x, y and yaw."""


@dataclass(frozen=True)
class Straight:
    """A through lane of the avenue, heading east (+1) or west (-1)."""

    y: float
    heading: int
    length: float

    def at(self, distance: Array) -> Array:
        """Return x, y and yaw at each distance along the lane."""
        ones = np.ones_like(distance)
        yaw = 0.0 if self.heading > 0 else math.pi
        return np.stack([self.heading * distance, self.y * ones, yaw * ones], axis=1)


@dataclass(frozen=True)
class Loop:
    """The lane around a block, driven clockwise. With right turns only, no two lanes cross."""

    x: float
    y: float
    half_x: float
    half_y: float

    @property
    def length(self) -> float:
        """The distance once around."""
        return float(self._legs().sum())

    def corner(self, index: int) -> float:
        """Return the distance to the middle of a turn: 0 is north-east, then clockwise."""
        return float(self._legs()[: index + 1].sum()) - _TURN_RADIUS_M * math.pi / 4

    def at(self, distance: Array) -> Array:
        """Return x, y and yaw at each distance from the west end of the north side."""
        legs = self._legs()
        distance = distance % legs.sum()
        side = np.minimum(np.searchsorted(np.cumsum(legs), distance), 3)
        along = distance - (np.cumsum(legs) - legs)[side]
        halves = np.array([self.half_x, self.half_y]) - _TURN_RADIUS_M
        half, out = halves[side % 2], halves[1 - side % 2]
        turn = np.maximum(along - 2 * half, 0) / _TURN_RADIUS_M
        point = np.minimum(along - half, half) + 1j * (out + _TURN_RADIUS_M * np.exp(-1j * turn))
        point = point * (-1j) ** side + complex(self.x, self.y)
        return np.stack([point.real, point.imag, -side * math.pi / 2 - turn], axis=1)

    def _legs(self) -> Array:
        straights = 2 * (np.array([self.half_x, self.half_y] * 2) - _TURN_RADIUS_M)
        return np.asarray(straights + _TURN_RADIUS_M * math.pi / 2)


def car_or_lorry(rng: Random, lorries: float) -> shapes.Body:
    """Draw a vehicle. `lorries` is their share."""
    return shapes.lorry(rng) if rng.random() < lorries else shapes.car(rng)


class Stream:
    """The vehicles in one lane. They speed up and slow down together, and each drifts a little."""

    def __init__(
        self,
        rng: Random,
        lane: Straight | Loop,
        speed: float,
        gaps_m: tuple[float, float],
        lorries: float,
        start: float,
        cars_first: int = 1,
        draw: Callable[[Random, float], shapes.Body] = car_or_lorry,
    ) -> None:
        """The first `cars_first` vehicles are cars. The first is at distance `start` at time 0."""
        self.lane = lane
        self.bodies = [shapes.car(rng)]
        offsets = [0.0]
        while True:
            body = draw(rng, lorries if len(self.bodies) >= cars_first else 0.0)
            offset = (
                offsets[-1] + (self.bodies[-1].size[0] + body.size[0]) / 2 + rng.uniform(*gaps_m)
            )
            if offset + body.size[0] / 2 + 3 + gaps_m[0] > lane.length:
                break
            self.bodies.append(body)
            offsets.append(offset)
        self.starts = start + np.array(offsets)
        self._speed = speed
        self._surge = min(0.3 * speed, 1.5), rng.uniform(0.4, 0.8), rng.uniform(0, 2 * math.pi)
        self._phases = np.array([rng.uniform(0, 2 * math.pi) for _ in offsets])

    def at(self, time_s: float) -> Array:
        """Return every vehicle's x, y and yaw."""
        change, rate, phase = self._surge
        surge = change / rate * (math.sin(rate * time_s + phase) - math.sin(phase))
        drift = 0.6 * np.sin(0.5 * time_s + self._phases)
        return self.placed(self.starts + self._speed * time_s + surge + drift, time_s)

    def placed(self, distances: Array, time_s: float | Array) -> Array:
        """Return the poses at these distances, each swayed as after `time_s` of driving."""
        poses = self.lane.at(distances)
        sway = 0.3 * np.sin(0.3 * time_s + 3 * self._phases)
        poses[:, 0] -= sway * np.sin(poses[:, 2])
        poses[:, 1] += sway * np.cos(poses[:, 2])
        return poses
