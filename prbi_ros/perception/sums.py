"""Adds up senders that encode on the map's lattice, with no shifted copy of each and no torch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from prbi_ros.geometry.grid import Grid
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.packet import FeatureMap


def corner(grid: Grid, view: Grid) -> list[int]:
    """Return the view's column and row at which a sender's grid starts, or just misses it."""
    spare = (view.cells - grid.cells) // 2
    return [
        min(max(round(offset_m / grid.cell_m) + spare, -grid.cells), view.cells)
        for offset_m in (grid.x - view.x, grid.y - view.y)
    ]


def summed(group: Sequence[FeatureMap], view: Grid, dense: bool = False) -> tuple[Array, Array]:
    """Return the sums of the values and of the masks. Values must be zero outside their mask."""
    size, first = view.cells, (group[0].cells or group[0]).values
    # Laid out like a sender's values, since adding across layouts is slow.
    values = np.zeros_like(first, shape=(len(first), size, size))
    counts = np.zeros((1, size, size), np.float32)
    for sender in group:
        (left, top), cells = corner(sender.coverage.grid, view), sender.coverage.grid.cells
        here = np.s_[..., max(top, 0) : top + cells, max(left, 0) : left + cells]
        there = np.s_[..., max(-top, 0) : size - top, max(-left, 0) : size - left]
        counts[here] += 1 if dense else sender.fused_mask[there]
        if (few := sender.cells) is None:
            values[here] += sender.values[there]
            continue
        row, column = np.divmod(few.places, cells) + np.array([[top], [left]])
        inside = (np.minimum(row, column) >= 0) & (np.maximum(row, column) < size)
        values[:, row[inside], column[inside]] += few.values[:, inside]
    return values, counts
