"""Which sites of a sparse grid are occupied, and which of them each layer of the network reads.

None of it needs torch, so it serves ONNX Runtime too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.perception.road_users.nearby import nearest_sites
from prbi_ros.perception.road_users.pillars import (
    CELL_M,
    CELLS,
    SIDE,
    SLABS,
    VOXELS_PER_PILLAR,
    Pillars,
)
from prbi_ros.perception.road_users.votes import FULL_WEIGHT

LEVELS = 4
"""Of the encoder: 0.5, 1, 2 and 4 m."""
VOXELS, CONTEXT = VOXELS_PER_PILLAR**2 * SLABS, 64
LEAST_WEIGHT = 0.02 * FULL_WEIGHT
_AROUND = np.mgrid[-1:2, -1:2].reshape(2, 9)
_RIM = 2
_WINDOW = np.mgrid[: 2 * _RIM + 1, : 2 * _RIM + 1].reshape(2, -1)
_CELLS_PER_SITE = 16
"""At most one cell in so many is decoded, which bounds the time that hostile features cost."""


@dataclass(frozen=True, eq=False)
class Sites:
    """The occupied sites of a batch of square grids. An index of N stands for an empty one."""

    places: Array
    """N x 3: the grid's number in the batch, the column and the row."""
    side: int

    def neighbours(self) -> Array:
        """Return N x 9 indices of the sites around each."""
        wide, (batch, column, row) = self.side + 2, self.places.T
        flat = (batch * wide + row + 1) * wide + column + 1
        numbers = np.full((batch.max(initial=0) + 1) * wide**2, len(flat), np.int32)
        numbers[flat] = np.arange(len(flat))
        return np.asarray(numbers.take(flat[:, None] + (_AROUND[0] * wide + _AROUND[1])))

    def halved(self) -> tuple[Sites, Array, Array]:
        """Return the sites of a grid half as fine, their four children, and each child's slot."""
        side, (batch, column, row) = self.side // 2, self.places.T
        flat = (batch * side + (row >> 1)) * side + (column >> 1)
        filled = np.zeros((batch.max(initial=0) + 1) * side**2, bool)
        filled[flat] = True
        parents = np.flatnonzero(filled)
        numbers = np.empty(len(filled), np.int32)
        numbers[parents] = np.arange(len(parents))
        slots = 4 * numbers[flat] + 2 * (row & 1) + (column & 1)
        children = np.full(4 * len(parents), len(flat))
        children[slots] = np.arange(len(flat))
        places = np.column_stack([parents // side**2, parents % side, parents // side % side])
        return Sites(places, side), children, slots


def encoder_inputs(sweeps: Sequence[Pillars]) -> tuple[dict[str, Array], Array]:
    """Return the encoder's inputs, and the sweep, column and row of each cell that votes."""
    numbers = np.repeat(np.arange(len(sweeps)), [len(sweep.places) for sweep in sweeps])
    places = np.concatenate([sweep.places for sweep in sweeps])
    levels, indices = [Sites(np.column_stack([numbers, places]), SIDE)], {}
    for level in range(1, LEVELS):
        sites, indices[f"children_{level}"], indices[f"slots_{level}"] = levels[-1].halved()
        levels.append(sites)
    indices |= {f"neighbours_{level}": sites.neighbours() for level, sites in enumerate(levels)}
    bits = np.unpackbits(np.concatenate([sweep.voxels for sweep in sweeps]).ravel())
    return {
        "voxels": bits.reshape(-1, VOXELS).astype(np.float32),
        "context": _context(sweeps, levels[1].places),
        **{name: index.astype(np.int64) for name, index in indices.items()},
    }, levels[1].places


def decoder_inputs(weights: Array) -> tuple[dict[str, Array], Array]:
    """Find the cells with evidence in the first channels of some fused maps.

    Return the decoder's inputs but for those cells' `channels`, and each one's map, column and row.
    """
    found, side = [], weights.shape[-1]
    for number, flat in enumerate(weights.reshape(len(weights), -1)):
        cells = np.flatnonzero(flat > LEAST_WEIGHT)
        cells = cells[np.argsort(-flat[cells], kind="stable")[: len(flat) // _CELLS_PER_SITE]]
        found.append(np.column_stack([np.full(len(cells), number), cells % side, cells // side]))
    sites = np.concatenate(found)
    nearest = nearest_sites(sites, len(weights), side)
    present = nearest >= 0
    return {
        "places": (sites[:, 1:] * CELL_M).astype(np.float32),
        "nearest": (nearest * present).astype(np.int64),
        "present": present.astype(np.float32),
    }, sites


def _context(sweeps: Sequence[Pillars], cells: Array) -> Array:
    """Describe the free space and the ground around each cell, and where the sensor is."""
    wide, (number, column, row), window = CELLS + 2 * _RIM, cells.T, _WINDOW.shape[1]
    rimmed = np.zeros((2, len(sweeps), wide, wide), bool)
    rimmed[..., _RIM:-_RIM, _RIM:-_RIM] = [[s.free for s in sweeps], [s.ground for s in sweeps]]
    around = ((number * wide + row) * wide + column)[:, None] + (_WINDOW[0] * wide + _WINDOW[1])
    context = np.zeros((len(cells), CONTEXT), np.float32)
    context[:, :window], context[:, window : 2 * window] = (each.take(around) for each in rimmed)
    sensors = np.array([sweep.sensor for sweep in sweeps])[number]
    ray = column + 0.5 - sensors[:, 0] + 1j * (row + 0.5 - sensors[:, 1])
    reach = np.abs(ray) + 1e-6
    ray, mounting = ray / reach, sensors[:, 2]
    sight = [2 * ray.real, 2 * ray.imag, (ray**2).real, (ray**2).imag, reach / 16 - 2]
    sight += (np.log(reach + 1) - 3, np.log(mounting / 2), 4 * mounting / (reach + mounting))
    context[:, -len(sight) :] = np.column_stack(sight)
    return context
