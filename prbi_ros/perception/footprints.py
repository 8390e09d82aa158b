"""The cells that boxes stand on."""

from __future__ import annotations

import numpy as np

from prbi_ros.geometry.poses import Array

_STEP_CELLS = 0.7
"""Samples this far apart leave no cell inside a box out, however it is turned."""


def footprints(boxes: Array, cells: int, cell_m: float, margin_m: float = 0.0) -> Array:
    """Mark the cells under N x 7 boxes, which are in the frame of the grid's centre."""
    sizes = (boxes[:, 3:5] + 2 * margin_m) / cell_m
    counts = np.ceil(sizes / _STEP_CELLS).astype(np.intp) + 1
    samples = counts[:, 0] * counts[:, 1]
    box = np.repeat(np.arange(len(boxes)), samples)
    number = np.arange(len(box)) - (np.cumsum(samples) - samples)[box]
    along, across = np.divmod(number, counts[box, 1])
    steps, turn = sizes / np.maximum(counts - 1, 1), np.exp(1j * boxes[:, 6])
    corner = (boxes[:, 0] + 1j * boxes[:, 1]) / cell_m - (sizes @ (0.5, 0.5j)) * turn
    points = (
        corner[box] + along * (steps[:, 0] * turn)[box] + across * (1j * steps[:, 1] * turn)[box]
    )
    column, row = (points.view(float).reshape(-1, 2).T + (cells / 2 + 1)).clip(0, cells + 1)
    rimmed = np.zeros((cells + 2, cells + 2), bool)
    rimmed[row.astype(np.intp), column.astype(np.intp)] = True
    return rimmed[1:-1, 1:-1]
