"""What the decoder's output means: boxes to regression terms, and back."""

from __future__ import annotations

import math

import numpy as np

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Grid
from prbi_ros.geometry.matching import suppress_overlaps
from prbi_ros.geometry.poses import Array

MIN_SCORE = 0.3
_MIN_LOGIT = math.log(MIN_SCORE / (1 - MIN_SCORE))
_CELLS_PER_BOX = 32
_MAX_IOU = 0.1
_USUAL_SIZE_M = np.array([4.4, 1.85, 1.6])
_NEIGHBOURS = np.mgrid[-1:2, -1:2].reshape(2, 9, 1)


def box_terms(values: Array, cell_xy: Array) -> Array:
    """Return the terms that describe each box (N x 7) to the cell centred at `cell_xy`."""
    size, turn = np.log(values[:, 3:6] / _USUAL_SIZE_M), 2 * values[:, 6]
    lift = values[:, 2] - _USUAL_SIZE_M[2] / 2
    return np.column_stack(
        [values[:, :2] - cell_xy, size[:, :2], np.sin(turn), np.cos(turn), lift, size[:, 2]]
    )


def read_boxes(logits: Array, terms: Array, grid: Grid) -> Boxes:
    """Return a box for each peak of `logits` (rows x columns) that no better box overlaps."""
    side = grid.cells
    # A rim keeps every cell's neighbours in bounds, and flat indices are the quickest.
    rimmed = np.full((side + 2, side + 2), -np.inf, np.float32)
    rimmed[1:-1, 1:-1] = logits
    flat = rimmed.ravel()
    (cells,) = (flat > _MIN_LOGIT).nonzero()
    around = _NEIGHBOURS[0] * (side + 2) + _NEIGHBOURS[1]
    peaks = cells[flat[cells] >= flat[cells + around].max(axis=0)]
    peaks = peaks[(-flat[peaks]).argsort(kind="stable")[: logits.size // _CELLS_PER_BOX]]
    row, column = divmod(peaks - (side + 3), side + 2)
    # Hostile features can drive the terms anywhere; the box stays near its cell and car-like.
    found = np.clip(terms[:, row, column].T.astype(np.float64), -2, 2)
    values = np.empty((len(found), 7))
    values[:, :2] = grid.to_map(np.array([column, row]).T + 0.5) + found[:, :2]
    values[:, 2] = found[:, 6] + _USUAL_SIZE_M[2] / 2
    values[:, 3:6] = np.exp(np.clip(found[:, [2, 3, 7]], -0.8, 0.8)) * _USUAL_SIZE_M
    values[:, 6] = np.arctan2(found[:, 4], found[:, 5]) / 2
    scores = 1 / (1 + np.exp(-flat[peaks].astype(np.float64)))
    return suppress_overlaps(Boxes.of(values, scores), _MAX_IOU)
