"""The Jaccard check of each vehicle's view against the verified past."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from prbi_ros.defense.prbi.notes import Notes
from prbi_ros.defense.prbi.sight import Sight
from prbi_ros.defense.prbi.views import Placed, Views
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

_FORGIVEN = 3.0
"""Matches granted to every check, so that a few stray boxes in a sparse scene prove nothing."""
_MOST_CREDIT = 12.0
"""A crowded scene buys no more room for lies than this many matches do."""
_FEW_NEW, _UNWATCHED_WEIGHT = 6.0, 0.3
"""So many boxes where nobody was looking count for this much each."""
_OBJECTS_PER_M2 = 1 / 60
"""Dense traffic: so many more are expected in an area that has just come into view."""


def similarity(matched: float, unmatched: float) -> float:
    """Return the paper's Jaccard similarity, |M| / (|M| + unmatched), with bounds on |M|."""
    credit = min(matched, _MOST_CREDIT) + _FORGIVEN
    return credit / (credit + unmatched)


def stray_weight(score: float) -> float:
    """Return how much a box counts when nothing matches it. Faint boxes come and go."""
    return max(0.25 + score, 0.25) if score < 0.75 else 1.0


@dataclass(slots=True, eq=False)
class Screening:
    """One entry for each vehicle."""

    matched: list[float]
    missing: list[float]
    strays: list[float]

    def similarity(self, vehicle: int) -> float:
        """From 0 to 1. An object that has moved is missing and a stray, and counts once."""
        return similarity(self.matched[vehicle], max(self.missing[vehicle], self.strays[vehicle]))

    def surplus(self, vehicle: int) -> float:
        """The strays that no wrong pose or clock explains: each of those leaves one missing."""
        return self.strays[vehicle] - self.missing[vehicle]


def denied_floods(placed: Placed, sight: Sight, anchor: int | None) -> Array:
    """With no past, mark the boxes of a very long list that the usual lists have in plain view.

    That takes the ego or two peers, or one that lists nothing could have dense traffic blamed.
    """
    views, usual = placed.views, placed.views.crowding == 1
    plain = sight.plainness(views.boxes, placed.centres[:, None], usual[None]) > 0.5
    deniers = plain @ (1 + (np.arange(len(usual)) == anchor))
    denied, (others,) = ~usual[views.owners] & (deniers > 1), usual[views.owners].nonzero()
    centres, widths_m = placed.centres[others], views.boxes.values[others, 4]
    for box in denied.nonzero()[0].tolist():  # a table of all pairs would take much memory
        denied[box] = (np.abs(placed.centres[box] - centres) > widths_m).all()
    return np.asarray(denied)


def screen(
    views: Views,
    rows: loops.Rows,
    notes: Notes,
    plainness: loops.Table,
    watched: loops.Marks,
    new_area_m2: Callable[[int], float],
) -> Screening:
    """Judge each vehicle on what it could see. `watched` marks the boxes at places seen before."""
    starts: loops.Rows = views.starts
    scores: loops.Floats = views.boxes.scores
    refuted: loops.Marks = notes.refuted
    presence: loops.Floats = notes.presence
    saw: loops.Table = notes.saw
    found: loops.Marks = np.empty(len(presence), bool)
    sums: loops.Table = np.empty((3, len(views.ids)))
    area: float = views.span**2  # a wider view has so many more to reveal when a lorry moves on
    matched: float
    missing: float
    strays: float
    unwatched: float
    for v in range(sums.shape[1]):
        matched = missing = strays = unwatched = 0
        found[:] = False
        for box in range(starts[v], starts[v + 1]):
            if rows[box] >= 0:
                found[rows[box]] = True
                strays += stray_weight(scores[box]) * refuted[rows[box]]
            elif watched[box]:
                strays += stray_weight(scores[box])
            else:
                unwatched += stray_weight(scores[box])
        unwatched /= area
        if unwatched > _FEW_NEW:
            unwatched = max(unwatched - _OBJECTS_PER_M2 * new_area_m2(v) / area, _FEW_NEW)
        # Only a few are excused, or a claim to see the others' blind spots would hide a flood.
        strays += unwatched - (1 - _UNWATCHED_WEIGHT) * min(unwatched, _FEW_NEW)
        for row in range(len(found)):
            if found[row]:
                matched += math.sqrt(presence[row])
            elif saw[row, v] > 0:  # what only others have told it is left to the vote
                missing += presence[row] * plainness[row, v]
        sums[0, v], sums[1, v], sums[2, v] = matched, missing, strays
    return Screening(*np.asarray(sums).tolist())
