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
"""A track is followed back until it has so many detections."""
_CREEPING_M_S = 5.0
"""Its first gives it no speed. It then counts as about so slow, and only for the last look."""
_LEAST_SCORE = 0.4
"""A fainter box gives too vague a speed to follow."""
_MOST_WITNESSES = 2
_CLEARANCE_M = 1.5
"""A look says nothing if its vehicle listed a box there, or within so much of there.

People walk closer than this, so what is smaller gets no such margin."""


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
        counted = witnesses & sight.placed.views.covers.strict
        if counted.any():
            self._looks.append(_Look(time_s, sight, counted))

    def deny(
        self,
        noted: notes.Notes,
        tracks: Tracks,
        saw: Array,
        ego: int,
        ids: tuple[str, ...],
        time_s: float,
    ) -> None:
        """Note who of `ids` saw nothing of a young object that has few witnesses.

        The looks are keen, unless the `ego` sees the object and so would publish it alone.
        """
        looks = [look for look in self._looks if time_s - look.time_s <= _MEMORY_S]
        if not looks or not len(rows := _young(tracks, saw)):
            return
        young, columns = tracks[rows], {v: column for column, v in enumerate(ids)}
        keen = saw[rows, ego] == 0 if ego >= 0 else np.ones(len(rows), bool)
        denials = np.zeros((len(looks), len(rows), len(ids)))
        for look, denied in zip(looks, denials, strict=True):
            _deny(denied, columns, look, young, keen, time_s, look is looks[-1])
        strict = set(compress(looks[-1].sight.ids, looks[-1].counted.tolist()))
        _note(noted, rows, denials, np.array([v in strict for v in ids]))


def _young(tracks: Tracks, saw: loops.Table) -> Array:
    hits: loops.Rows = tracks.hits
    scores: loops.Floats = tracks.boxes.scores
    marks: loops.Marks = np.zeros(len(hits), bool)
    for row in range(len(hits)):
        if hits[row] <= _YOUNG_HITS and scores[row] > _LEAST_SCORE:
            witnesses: float = 0
            for v in range(saw.shape[1]):
                witnesses += saw[row, v] > 0
            marks[row] = 0 < witnesses <= _MOST_WITNESSES
    return np.asarray(marks).nonzero()[0]


def _deny(
    denied: loops.Table,
    columns: dict[str, int],
    look: _Look,
    young: Tracks,
    keen: Array,
    time_s: float,
    is_last: bool,
) -> None:
    """Fill in tracks x columns: the cost of each denial in one look."""
    placed = look.sight.placed
    since_s: loops.Floats = time_s - look.time_s + placed.ages_s
    earlier = young.motion.earlier(since_s)
    places: loops.PointTable = earlier[0]
    spread: loops.Cube = earlier[1]
    plain: loops.Table = look.sight.plainness(young.boxes, places, look.counted[None], keen)
    values: loops.Table = young.boxes.values
    hits: loops.Rows = young.hits
    centres: loops.Points = placed.centres
    diagonals_m: loops.Floats = placed.views.diagonals_m
    starts: loops.Rows = placed.views.starts
    for v in range(plain.shape[1]):
        column: loops.Index = columns.get(look.sight.ids[v], -1)
        for k in range(len(denied) if column >= 0 else 0):
            if plain[k, v] == 0 or (hits[k] == 1 and not is_last):
                continue
            size_m = loops.diagonal(values, k)
            margin_m = _CLEARANCE_M if size_m > _CLEARANCE_M else 0
            for box in range(starts[v], starts[v + 1]):
                reach_m = max(size_m, diagonals_m[box]) / 2 + margin_m
                if loops.square(places[k, v] - centres[box]) < reach_m**2:
                    break
            else:
                variance = spread[k, v, 0] if hits[k] > 1 else (since_s[v] * _CREEPING_M_S) ** 2
                denied[k, column] = notes.denial_cost(plain[k, v], variance)


def _note(noted: notes.Notes, rows: loops.Rows, denials: loops.Cube, strict: loops.Marks) -> None:
    """Take the plainest look for a denial, and all of them for how vacant the place was."""
    denied: loops.Table = noted.denied
    vacant: loops.Table = noted.vacant
    for k in range(len(rows)):
        for v in range(len(strict)):
            plainest: float = 0
            total: float = 0
            for look in range(len(denials)):
                plainest, total = max(plainest, denials[look, k, v]), total + denials[look, k, v]
            denied[rows[k], v] = max(denied[rows[k], v], plainest)
            total += denied[rows[k], v] * strict[v] - plainest
            vacant[rows[k], v] = max(vacant[rows[k], v], total)
