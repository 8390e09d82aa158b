"""Which sites of a sparse grid are occupied, and which of them each layer of the network reads.

None of it needs torch, so it serves ONNX Runtime too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops
from prbi_ros.perception.road_users.nearby import nearest_sites
from prbi_ros.perception.road_users.pillars import (
    CELL_M,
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
_RIM = 2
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
        places: loops.RowTable = self.places
        wide: loops.Index = self.side + 2
        maps = self.places[:, 0].max(initial=0) + 1
        numbers: loops.RowTable = np.full((maps * wide, wide), len(places), np.intp)
        around: loops.RowTable = np.empty((len(places), 9), np.intp)
        for site in range(len(places)):
            numbers[places[site, 0] * wide + places[site, 2] + 1, places[site, 1] + 1] = site
        for site in range(len(places)):
            top, left = places[site, 0] * wide + places[site, 2], places[site, 1]
            for row in range(3):
                for column in range(3):
                    around[site, 3 * row + column] = numbers[top + row, left + column]
        return np.asarray(around)

    def halved(self) -> tuple[Sites, Array, Array]:
        """Return the sites of a grid half as fine, their four children, and each child's slot."""
        places: loops.RowTable = self.places
        side: loops.Index = self.side // 2
        maps = self.places[:, 0].max(initial=0) + 1
        numbers: loops.RowTable = np.zeros((maps * side, side), np.intp)
        parents: loops.RowTable = np.empty((len(places), 3), np.intp)
        slots: loops.Rows = np.empty(len(places), np.intp)
        for site in range(len(places)):
            numbers[places[site, 0] * side + places[site, 2] // 2, places[site, 1] // 2] = 1
        count: loops.Index = 0
        for row in range(len(numbers)):
            for column in range(side):
                if numbers[row, column]:
                    parents[count, 0], parents[count, 2] = row // side, row % side
                    parents[count, 1], numbers[row, column], count = column, count, count + 1
        children: loops.Rows = np.full(4 * count, len(places), np.intp)
        for site in range(len(places)):
            column, row = places[site, 1], places[site, 2]
            parent = numbers[places[site, 0] * side + row // 2, column // 2]
            slots[site] = 4 * parent + 2 * (row % 2) + column % 2
            children[slots[site]] = site
        return Sites(np.asarray(parents)[:count], side), np.asarray(children), np.asarray(slots)


def pairs_of(neighbours: loops.RowTable) -> tuple[Array, Array, Array]:
    """List the occupied ones among N x 9 neighbours, without the middle, by their direction.

    Return 8 x L sites, filled up with the first. Then where in those each site's neighbours stand,
    one site after the other, and where each site's turn starts.
    """
    sites = len(neighbours)
    counts: loops.Rows = np.zeros(8, np.intp)
    for site in range(sites):
        for way in range(8):
            counts[way] += neighbours[site, way + way // 4] < sites
    sources: loops.RowTable = np.zeros((8, np.asarray(counts).max()), np.intp)
    slots: loops.Rows = np.empty(np.asarray(counts).sum(), np.intp)
    starts: loops.Rows = np.empty(sites, np.intp)
    pairs: loops.Index = 0
    counts[:] = 0
    for site in range(sites):
        starts[site] = pairs
        for way in range(8):
            other = neighbours[site, way + way // 4]
            if other < sites:
                sources[way, counts[way]], slots[pairs] = (
                    other,
                    way * sources.shape[1] + counts[way],
                )
                counts[way], pairs = counts[way] + 1, pairs + 1
    return np.asarray(sources), np.asarray(slots), np.asarray(starts)


def ones_of(packed: loops.MarkTable) -> tuple[Array, Array]:
    """List the set bits of rows of bytes, one row after the other, and where each row starts."""
    ones: loops.Rows = np.empty(8 * np.count_nonzero(packed) + 1, np.intp)
    starts: loops.Rows = np.empty(len(packed), np.intp)
    count: loops.Index = 0
    for row in range(len(packed)):
        starts[row] = count
        for byte in range(packed.shape[1]):
            for bit in range(8 if packed[row, byte] else 0):
                ones[count] = 8 * byte + bit
                count += 1 if packed[row, byte] & 128 >> bit else 0
    return np.asarray(ones)[:count], np.asarray(starts)


def encoder_inputs(
    sweeps: Sequence[Pillars], in_pairs: bool = False
) -> tuple[dict[str, Array], Array]:
    """Return the encoder's inputs, and the sweep, column and row of each cell that votes.

    For an encoder that runs `in_pairs`, the voxels are as `ones_of` lists them.
    """
    numbers = np.repeat(np.arange(len(sweeps)), [len(sweep.places) for sweep in sweeps])
    places = np.concatenate([sweep.places for sweep in sweeps])
    levels, indices = [Sites(np.column_stack([numbers, places]), SIDE)], {}
    for level in range(1, LEVELS):
        sites, indices[f"children_{level}"], indices[f"slots_{level}"] = levels[-1].halved()
        levels.append(sites)
    indices |= {f"neighbours_{level}": sites.neighbours() for level, sites in enumerate(levels)}
    packed = np.concatenate([sweep.voxels for sweep in sweeps]).reshape(-1, VOXELS // 8)
    if in_pairs:
        voxels = dict(zip(("ones", "starts"), ones_of(packed), strict=True))
    else:
        voxels = {"voxels": np.unpackbits(packed, axis=1).astype(np.float32)}
    return {
        **voxels,
        "context": _context(sweeps, levels[1].places),
        **{name: np.asarray(index, np.int64) for name, index in indices.items()},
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


def _context(sweeps: Sequence[Pillars], cells: loops.RowTable) -> Array:
    """Describe the free space and the ground around each cell, and where the sensor is."""
    context: loops.SingleTable = np.zeros((len(cells), CONTEXT), np.float32)
    free: loops.MarkTable = np.concatenate([sweep.free for sweep in sweeps])
    ground: loops.MarkTable = np.concatenate([sweep.ground for sweep in sweeps])
    sensors: loops.Table = np.array([sweep.sensor for sweep in sweeps])
    side, window, sight = free.shape[1], 2 * _RIM + 1, context.shape[1] - 8
    for k in range(len(cells)):
        number, left, top = cells[k, 0], cells[k, 1] - _RIM, cells[k, 2] - _RIM
        for row in range(max(top, 0), min(top + window, side)):
            for column in range(max(left, 0), min(left + window, side)):
                at = (row - top) * window + column - left
                context[k, at] = free[number * side + row, column]
                context[k, window * window + at] = ground[number * side + row, column]
        ray: complex = cells[k, 1] + 0.5 + 1j * (cells[k, 2] + 0.5) - loops.centre(sensors, number)
        reach, mounting = loops.length(ray) + 1e-6, sensors[number, 2]
        ray *= 1 / reach
        context[k, sight], context[k, sight + 1] = 2 * ray.real, 2 * ray.imag
        context[k, sight + 2], context[k, sight + 3] = (ray * ray).real, (ray * ray).imag
        context[k, sight + 4], context[k, sight + 5] = reach / 16 - 2, math.log(reach + 1) - 3
        context[k, sight + 6] = math.log(mounting / 2)
        context[k, sight + 7] = 4 * mounting / (reach + mounting)
    return np.asarray(context)
