"""From a cloud to the encoder's input: the pillars that hold something, and the space between.

This is compiled.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from prbi_ros.geometry.grid import Grid
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops
from prbi_ros.perception.plane import USUAL_MOUNTING_M, fit_road
from prbi_ros.perception.relief import Relief, fit_wide_relief
from prbi_ros.perception.voxels import (
    OWN_CELLS_M,
    SECTORS,
    free_reach,
    levelled,
    polar,
    polar_cells,
)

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
_BODY_FROM_M, _BODY_TO_M = 0.3, 3.5
"""A pillar is kept if it has a point between these heights."""
_OBSTACLE_FROM_M, _OBSTACLE_TO_M = 0.5, 1.8
_SHADING_M = 0.25
"""An obstacle's pillar hides what lies so far to each side of its middle."""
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
    """The cells before the first obstacle in each direction, roughly, as the encoder reads them."""
    in_sight: Array
    """Those of them that lie in no obstacle's shadow, and before a low return."""
    ground: Array
    """The cells with a return from the ground."""
    sensor: Array
    """Its column and row in cells, and its height above the ground in metres."""
    grid: Grid
    ground_z: float
    returns: Array
    """3 x M: x and y of each point from the sensor, and its height above the ground."""
    slope: complex
    """The rise of the road's plane for each metre east and north."""
    relief: Relief

    def road_at(self, xy: Array) -> Array:
        """Return the road's height above `ground_z`, at N x 2 places from the grid's centre."""
        x, y = np.vstack([xy - (self.sensor[:2] - CELLS / 2) * CELL_M, (0, 0)]).T
        heights = self.slope.real * x + self.slope.imag * y + self.relief.at(x, y)
        return np.asarray(heights[:-1] - heights[-1])

    def empty_cells(self) -> Array:
        """Mark the cells that hold no pillar."""
        empty, (column, row) = np.ones((CELLS, CELLS), bool), self.places.T // PILLARS_PER_CELL
        empty[row, column] = False
        return empty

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
    ground, blocked, filled, voxels = _filled(returns, sensor)
    hit = np.flatnonzero(ground | filled)
    middles = (_places(hit).T + 0.5) / PILLARS_PER_CELL
    sectors, distances = polar(middles[0], middles[1], sensor)
    sector, distance = polar_cells(sensor, CELLS)
    free = distance < free_reach(sectors, distances, blocked[hit])[sector]
    in_sight = distance < _sight_reach(sectors, distances, ground[hit], blocked[hit])[sector]
    ground = ground.reshape(SIDE, SIDE)
    ground = ground[::2] | ground[1::2]
    return Pillars(
        _places(np.flatnonzero(filled)).astype(np.int16),
        voxels.reshape(-1, VOXELS_PER_PILLAR, VOXELS_PER_PILLAR, 2),
        free,
        in_sight,
        ground[:, ::2] | ground[:, 1::2],
        np.append(sensor, min(mounting, _EYE_M[1]) if mounting > _EYE_M[0] else USUAL_MOUNTING_M),
        grid,
        float(map_from_lidar[2, 3]) - mounting,
        returns,
        complex(east, north),
        relief,
    )


def _filled(returns: loops.SingleTable, sensor: loops.Floats) -> tuple[Array, Array, Array, Array]:
    """Mark the pillars with ground, with an obstacle and with a body. Add the last ones' voxels."""
    side: loops.Index = SIDE
    across: loops.Index = VOXELS_PER_PILLAR
    shift: loops.Index = VOXELS_PER_PILLAR.bit_length() - 1  # far quicker than a division
    slabs: loops.Index = SLABS
    fine: float = PILLARS_PER_CELL * VOXELS_PER_PILLAR
    per_m: float = fine / CELL_M
    lowest_m: float = SLAB_EDGES_M[0]
    highest_m: float = SLAB_EDGES_M[-1] - _TICK_M / 2
    slab_of_tick: loops.Rows = _SLAB_OF_TICK
    marks: loops.MarkTable = np.zeros((3, side * side), bool)
    places: loops.RowTable = np.empty((returns.shape[1], 2), np.intp)
    count: loops.Index = 0
    for point in range(returns.shape[1]):
        height_m: float = float(returns[2, point])
        if not lowest_m < height_m < highest_m:
            continue
        column: loops.Index = int(float(returns[0, point]) * per_m + sensor[0] * fine)
        row: loops.Index = int(float(returns[1, point]) * per_m + sensor[1] * fine)
        tick: loops.Index = int((height_m - lowest_m) / _TICK_M)
        pillar = (row >> shift) * side + (column >> shift)
        marks[0, pillar] |= height_m < _BODY_FROM_M
        marks[1, pillar] |= _OBSTACLE_FROM_M < height_m < _OBSTACLE_TO_M
        marks[2, pillar] |= _BODY_FROM_M < height_m < _BODY_TO_M
        places[count, 0] = pillar
        places[count, 1] = (
            slabs * ((row & across - 1) * across + (column & across - 1)) + slab_of_tick[tick]
        )
        count += 1
    ground, blocked, filled = np.asarray(marks)
    numbers: loops.Rows = np.empty(side * side, np.intp)
    np.asarray(numbers)[filled] = np.arange(kept := np.count_nonzero(filled))
    voxels: loops.MarkTable = np.zeros((kept, across * across * slabs // 8), np.uint8)
    for k in range(count):
        pillar, bit = places[k, 0], places[k, 1]
        if marks[2, pillar]:
            voxels[numbers[pillar], bit // 8] |= 128 >> bit % 8
    return ground, blocked, filled, np.asarray(voxels)


def _sight_reach(
    sectors: loops.Rows, distances: loops.Floats, ground: loops.Marks, blocked: loops.Marks
) -> Array:
    """Return how far each sector is free, from the pillars' own.

    A near pillar shades many sectors. A ray to a treetop or a roof tells nothing of the road.
    """
    count: loops.Index = SECTORS
    half_width: float = _SHADING_M / CELL_M * SECTORS / math.tau
    farthest: loops.Floats = np.zeros(count)
    nearest: loops.Floats = np.full(count, np.inf)
    for k in range(len(sectors)):
        if blocked[k]:
            shaded: loops.Index = int(half_width / max(distances[k], 1) + 1)
            for sector in range(sectors[k] - shaded, sectors[k] + shaded + 1):
                nearest[sector % count] = min(nearest[sector % count], distances[k])
        if ground[k] or blocked[k]:
            for sector in range(sectors[k] - 1, sectors[k] + 2):
                farthest[sector % count] = max(farthest[sector % count], distances[k])
    return np.minimum(farthest, nearest)


def _places(flat: Array) -> Array:
    return np.column_stack([flat % SIDE, flat // SIDE])
