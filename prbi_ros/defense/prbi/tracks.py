"""The reference: verified boxes, carried forward in the map frame by each object's velocity."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array

_POSITION_VARIANCE = 0.2**2
_ACCELERATION_VARIANCE = 4.0**2
_FIRST_VARIANCE = (_POSITION_VARIANCE, 0.0, 13.0**2)
_SLACK_M = 1.0
_SWEEP_SKEW_S = 0.06
_HEADING_SLACK_RAD = 0.015
_MEMORY = 0.6
_STEADY_HITS = 3
_UNMATCHED = 1e6
CONFIDENT = 0.5
"""The score above which a box is a claim, and not a guess."""
SURE = 0.7
"""The score of a box that honest vehicles with a plain view hardly ever disagree on."""
SAME_CAR_M = 2.0


@dataclass(eq=False, slots=True)
class Track:
    """One car under a constant-velocity Kalman filter. Plane vectors are complex numbers."""

    id: int
    position: complex
    shape: Sequence[float]
    """The last box's z, length, width, height and yaw."""
    score: float
    seen_s: float
    velocity: complex = 0j
    variance: tuple[float, float, float] = _FIRST_VARIANCE
    """Of position, of position with velocity, and of velocity; the same along both axes."""
    reliability: float = 1 - _MEMORY
    """How often the car was lately detected when in view."""
    hits: int = 1
    misses: int = 0
    """Verified frames in a row that covered the car and did not detect it."""
    sudden: bool = False
    """It appeared in plain view, and no panel has confirmed it."""
    refuted: bool = False
    """Two witnesses have contradicted its appearing or vanishing."""
    examined: bool = False
    """A panel has looked into its appearing or vanishing."""

    @property
    def steady(self) -> bool:
        """Whether the car has been seen often enough for its velocity to be known."""
        return self.hits >= _STEADY_HITS

    @property
    def established(self) -> bool:
        """Whether the verified past vouches for the car, even if it has just been missed."""
        return self.steady and self.score >= CONFIDENT and not self.sudden

    def position_at(self, time_s: float) -> complex:
        """Predict the centre."""
        return self.position + self.velocity * (time_s - self.seen_s)

    def variance_at(self, time_s: float) -> tuple[float, float, float]:
        """Predict `variance`."""
        dt = time_s - self.seen_s
        position, cross, velocity = self.variance
        noise = _ACCELERATION_VARIANCE * dt * dt
        return (
            position + dt * (2 * cross + dt * velocity) + noise * dt * dt / 4,
            cross + dt * velocity + noise * dt / 2,
            velocity + noise,
        )

    def observe(self, row: Sequence[float], score: float, time_s: float) -> None:
        """Take in a verified box."""
        if time_s == self.seen_s:
            return
        predicted = self.position_at(time_s)
        position, cross, velocity = self.variance_at(time_s)
        total = position + _POSITION_VARIANCE
        error = complex(row[0], row[1]) - predicted
        self.position = predicted + error * (position / total)
        self.velocity += error * (cross / total)
        kept = _POSITION_VARIANCE / total
        self.variance = (position * kept, cross * kept, velocity - cross * cross / total)
        self.shape, self.seen_s = row[2:], time_s
        self.score = _MEMORY * self.score + (1 - _MEMORY) * score
        self.reliability = _MEMORY * self.reliability + 1 - _MEMORY
        self.hits += 1
        self.examined = self.examined and not self.misses
        self.misses = 0

    def lose_lock(self) -> None:
        """Forget how the car moves, because it turned up where that did not predict it."""
        self.velocity, self.variance = 0j, _FIRST_VARIANCE

    def miss(self) -> None:
        """Note that a verified group covered the car and did not detect it."""
        self.reliability *= _MEMORY
        self.examined = self.examined and self.misses > 0
        self.misses += 1


class Forecast:
    """Where the tracks should be in one frame, and how far off an honest detection may lie."""

    def __init__(self, tracks: Sequence[Track], time_s: float, ego: complex) -> None:
        self.tracks = tuple(tracks)
        self.time_s = time_s
        self.centres = np.array([track.position_at(time_s) for track in tracks], complex)
        spread = [
            3 * math.sqrt(track.variance_at(time_s)[0]) + _SWEEP_SKEW_S * abs(track.velocity)
            for track in tracks
        ]
        self.gates_m = _SLACK_M + _HEADING_SLACK_RAD * np.abs(self.centres - ego) + spread

    def match(self, boxes: Boxes) -> dict[int, int]:
        """Return the track of each box that has one, by Hungarian matching on distance."""
        offset = np.abs(centres_of(boxes)[:, None] - self.centres) / self.gates_m
        # The logarithm gives a box to a well-known track before a vague one.
        cost = np.where(offset < 1, 4 * offset * offset + np.log(self.gates_m), _UNMATCHED)
        rows, columns = linear_sum_assignment(cost)
        paired = cost[rows, columns] < _UNMATCHED
        return dict(zip(rows[paired].tolist(), columns[paired].tolist(), strict=True))

    def boxes(self, indices: Sequence[int]) -> Boxes:
        """Return some tracks as boxes, scored lower the longer they have gone unseen."""
        tracks = [self.tracks[i] for i in indices]
        centres = self.centres[list(indices)].tolist()
        return Boxes.of(
            [(c.real, c.imag, *t.shape) for c, t in zip(centres, tracks, strict=True)],
            [t.score * t.reliability * math.exp(t.seen_s - self.time_s) for t in tracks],
            [t.id for t in tracks],
            [(t.velocity.real, t.velocity.imag) for t in tracks],
        )


def centres_of(boxes: Boxes) -> Array:
    """Return the boxes' centres as complex numbers."""
    return np.asarray(boxes.values[:, 0] + 1j * boxes.values[:, 1])


def scores_at(spots: Array, boxes: Boxes) -> Array:
    """Return the best score of a box on each spot, or 0."""
    near = np.abs(spots[:, None] - centres_of(boxes)) <= SAME_CAR_M
    return np.asarray((near * boxes.scores).max(axis=1, initial=0.0))
