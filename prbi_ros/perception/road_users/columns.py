"""The columns of voxels that stand in each candidate's box. This is compiled."""

from __future__ import annotations

import math

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops
from prbi_ros.perception.road_users.pillars import (
    CELL_M,
    PILLARS_PER_CELL,
    SIDE,
    VOXELS_PER_PILLAR,
    Pillars,
)

COLUMNS = 32
"""For each candidate. Fewer are repeated, and more are thinned evenly."""
_ABOVE_GROUND = 0x7FFF


def columns_in(
    pillars: Pillars, centres: loops.Points, axes: loops.Points, halves_m: loops.Table
) -> tuple[Array, Array, Array]:
    """Return the places and slabs of the columns in each box, and how many there were.

    A place is in its box's own axes. `halves_m` has half the length and the width.
    """
    words = pillars.voxels.view(">u2").ravel()
    filled: loops.Rows = (words & _ABOVE_GROUND != 0).nonzero()[0]
    sites: loops.RowTable = pillars.places.astype(np.intp)
    across: loops.Index = VOXELS_PER_PILLAR
    pillar_m: float = CELL_M / PILLARS_PER_CELL
    row_starts: loops.Rows = pillars.places[:, 1].searchsorted(np.arange(SIDE + 1))
    starts: loops.Rows = np.searchsorted(filled, np.arange(len(sites) + 1) * across**2)
    inside: loops.Rows = np.empty(len(filled), np.intp)
    places: loops.PointTable = np.zeros((len(centres), COLUMNS), complex)
    chosen: loops.RowTable = np.zeros((len(centres), COLUMNS), np.intp)
    counts: loops.Rows = np.zeros(len(centres), np.intp)
    for box in range(len(centres)):
        centre, to_axes = centres[box], axes[box].conjugate()
        along_m, across_m = halves_m[box, 0] + pillar_m / 4, halves_m[box, 1] + pillar_m / 4
        reach_m = along_m * abs(to_axes.imag) + across_m * abs(to_axes.real)
        if not math.isfinite(reach_m + centre.imag):
            continue
        first: loops.Index = int(loops.clip((centre.imag - reach_m) / pillar_m, 0, SIDE))
        end: loops.Index = int(loops.clip((centre.imag + reach_m) / pillar_m + 1, 0, SIDE))
        for pillar in range(row_starts[first], row_starts[end]):
            middle: complex = sites[pillar, 0] + 0.5 + 1j * (sites[pillar, 1] + 0.5)
            local = (middle * pillar_m - centre) * to_axes
            if abs(local.real) < along_m and abs(local.imag) < across_m:
                for k in range(starts[pillar], starts[pillar + 1]):
                    inside[counts[box]], counts[box] = filled[k], counts[box] + 1
        for k in range(chosen.shape[1] if counts[box] else 0):
            column = inside[counts[box] * (2 * k + 1) // (2 * chosen.shape[1])]
            pillar, within = column // (across * across), column % (across * across)
            x: float = sites[pillar, 0] + (within % across + 0.5) / across
            y: float = sites[pillar, 1] + (within // across + 0.5) / across
            chosen[box, k], places[box, k] = (
                column + 1,
                ((x + 1j * y) * pillar_m - centre) * to_axes,
            )
    slabs = np.concatenate([[0], words]).astype(">u2").take(chosen)
    return (
        np.asarray(places, np.complex64)[..., None].view(np.float32),
        slabs[..., None].view(np.uint8),
        np.asarray(counts),
    )
