"""Bilinear resampling of features, at a cost that follows the cells that hold some.

This is compiled.
"""

from __future__ import annotations

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops
from prbi_ros.perception.packet import Cells


def resampled(
    cells: Cells, mask: Array, sources: loops.PointTable, dense: bool = False
) -> tuple[Cells, Array]:
    """Return the features and the mask at a square of `sources`. The features are zero outside it.

    A source is x + iy in cells from the grid's corner, and covered if over half of its blend is.
    The rim of the coverage is not dimmed. `dense` features are blended whatever the mask.
    """
    side: loops.Index = cells.side
    held, channels, size = len(cells.places), len(cells.values), len(sources)
    given: loops.SingleTable = np.zeros((held + 1, channels), np.float32)
    np.asarray(given)[:held] = cells.values.T
    numbers: loops.RowTable = np.full((side + 2, side + 2), held, np.intp)
    np.asarray(numbers)[1:-1, 1:-1][np.divmod(cells.places, side)] = np.arange(held)
    covered: loops.MarkTable = np.zeros((side + 2, side + 2), bool)
    np.asarray(covered)[1:-1, 1:-1] = mask
    found: loops.MarkTable = np.zeros((size, size), bool)
    places: loops.Rows = np.empty(size * size, np.intp)
    values: loops.SingleTable = np.empty((size * size, channels), np.float32)
    count: loops.Index = 0
    for row in range(size):
        for column in range(size):
            x: float = sources[row, column].real + 0.5
            y: float = sources[row, column].imag + 0.5
            if not (0 < x < side + 1 and 0 < y < side + 1):
                continue
            left: loops.Index = int(x)
            top: loops.Index = int(y)
            across, down = x - left, y - top
            upper = _between(covered[top, left], covered[top, left + 1], across)
            lower = _between(covered[top + 1, left], covered[top + 1, left + 1], across)
            share = _between(upper, lower, down)
            found[row, column] = share > 0.5
            if not (dense or share > 0.5):
                continue
            a, b = numbers[top, left], numbers[top, left + 1]
            c, d = numbers[top + 1, left], numbers[top + 1, left + 1]
            if min(a, b, c, d) == held:
                continue
            gain: float = 1.0 if dense else 1 / share
            for channel in range(channels):
                upper = _between(given[a, channel], given[b, channel], across)
                lower = _between(given[c, channel], given[d, channel], across)
                values[count, channel] = gain * _between(upper, lower, down)
            places[count], count = row * size + column, count + 1
    moved = Cells(np.asarray(places)[:count].copy(), np.asarray(values)[:count].copy().T, size)
    return moved, np.asarray(found)


def _between(first: float, second: float, share: float) -> float:
    return first * (1 - share) + second * share
