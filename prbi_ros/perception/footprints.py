"""The cells that boxes stand on. This is compiled."""

from __future__ import annotations

import math

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

_STEP_CELLS = 0.7
"""Samples this far apart leave no cell inside a box out, however it is turned."""


def footprints(boxes: Array, cells: loops.Index, cell_m: float, margin_m: float = 0.0) -> Array:
    """Mark the cells under N x 7 boxes, which are in the frame of the grid's centre."""
    values: loops.Table = np.array(boxes, float)
    marks: loops.MarkTable = np.zeros((cells, cells), bool)
    for box in range(len(values)):
        length: float = (values[box, 3] + 2 * margin_m) / cell_m
        width: float = (values[box, 4] + 2 * margin_m) / cell_m
        if not math.isfinite(length + width):
            continue
        along: loops.Index = int(max(-(-length // _STEP_CELLS), 1))
        across: loops.Index = int(max(-(-width // _STEP_CELLS), 1))
        centre, turn = loops.centre(values, box) * (1 / cell_m), loops.unit(values[box, 6])
        for i in range(along + 1):
            for j in range(across + 1):
                local: complex = length * (i / along - 0.5) + 1j * width * (j / across - 0.5)
                point = centre + turn * local
                x, y = point.real + cells / 2, point.imag + cells / 2
                if 0 <= x < cells and 0 <= y < cells:
                    column: loops.Index = int(x)
                    row: loops.Index = int(y)
                    marks[row, column] = True
    return np.asarray(marks)
