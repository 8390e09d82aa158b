"""Follows each new object back by its motion, to places that were in view a moment ago.

Shadows move with the traffic, so a spot that nobody sees now was often seen empty just before.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from itertools import compress

import numpy as np

from prbi_ros.defense.prbi import notes
from prbi_ros.defense.prbi.sight import Sight
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops
from prbi_ros.tracking.tracker import Tracks

_MEMORY_S = 0.8
"""Nobody knows where an object was longer ago than this, since it may have braked."""
_MOST_LOOKS = 8
_YOUNG_HITS = 3
"""A track is followed back from its second detection, which gives it a speed, to this one."""
_LEAST_SCORE = 0.4
"""A fainter box gives too vague a speed to follow."""
_MOST_WITNESSES = 2
_CLEARANCE_M = 1.5
"""A look says nothing if its vehicle listed a box there, or within so much of there."""


@dataclass(slots=True, eq=False)
class _Look:
    time_s: float
    sight: Sight
    counted: Array
    """The witnesses whose coverage is strict. Any other does not tell that a place was empty."""


class Hindsight:
    """The sights of the last few frames."""

    def __init__(self) -> None:
        self._looks: deque[_Look] = deque(maxlen=_MOST_LOOKS)

    def add(self, time_s: float, sight: Sight, witnesses: Array) -> None:
        """Keep a frame's sight."""
        counted = witnesses & [claims.covers_strictly for claims in sight.placed.views.vehicles]
        if counted.any():
            self._looks.append(_Look(time_s, sight, counted))

    def deny(
        self, noted: notes.Notes, tracks: Tracks, saw: Array, ids: tuple[str, ...], time_s: float
    ) -> None:
        """Note who of `ids` saw nothing of a young object that has few witnesses."""
        looks = [look for look in self._looks if time_s - look.time_s <= _MEMORY_S]
        if not looks:
            return
        witnesses = np.count_nonzero(saw, axis=1)
        is_young = (tracks.hits <= _YOUNG_HITS) & (witnesses > 0) & (witnesses <= _MOST_WITNESSES)
        is_young &= tracks.boxes.scores > _LEAST_SCORE
        further = np.zeros_like(noted.vacant)
        if len(rows := (is_young & (tracks.hits > 1)).nonzero()[0]):
            young, columns = tracks[rows], {v: column for column, v in enumerate(ids)}
            denials = np.array([_denials(columns, look, young, time_s) for look in looks])
            plainest = denials.max(axis=0)
            noted.denied[rows] = np.maximum(noted.denied[rows], plainest)
            further[rows] = denials.sum(axis=0) - plainest
        strict = set(compress(looks[-1].sight.ids, looks[-1].counted))
        one_look = noted.denied * np.outer(is_young, [v in strict for v in ids])
        np.maximum(noted.vacant, one_look + further, out=noted.vacant)


def _denials(columns: dict[str, int], look: _Look, young: Tracks, time_s: float) -> Array:
    """Return tracks x columns: the cost of each denial in one look."""
    denied: loops.Table = np.zeros((len(young), len(columns)))
    placed = look.sight.placed
    earlier = young.motion.earlier(time_s - look.time_s + placed.ages_s)
    places: loops.PointTable = earlier[0]
    spread: loops.Cube = earlier[1]
    plain: loops.Table = look.sight.plainness(young.boxes, earlier[0], look.counted[None])
    values: loops.Table = young.boxes.values
    centres: loops.Points = placed.centres
    diagonals_m: loops.Floats = placed.views.diagonals_m
    starts: loops.Rows = placed.views.starts
    for v in range(plain.shape[1]):
        column: loops.Index = columns.get(look.sight.ids[v], -1)
        for k in range(len(denied) if column >= 0 else 0):
            if plain[k, v] == 0:
                continue
            size_m = loops.diagonal(values, k)
            for box in range(starts[v], starts[v + 1]):
                reach_m = max(size_m, diagonals_m[box]) / 2 + _CLEARANCE_M
                if loops.length(places[k, v] - centres[box]) < reach_m:
                    break
            else:
                denied[k, column] = notes.denial_cost(plain[k, v], spread[k, v, 0])
    return np.asarray(denied)
