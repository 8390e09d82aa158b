"""Through traffic that brakes, queues or changes lanes. Each manoeuvre recurs for ever."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.sources.builtin.traffic import LANE_M, Flow, Stream

HARD_BRAKING_MPS2 = 8.0
_PULLING_AWAY_MPS2 = 2.5
_REACTION_S = 0.3  # at 16 m/s it takes 4.8 m, less than the narrowest gap of a braking lane
_LANE_CHANGE_S = 2.5


@dataclass(frozen=True)
class Cycle:
    """Speeds that repeat: `speeds[i]` at `times_s[i]`, with constant acceleration between."""

    times_s: Array
    speeds: Array

    @classmethod
    def of_stop(cls, speed: float, braking_mps2: float, stand_s: float, cruise_s: float) -> Cycle:
        """Brake from time 0, stand, pull away and cruise."""
        spans = [0, speed / braking_mps2, stand_s, speed / _PULLING_AWAY_MPS2, cruise_s]
        return cls(np.cumsum(spans), np.array([speed, 0, 0, speed, speed]))

    def distance(self, time_s: Array) -> Array:
        """Return how far a vehicle has come since time 0."""
        legs = np.diff(self.times_s) * (self.speeds[:-1] + self.speeds[1:]) / 2
        laps, within = np.divmod(time_s, self.times_s[-1])
        leg = np.minimum(np.searchsorted(self.times_s, within, "right") - 1, len(legs) - 1)
        mean_speed = (self.speeds[leg] + np.interp(within, self.times_s, self.speeds)) / 2
        before = (np.cumsum(legs) - legs)[leg]
        return np.asarray(laps * legs.sum() + before + mean_speed * (within - self.times_s[leg]))


class Stopping:
    """A lane whose vehicles all follow one cycle of speeds, each with its own delay."""

    def __init__(self, stream: Stream, cycle: Cycle, delays_s: Array) -> None:
        self.bodies = stream.bodies
        self._stream, self._cycle, self._delays_s = stream, cycle, delays_s
        self._mean_speed = float(cycle.distance(cycle.times_s[-1:])[0] / cycle.times_s[-1])

    def at(self, time_s: float) -> Array:
        """Return every vehicle's x, y and yaw."""
        # A later cycle must not mean a place further back, or the gaps would not average out.
        come = self._cycle.distance(time_s - self._delays_s) + self._mean_speed * self._delays_s
        return self._stream.placed(self._stream.starts + come, come / self._mean_speed)


class Weaving:
    """One file of vehicles, spread over two lanes. No two are abreast, so each may change lane."""

    def __init__(self, rng: Random, stream: Stream, heading: int, speed: float) -> None:
        self.bodies = stream.bodies
        self._stream, self._heading, self._speed = stream, heading, speed
        self._stay_s = np.array([rng.uniform(4.5, 9) for _ in self.bodies])
        self._leaves_s = np.array([rng.uniform(0, 2) * stay for stay in self._stay_s])
        # The second vehicle cuts in just ahead of the first, which then gives way in its turn.
        self._leaves_s[0] = rng.uniform(3.2, 3.8)
        self._stay_s[0] = 2 * self._leaves_s[0]
        self._leaves_s[1] = rng.uniform(0.6, 1.0) - self._stay_s[1]

    def at(self, time_s: float) -> Array:
        """Return every vehicle's x, y and yaw."""
        changes, since_s = np.divmod(time_s - self._leaves_s, self._stay_s)
        angle = math.pi * (changes + np.minimum(since_s / _LANE_CHANGE_S, 1))
        outwards = LANE_M * (1 - np.cos(angle)) / 2
        rate = LANE_M * np.sin(angle) / 2 * math.pi / _LANE_CHANGE_S
        poses = self._stream.at(time_s)
        poses[:, 1] -= self._heading * outwards
        poses[:, 2] -= np.arctan2(rate, self._speed)
        return poses


def braking(rng: Random, lanes: Sequence[Stream], heading: int, speed: float) -> list[Flow]:
    """Every lane makes an emergency stop, a second or so in, and pulls away again."""
    cycle = Cycle.of_stop(speed, HARD_BRAKING_MPS2, stand_s=1.0, cruise_s=2.0)
    flows: list[Flow] = []
    for lane in lanes:
        first_s = rng.uniform(0.8, 1.4)
        delays_s = np.array([first_s + rng.uniform(0, _REACTION_S) for _ in lane.bodies])
        flows.append(Stopping(lane, cycle, delays_s))
    return flows


def stop_and_go(rng: Random, lanes: Sequence[Stream], heading: int, speed: float) -> list[Flow]:
    """Two waves of standing traffic run back through each lane."""
    cycle = Cycle.of_stop(speed, 3.5, stand_s=1.2, cruise_s=1.0)
    flows: list[Flow] = []
    for number, lane in enumerate(lanes):
        ahead = (lane.starts - lane.starts[0]) / lane.lane.length
        first_s = rng.uniform(-0.8, 0.0) + 3 * number
        flows.append(Stopping(lane, cycle, first_s - 2 * cycle.times_s[-1] * ahead))
    return flows


def lane_changes(rng: Random, lanes: Sequence[Stream], heading: int, speed: float) -> list[Flow]:
    """The first lane's vehicles weave between it and the second, which has none of its own."""
    return [Weaving(rng, lanes[0], heading, speed), *lanes[2:]]
