"""From a cloud to the encoder's input: the pillars that hold something, and the space between."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from prbi_ros.geometry.grid import Grid
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.relief import fit_wide_relief
from prbi_ros.perception.voxels import OWN_CELLS_M, USUAL_MOUNTING_M, fit_road, free_cells, levelled

CELLS = 128
CELL_M = 1.0
PILLARS_PER_CELL = 2
VOXELS_PER_PILLAR = 4
SLAB_EDGES_M = (-1, 0.15, 0.3, 0.5, 0.7, 0.9, 1.1, 1.3, 1.5, 1.7, 1.95, 2.25, 2.6, 3, 3.5, 4.2, 6)
"""Sixteen slabs of height above the ground. The lowest holds the ground itself."""
SLABS = len(SLAB_EDGES_M) - 1
SIDE = CELLS * PILLARS_PER_CELL

_TICK_M = 0.05
_SLAB_OF_TICK = np.repeat(np.arange(SLABS), np.rint(np.diff(SLAB_EDGES_M) / _TICK_M).astype(int))
_BODY_M = (0.3, 3.5)
"""A pillar is kept if it has a point between these heights."""
_OBSTACLE_M = (0.5, 1.8)
_MOST_FOR_PLANE = 20_000
_EYE_M = (1.0, 8.0)
"""A cloud whose origin is lower than this is in the vehicle's frame, and not in the sensor's."""


@dataclass(frozen=True, eq=False)
class Pillars:
    """One sweep on a grid of the map's lattice."""

    places: Array
    """N x 2: the column and row of each pillar, `PILLARS_PER_CELL` times finer than the grid."""
    voxels: Array
    """N x rows x columns x 2 bytes, with a bit for each slab that has a point."""
    free: Array
    """The cells before the first obstacle in each direction."""
    ground: Array
    """The cells with a return from the ground."""
    sensor: Array
    """Its column and row in cells, and its height above the ground in metres."""
    grid: Grid
    ground_z: float
    returns: Array
    """3 x M: x and y of each point from the sensor, and its height above the ground."""

    def beyond_own_body(self) -> Array:
        """Mark the cells that the sender can speak of. It must not vote its own car away."""
        across, along = ((np.arange(CELLS) + 0.5 - at) ** 2 for at in self.sensor[:2])
        return np.asarray(across + along[:, None] > (OWN_CELLS_M / CELL_M) ** 2)


def pillars_of(points: Array, map_from_lidar: Array) -> Pillars:
    """Voxelise N x 3 points in the LiDAR's frame, at their heights above the local ground."""
    grid = Grid.snapped(map_from_lidar[:2, 3], CELL_M, CELLS)
    x, y, z = levelled(points, map_from_lidar, CELL_M * (CELLS / 2 - 0.51))
    step = len(x) // _MOST_FOR_PLANE | 1
    level, east, north = fit_road(x[::step], y[::step], z[::step])
    height = z - (level + east * x + north * y)
    relief = fit_wide_relief(x, y, height)
    height -= relief.at(x, y)
    mounting = -level - float(relief.at(np.zeros(1), np.zeros(1))[0])

    sensor = grid.to_cells(map_from_lidar[:2, 3])
    returns = np.stack([x, y, height])
    kept = (height > SLAB_EDGES_M[0]) & (height < SLAB_EDGES_M[-1] - _TICK_M / 2)
    height, fine = height[kept], PILLARS_PER_CELL * VOXELS_PER_PILLAR
    column, row = (
        ((along[kept] / CELL_M + float(start)) * fine).astype(np.int32)
        for along, start in zip((x, y), sensor, strict=True)
    )
    pillar = row // VOXELS_PER_PILLAR * SIDE + column // VOXELS_PER_PILLAR
    filled = np.zeros(SIDE**2, bool)
    filled[pillar[(height > _BODY_M[0]) & (height < _BODY_M[1])]] = True
    flat = np.flatnonzero(filled)
    numbers = np.full(SIDE**2, len(flat), np.int32)  # the other points go to a spare pillar
    numbers[flat] = np.arange(len(flat))
    slab = _SLAB_OF_TICK.take(((height - SLAB_EDGES_M[0]) / _TICK_M).astype(np.int32))
    within = (row & VOXELS_PER_PILLAR - 1) * VOXELS_PER_PILLAR + (column & VOXELS_PER_PILLAR - 1)
    bits = np.zeros((len(flat) + 1, VOXELS_PER_PILLAR, VOXELS_PER_PILLAR, SLABS), bool)
    bits.ravel()[(numbers.take(pillar) * VOXELS_PER_PILLAR**2 + within) * SLABS + slab] = True

    ground, blocked = np.zeros((2, SIDE**2), bool)
    ground[pillar[height < _BODY_M[0]]] = True
    blocked[pillar[(height > _OBSTACLE_M[0]) & (height < _OBSTACLE_M[1])]] = True
    hit = np.flatnonzero(ground | filled)
    middles = (_places(hit).T + 0.5) / PILLARS_PER_CELL
    free, _ = free_cells(middles[0], middles[1], blocked[hit], sensor, CELLS)
    ground = ground.reshape(SIDE, SIDE)
    ground = ground[::2] | ground[1::2]
    return Pillars(
        _places(flat).astype(np.int16),
        np.packbits(bits[:-1].ravel()).reshape(-1, VOXELS_PER_PILLAR, VOXELS_PER_PILLAR, 2),
        free,
        ground[:, ::2] | ground[:, 1::2],
        np.append(sensor, min(mounting, _EYE_M[1]) if mounting > _EYE_M[0] else USUAL_MOUNTING_M),
        grid,
        float(map_from_lidar[2, 3]) - mounting,
        returns,
    )


def _places(flat: Array) -> Array:
    return np.column_stack([flat % SIDE, flat // SIDE])
