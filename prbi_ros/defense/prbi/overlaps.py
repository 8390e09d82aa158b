"""Two objects cannot stand in one place. Witnesses settle which gives way, and no score does."""

from __future__ import annotations

import numpy as np

from prbi_ros.defense.prbi import doubts, notes
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

_OVERLAP = 0.6
"""Two boxes share a place when their centres lie within this share of their joint extent."""


def settle(
    ranked: Boxes, shown: Array, saw: loops.Table, had_seen: loops.Table, ego: loops.Index
) -> tuple[Array, Array]:
    """Mark the `shown` objects that give way to a better one, and those that clash with one.

    `saw` is objects x vehicles of credible sightings, and `ego` is -1 if that is no witness.
    A person or a rider, whom nobody can deny beside a vehicle, never makes one give way. Nor do
    two of those clash, since they often merge.
    """
    (rows,) = shown.nonzero()
    order: loops.Rows = rows[(-ranked.scores[rows]).argsort(kind="stable")]
    values: loops.Table = ranked.values
    small: loops.Marks = ranked.are_small()
    hidden: loops.Marks = np.zeros(len(values), bool)
    clashing: loops.Marks = np.zeros(len(values), bool)
    east_m: loops.Floats = np.empty(len(order))
    reach_m: loops.Floats = np.empty(len(order))
    for j in range(len(order)):
        east_m[j], reach_m[j] = values[order[j], 0], loops.diagonal(values, order[j]) * _OVERLAP / 2
        for i in range(j):
            if abs(east_m[i] - east_m[j]) > reach_m[i] + reach_m[j]:  # a quick test first
                continue
            better, worse = order[i], order[j]
            may_hide = not hidden[better] and (small[worse] or not small[better])
            if may_hide and _overlap(values, better, worse):
                hidden[worse] |= _is_outvoted(saw, worse, better, ego)
                if not small[better] and _contradict(saw, had_seen, worse, better):
                    clashing[worse] = clashing[better] = True
    return np.asarray(hidden), np.asarray(clashing)


def _overlap(values: loops.Table, row: loops.Index, other: loops.Index) -> bool:
    apart = loops.centre(values, other) - loops.centre(values, row)
    along_m = (values[row, 3] + values[other, 3]) * _OVERLAP / 2
    across_m = (values[row, 4] + values[other, 4]) * _OVERLAP / 2
    apart *= loops.unit(-values[row, 6])
    return abs(apart.real) < along_m and abs(apart.imag) < across_m


def _is_outvoted(saw: loops.Table, row: loops.Index, by: loops.Index, ego: loops.Index) -> bool:
    """Count the steady witnesses. One that lists both objects holds them to be two.

    The ego wins a tie, and keeps what it would publish alone.
    """
    backing: float = 0
    against: float = 0
    for v in range(saw.shape[1]):
        if saw[row, v] > doubts.STEADY:
            if v == ego:
                return False
            backing += 1
        elif saw[by, v] > doubts.STEADY and saw[row, v] == 0:
            against += 1.5 if v == ego else 1
    return backing == 0 or against > backing


def _contradict(saw: loops.Table, had_seen: loops.Table, row: loops.Index, by: loops.Index) -> bool:
    """Say whether a sure and a clear witness go on disagreeing, with no quorum to settle it."""
    backing: float = 0
    against: float = 0
    witnesses: float = 0
    for v in range(saw.shape[1]):
        if saw[by, v] == 0 and had_seen[row, v] > doubts.STEADY:
            backing = max(backing, saw[row, v])
        if saw[row, v] == 0 and had_seen[by, v] > doubts.STEADY:
            against, witnesses = max(against, saw[by, v]), witnesses + (saw[by, v] > notes.CLEAR)
    is_plain = max(backing, against) > doubts.SURE and min(backing, against) > notes.CLEAR
    return is_plain and witnesses < doubts.QUORUM
