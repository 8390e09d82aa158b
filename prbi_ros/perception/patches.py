"""The lowest point of each patch around a sensor, and which of those are ground. Compiled."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

PATCH_M = 2.0
STEEPEST = 0.22
"""Metres a metre. What rises faster from the lowest points around it is not ground."""
ON_PLANE_M = 0.2
_FLAT_M = 0.5
_TALL_M = 2.0
"""Points between these heights above a patch's lowest are an obstacle. Higher ones overhang."""
_PIT_M = 0.8
_RIM_M = 0.01
_LEAST_ON_PLANE = 3
"""Patches, by which a stretch leads down to the plane."""


def lowest_in(
    points: loops.SingleTable, patch_m: float, side: loops.Index
) -> tuple[Array, Array, Array]:
    """Sort 3 x M points into a square of patches about the origin.

    Return each patch's least height or infinity, its lowest point, and each point's patch or -1.
    """
    lowest: loops.Floats = np.full(side * side, np.inf)
    chosen: loops.Rows = np.zeros(side * side, np.intp)
    patches: loops.Rows = np.full(points.shape[1], -1, np.intp)
    middle: float = side / 2
    for point in range(len(patches)):
        x: float = float(points[0, point]) / patch_m + middle
        y: float = float(points[1, point]) / patch_m + middle
        if 0 <= x < side and 0 <= y < side:
            column: loops.Index = int(x)
            row: loops.Index = int(y)
            patches[point] = patch = row * side + column
            if points[2, point] <= lowest[patch]:
                lowest[patch], chosen[patch] = points[2, point], point
    return np.asarray(lowest), np.asarray(chosen), np.asarray(patches)


def lowest_points(
    x: Array, y: Array, height: Array, half_m: float, is_wide: bool
) -> tuple[Array, Array, Array]:
    """Return the index of each patch's lowest point, whether it is bare, and if it is sure ground.

    The heights are above a plane. In a wide square, a lone point is held against that plane.
    """
    side, given = round(2 * half_m / PATCH_M), np.array([x, y, height], np.float32)
    given[0, np.maximum(np.abs(x), np.abs(y)) >= half_m - _RIM_M] = np.inf
    least, chosen, each = lowest_in(given, PATCH_M, side)
    low = _without_pits(least.reshape(side, side), is_wide)
    seen = np.isfinite(low)
    bare = seen & (low <= _envelope(low.copy()) + 0.05)
    points: loops.SingleTable = given
    patches: loops.Rows = each
    lowest: loops.Floats = least
    marks: loops.Marks = bare.ravel()
    for point in range(len(patches)):
        patch = patches[point]
        if patch >= 0 and _FLAT_M < float(points[2, point]) - lowest[patch] < _TALL_M:
            marks[patch] = False
    return chosen[seen.ravel()], bare[seen], _grounded(bare, low < ON_PLANE_M)[seen]


def _without_pits(low: loops.Table, is_wide: bool) -> Array:
    """Drop what lies far under the third lowest around it. A wet road mirrors a few points so."""
    kept: loops.Table = np.array(low)
    infinity: float = np.inf
    side = len(low)
    for row in range(side):
        for column in range(side):
            if math.isinf(low[row, column]):
                continue
            first: float = infinity
            second: float = infinity
            third: float = infinity
            for near_row in range(max(row - 1, 0), min(row + 2, side)):
                for near_column in range(max(column - 1, 0), min(column + 2, side)):
                    other = low[near_row, near_column]
                    third = min(third, max(second, other))
                    second = min(second, max(first, other))
                    first = min(first, other)
            if math.isinf(third):
                third = 0.0 if is_wide else -infinity
            if low[row, column] < third - _PIT_M:
                kept[row, column] = infinity
    return np.asarray(kept)


def _envelope(low: loops.Table) -> Array:
    """Lower the patches to the highest surface under all that is nowhere steeper than a road."""
    rise: float = STEEPEST * PATCH_M
    last = len(low) - 1
    for row in range(last + 1):
        for column in range(last + 1):
            before = min(low[max(row - 1, 0), column], low[row, max(column - 1, 0)])
            low[row, column] = min(low[row, column], before + rise)
    for row in range(last, -1, -1):
        for column in range(last, -1, -1):
            after = min(low[min(row + 1, last), column], low[row, min(column + 1, last)])
            low[row, column] = min(low[row, column], after + rise)
    return np.asarray(low)


def _grounded(bare: Array, on_plane: Array) -> Array:
    """Mark the bare patches on the plane, and the stretches that lead down to it, unlike roofs.

    A stretch goes on across a gap of one patch.
    """
    stretches, count = ndimage.label(ndimage.maximum_filter(bare, 2), np.ones((3, 3)))
    level = np.bincount(stretches[bare & on_plane], minlength=count + 1)
    return np.asarray(bare & ((level[stretches] >= _LEAST_ON_PLANE) | on_plane))
