"""From the cells' votes to a sender's features: one cell for each object that it may have seen.

The first channel is the weight of the evidence. Each other is that weight times one trait of the
object, scaled to lie between 0 and 1. So any mean or sum of such maps, between senders or between
neighbouring cells, still holds the traits as ratios, weighted by evidence. All else is zero.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.footprints import footprints
from prbi_ros.perception.packet import Cells, FeatureMap
from prbi_ros.perception.road_users.nearby import merged, seats
from prbi_ros.perception.road_users.pillars import CELL_M, CELLS, Pillars
from prbi_ros.perception.road_users.terms import (
    CLASSES,
    KIND,
    LOG_SIZES,
    OFFSET,
    TERMS,
    USUAL_SIZE_M,
    box_values,
    with_chances,
)

CHANNELS = TERMS
FULL_WEIGHT = 8.0
"""The first channel of a certain object."""
TRAIT_LOWS = np.array([0.0] * 6 + [-CELL_M] * 2 + [*LOG_SIZES[0], -1, -1])
TRAIT_SPANS = np.array([1.0] * 6 + [2 * CELL_M] * 2 + [*(LOG_SIZES[1] - LOG_SIZES[0]), 2, 2])
"""The traits: the score, the chances of all classes but cars, then the terms of the box."""
TRAIT_GAINS = np.array([0.75] + [0.4] * 5 + [0.8, 0.8, 1.9, 1.2, 0.4, 1.1, 1.1])
"""Their sizes against the first channel, which share out the wire's bits."""

MIN_SCORE = 0.2
"""Of a box. It is lower than for cars alone, since a few points tell less of a person."""

_LEAST_VOTE, _LIKELY = 0.07, 0.5
MOST_CANDIDATES = 768
_WEIGHT_LEVELS = 16
"""Weights are whole steps on the wire, so that their rounding spoils no ratio."""
_COVERED_MARGIN_M = 0.3


@dataclass(frozen=True, eq=False)
class Candidates:
    """What one sweep may show, best first."""

    terms: Array
    """N x `TERMS`, with chances in place of logits, and offsets from the grid's first corner."""

    @classmethod
    def listed(cls, boxes: Boxes) -> Candidates:
        """Return candidates that decode to these boxes, given in the frame of the grid's centre."""
        turn, size = 2 * boxes.values[:, 6], np.log(boxes.values[:, 3:6] / USUAL_SIZE_M)
        kinds, places = boxes.classes[:, None] == CLASSES, boxes.xy + CELLS * CELL_M / 2
        return cls(np.column_stack([boxes.scores, kinds, places, size, np.cos(turn), np.sin(turn)]))

    def cells(self) -> tuple[Array, Array]:
        """Return the column and row of each cell that holds a candidate, and its channels."""
        places, seated = self._seats
        terms = self.terms[seated]
        terms[:, OFFSET] -= (places + 0.5) * CELL_M
        traits = ((np.delete(terms, KIND.start, axis=1) - TRAIT_LOWS) / TRAIT_SPANS).clip(0, 1)
        weight = np.ceil(terms[:, :1] * _WEIGHT_LEVELS) * (FULL_WEIGHT / _WEIGHT_LEVELS)
        return places, np.hstack([weight, weight * traits * TRAIT_GAINS]).astype(np.float32)

    def within(self, mask: Array) -> Cells:
        """Return the features, which are zero outside the mask."""
        places, channels = self.cells()
        numbers = places[:, 1] * CELLS + places[:, 0]
        kept = numbers.argsort()
        kept = kept[mask.take(numbers[kept])]
        return Cells(numbers[kept], channels[kept].T, CELLS)

    def drawn(self, mask: Array) -> Array:
        """Return the same as a whole map."""
        return self.within(mask).image()

    def covered(self, pillars: Pillars) -> Array:
        """Mark the cells that are free, hold a candidate, or lie under a likely one.

        A cell with returns that nothing explains is left out. It may hold a person whom this
        sender cannot make out, and whom it must not deny.
        """
        boxes = box_values(self.terms[self.terms[:, 0] > _LIKELY], np.full(2, -CELLS * CELL_M / 2))
        mask = (pillars.in_sight | pillars.ground) & pillars.empty_cells()
        mask |= footprints(boxes, CELLS, CELL_M, _COVERED_MARGIN_M)
        column, row = self._seats[0].T
        mask[row, column] = True
        return np.asarray(mask & pillars.beyond_own_body())

    @cached_property
    def _seats(self) -> tuple[Array, Array]:
        """Return the column and row of each one that has a cell, and the numbers of those."""
        places = seats(self.terms[:, OFFSET].astype(np.float64) / CELL_M, CELLS)
        return places[places[:, 0] >= 0], np.flatnonzero(places[:, 0] >= 0)


def voted(votes: Array, cells: Array) -> tuple[Array, Array]:
    """Read the votes (N x `TERMS`) of these cells (N x 2).

    Return the terms of `Candidates`, and the index of each one's best vote.
    """
    (best,) = (votes[:, 0] > math.log(_LEAST_VOTE / (1 - _LEAST_VOTE))).nonzero()
    best = best[(-votes[best, 0]).argsort(kind="stable")[:MOST_CANDIDATES]]
    terms = with_chances(votes[best])
    terms[:, OFFSET] += (cells[best] + 0.5) * CELL_M
    terms, leaders = merged(terms)
    return terms, best[leaders]


def without_doubts(mask: Array, features: FeatureMap) -> Array:
    """Leave out the cells in which a sender has a faint candidate. They deny nothing."""
    cells, mask = features.as_cells(), mask.copy()
    weights = cells.values[0]
    mask.flat[cells.places[(weights > 0) & (weights <= _LIKELY * FULL_WEIGHT)]] = False
    return mask
