"""The Jaccard check of each vehicle's view against the verified past."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from prbi_ros.defense.prbi.notes import Notes
from prbi_ros.defense.prbi.sight import Sight
from prbi_ros.defense.prbi.views import Placed, Views
from prbi_ros.geometry.poses import Array

_FORGIVEN = 3.0
"""Matches granted to every check, so that a few stray boxes in a sparse scene prove nothing."""
_MOST_CREDIT = 12.0
"""A crowded scene buys no more room for lies than this many matches do."""
_FEW_NEW, _UNWATCHED_WEIGHT = 6.0, 0.3
"""So many boxes where nobody was looking count for this much each."""
_OBJECTS_PER_M2 = 1 / 60
"""Dense traffic: so many more are expected in an area that has just come into view."""


def similarity(matched: Any, unmatched: Any) -> Any:
    """Return the paper's Jaccard similarity, |M| / (|M| + unmatched), with bounds on |M|."""
    credit = np.minimum(matched, _MOST_CREDIT) + _FORGIVEN
    return credit / (credit + unmatched)


def stray_weights(scores: Array) -> Array:
    """Return how much each box counts when nothing matches it. Faint boxes come and go."""
    return np.asarray((0.25 + scores).clip(0.25, 1.0))


@dataclass(frozen=True, eq=False)
class Screening:
    """One entry for each vehicle."""

    matched: Array
    missing: Array
    strays: Array

    @property
    def similarity(self) -> Array:
        """From 0 to 1. An object that has moved is missing and a stray, and counts once."""
        return np.asarray(similarity(self.matched, np.maximum(self.missing, self.strays)))

    @property
    def surplus(self) -> Array:
        """The strays that no wrong pose or clock explains: each of those leaves one missing."""
        return np.asarray(self.strays - self.missing)


def denied_floods(placed: Placed, sight: Sight) -> Array:
    """With no past, mark the boxes of a very long list that the usual lists have in plain view."""
    views, usual = placed.views, placed.views.crowding == 1
    plain = sight.plainness(views.boxes, placed.centres[:, None]) > 0.5
    (others,) = usual[views.owners].nonzero()
    gaps = np.abs(placed.centres[:, None] - placed.centres[others]) / views.boxes.values[others, 4]
    return np.asarray(~usual[views.owners] & (plain & usual).any(axis=1) & (gaps > 1).all(axis=1))


def screen(
    views: Views,
    rows: Array,
    notes: Notes,
    plainness: Array,
    watched: Array,
    new_area_m2: Callable[[int], float],
) -> Screening:
    """Judge each vehicle on what it could see. `watched` marks the boxes at places seen before."""
    tracked = rows >= 0
    found = np.zeros(plainness.shape, bool)
    found[rows[tracked], views.owners[tracked]] = True
    weights = stray_weights(views.boxes.scores)
    refuted = np.append(notes.refuted, False)[rows]
    strays = views.count(weights * (refuted | (~tracked & watched)))
    unwatched = views.count(weights * (~tracked & ~watched))
    for vehicle in (unwatched > _FEW_NEW).nonzero()[0].tolist():
        expected = _OBJECTS_PER_M2 * new_area_m2(vehicle)
        unwatched[vehicle] = max(unwatched[vehicle] - expected, _FEW_NEW)
    # Only a few are excused, or a claim to see the others' blind spots would hide a flood.
    strays = strays + unwatched - (1 - _UNWATCHED_WEIGHT) * np.minimum(unwatched, _FEW_NEW)
    # It answers only for what it has seen itself. What others told it is left to the vote.
    lost = plainness * (~found & (notes.saw[:, : len(views.ids)] > 0))
    return Screening(np.sqrt(notes.presence) @ found, notes.presence @ lost, strays)
