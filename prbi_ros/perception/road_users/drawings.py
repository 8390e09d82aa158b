"""Whether a sender's features show just what it lists. This is compiled."""

from __future__ import annotations

import numpy as np

from prbi_ros.native import loops
from prbi_ros.perception.packet import FeatureMap
from prbi_ros.perception.road_users.votes import FULL_WEIGHT

_FAINT = 0.3
"""Of a full weight. A fainter cell need not be listed, since scores are rounded up on the wire."""
_LOUD = 1.05
_MOST_UNMATCHED = 4.0
"""In sure objects. An honest list leaves out the candidates that the decoder turns down."""


def draws_its_list(features: FeatureMap) -> bool:
    """Say whether about each cell with evidence has a listed box, and each box such a cell."""
    if features.listed is None or not features.listed.are_finite().all():
        return False
    cells = features.as_cells()
    places: loops.Rows = cells.places.astype(np.intp)
    weights: loops.Floats = cells.values[0].astype(float) / FULL_WEIGHT
    centres: loops.Table = features.listed.xy / features.coverage.grid.cell_m + cells.side / 2
    scores: loops.Floats = features.listed.scores * features.shows_list
    side: loops.Index = cells.side
    shown: loops.Marks = np.zeros(side * side, bool)
    listed: loops.Marks = np.zeros(side * side, bool)
    for k in range(len(places)):
        shown[places[k]] = weights[k] > 0
    unmatched: float = 0
    for box in range(len(scores)):
        column: loops.Index = int(loops.clip(centres[box, 0], 1, side - 2))
        row: loops.Index = int(loops.clip(centres[box, 1], 1, side - 2))
        is_shown = False
        for near in range(9):  # one of two people in a cell takes the next
            place = (row + near // 3 - 1) * side + column + near % 3 - 1
            listed[place], is_shown = True, is_shown or shown[place] != 0
        unmatched += 0 if is_shown else scores[box]
    for k in range(len(places)):
        if weights[k] < 0:
            unmatched -= weights[k]
        elif weights[k] > (_LOUD if listed[places[k]] else _FAINT):
            unmatched += weights[k]
    return unmatched <= _MOST_UNMATCHED
