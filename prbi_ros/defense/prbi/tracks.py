"""The reference: verified boxes, carried forward in the map frame by each object's velocity."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from prbi_ros.defense.base import Group
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array

_POSITION_VARIANCE = 0.2**2
_ACCELERATION_VARIANCE = 8.0**2
_FIRST_VARIANCE = (_POSITION_VARIANCE, 0.0, 13.0**2)
_SLACK_M = 1.0
_SWEEP_SKEW_S = 0.06
_HEADING_SLACK_RAD = 0.015
_MEMORY = 0.6
"""The weight of the past in a track's running means."""
_STEADY_HITS = 3
_MATCH_REWARD = 20.0
"""More than any cost within a gate, so that every possible pair beats none."""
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
    box: Sequence[float]
    """Its last row of `Boxes.values`."""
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
    told_by: Group = frozenset()
    """The newcomers on whose word alone it was taken in. No others are blamed for missing it."""
    refuted: bool = False
    """Two witnesses have contradicted its appearing or vanishing."""
    gone: bool = False
    """It vanished, and no member of a panel saw it either."""
    panels: int = 0
    """How many panels its appearing or vanishing has called."""
    peak_score: float = 0.0
    """The highest score of any of its boxes; `score` is a running mean."""

    @property
    def steady(self) -> bool:
        """Whether the car has been seen often enough for its velocity to be known."""
        return self.hits >= _STEADY_HITS

    @property
    def established(self) -> bool:
        """Whether the verified past vouches for the car, even if it has just been missed."""
        return self.steady and self.score >= CONFIDENT and not self.sudden

    @property
    def vouched_for(self) -> bool:
        """Whether the car was so clear that its vanishing needs an explanation."""
        return self.established and self.score >= SURE

    @property
    def lost(self) -> bool:
        """Whether such a car is missing."""
        return bool(self.misses) and self.vouched_for

    def observe(self, centre: complex, box: Sequence[float], score: float, time_s: float) -> None:
        """Take in a verified box: the filter's two steps, written out because this is hot."""
        dt = time_s - self.seen_s
        if score > self.peak_score:
            self.peak_score = score
        if not dt:
            return
        position, cross, velocity = self.variance
        noise = _ACCELERATION_VARIANCE * dt * dt
        position += dt * (2 * cross + dt * (velocity + noise / 4))
        cross += dt * (velocity + noise / 2)
        weight = 1 / (position + _POSITION_VARIANCE)
        predicted = self.position + self.velocity * dt
        correction = (centre - predicted) * weight
        self.position = predicted + correction * position
        self.velocity += correction * cross
        kept = _POSITION_VARIANCE * weight
        self.variance = (position * kept, cross * kept, velocity + noise - cross * cross * weight)
        self.box, self.seen_s = box, time_s
        self.score = _MEMORY * self.score + (1 - _MEMORY) * score
        self.reliability = _MEMORY * self.reliability + 1 - _MEMORY
        self.hits += 1
        self.misses = 0

    def lose_lock(self) -> None:
        """Forget how the car moves, because it turned up where that did not predict it."""
        self.velocity, self.variance = 0j, _FIRST_VARIANCE

    def miss(self) -> None:
        """Note that a verified group covered the car and did not detect it."""
        self.reliability *= _MEMORY
        if not (self.misses or self.sudden):
            self.panels, self.gone = 0, False
        self.misses += 1


class Forecast:
    """Where the tracks should be in one frame, and how far off an honest detection may lie."""

    def __init__(self, tracks: Sequence[Track], time_s: float, ego: complex, range_m: float):
        self.tracks, self.time_s, self.ego, self.range_m = tuple(tracks), time_s, ego, range_m
        self.centres: list[complex] = []
        self.gates_m: list[float] = []
        for track in tracks:
            dt, (position, cross, velocity) = time_s - track.seen_s, track.variance
            position += dt * (2 * cross + dt * (velocity + _ACCELERATION_VARIANCE * dt * dt / 4))
            centre = track.position + track.velocity * dt
            slack_m = _SWEEP_SKEW_S * abs(track.velocity) + _HEADING_SLACK_RAD * abs(centre - ego)
            self.centres.append(centre)
            self.gates_m.append(3 * math.sqrt(position) + _SLACK_M + slack_m)
        self._centres, self._gates_m = np.array(self.centres, complex), np.array(self.gates_m)

    def match(self, boxes: Boxes) -> dict[int, int]:
        """Return the track of each box that has one, by Hungarian matching on distance."""
        offset = np.abs(centres_of(boxes)[:, None] - self._centres) / self._gates_m
        # The logarithm gives a box to a well-known track before a vague one.
        cost = np.where(
            offset < 1, 4 * offset * offset + (np.log(self._gates_m) - _MATCH_REWARD), 0
        )
        rows, columns = linear_sum_assignment(cost)
        pairs = zip(rows.tolist(), columns.tolist(), strict=True)
        return {row: column for row, column in pairs if cost.item(row, column) < 0}

    def boxes(self, indices: Sequence[int]) -> Boxes:
        """Return some tracks as boxes, scored lower the longer they have gone unseen."""
        tracks = [self.tracks[i] for i in indices]
        centres = [self.centres[i] for i in indices]
        return Boxes.of(
            [(c.real, c.imag, *t.box[2:]) for c, t in zip(centres, tracks, strict=True)],
            [t.score * t.reliability * math.exp(t.seen_s - self.time_s) for t in tracks],
            [t.id for t in tracks],
            [(t.velocity.real, t.velocity.imag) for t in tracks],
        )


def centres_of(boxes: Boxes) -> Array:
    """Return the boxes' centres as complex numbers."""
    return np.ascontiguousarray(boxes.xy, float).view(complex)[:, 0]


def scores_at(spots: Array, boxes: Boxes) -> Array:
    """Return the best score of a box on each spot, or 0."""
    near = np.abs(spots[:, None] - centres_of(boxes)) <= SAME_CAR_M
    return np.asarray((near * boxes.scores).max(axis=1, initial=0.0))
