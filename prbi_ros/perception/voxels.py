"""From a cloud to the encoder's input: occupancy above the road, and what the sensor could see."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from prbi_ros.geometry.grid import Coverage, Grid
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.plane import fit_road
from prbi_ros.perception.relief import fit_relief

VOXELS_PER_CELL = 4
SLAB_EDGES_M = (-1.0, 0.25, 0.55, 0.85, 1.15, 1.45, 1.8, 2.3, 3.0)
"""Eight slabs of height above the road. The lowest holds the road itself."""

_TICK_M = 0.05
_SLAB_BITS = np.concatenate(
    [[0], np.repeat(1 << np.arange(8), np.rint(np.diff(SLAB_EDGES_M) / _TICK_M).astype(int)), [0]]
).astype(np.uint8)
_OBSTACLE_BITS = 0b0011_1100
_BODY_BITS = 0b0111_1110
_OWN_BODY_M = 1.5
OWN_CELLS_M = 2.5
SECTORS = 360


@dataclass(frozen=True, eq=False)
class Voxels:
    """One sweep on a grid of the map's lattice."""

    slabs: Array
    """uint8, `VOXELS_PER_CELL` times finer than the grid. Bit i is set where slab i has a point."""
    coverage: Coverage
    ground_z: float


def voxelise(points: Array, map_from_lidar: Array, cell_m: float, cells: int) -> Voxels:
    """Voxelise N x 3 points in the LiDAR's frame. Any mounting works: the road is found anew."""
    grid = Grid.snapped(map_from_lidar[:2, 3], cell_m, cells)
    x, y, z = levelled(points, map_from_lidar, cell_m * (cells / 2 + 1))
    road = fit_road(x, y, z)
    height = z - (road[0] + road[1] * x + road[2] * y)
    ground_z = float(map_from_lidar[2, 3]) + road[0]
    if relief := fit_relief(x, y, height):
        height -= relief.at(x, y)
        ground_z += float(relief.at(np.zeros(1), np.zeros(1))[0])
    ticks = np.clip((height - SLAB_EDGES_M[0]) / _TICK_M + 1, 0, len(_SLAB_BITS) - 1)

    side = cells * VOXELS_PER_CELL
    sensor = grid.to_cells(map_from_lidar[:2, 3])
    column, row = (
        np.floor((along / cell_m + float(start)) * VOXELS_PER_CELL).astype(np.intp)
        for along, start in zip((x, y), sensor, strict=True)
    )
    bits = _SLAB_BITS[ticks.astype(np.intp)]
    kept = (bits > 0) & (np.minimum(column, row) >= 0) & (np.maximum(column, row) < side)
    slabs = np.zeros(side * side, np.uint8)
    np.bitwise_or.at(slabs, (row * side + column)[kept], bits[kept])
    image = slabs.reshape(side, side)
    mask = _observed(image, sensor, cell_m)
    return Voxels(image, Coverage(grid, mask), ground_z)


def levelled(points: Array, map_from_lidar: Array, half_m: float) -> tuple[Array, Array, Array]:
    """Return x, y and z of the usable points in a square round the sensor, along the map's axes."""
    with np.errstate(invalid="ignore", over="ignore"):
        # Turned but not moved, so that float32 is enough whatever the map's coordinates.
        x, y, z = map_from_lidar[:3, :3].astype(np.float32) @ np.asarray(points, np.float32).T
        reach = np.maximum(np.abs(x), np.abs(y))
        usable = (reach < half_m) & (x * x + y * y > _OWN_BODY_M**2) & (np.abs(z) < 50)
    return x[usable], y[usable], z[usable]


def _observed(slabs: Array, sensor: Array, cell_m: float) -> Array:
    """Return the cells before the first obstacle in each direction, and those near a return."""
    cells = len(slabs) // VOXELS_PER_CELL
    row, column = divmod(np.flatnonzero(slabs != 0), len(slabs))  # far quicker than np.nonzero
    bits = slabs[row, column]
    middles = (column + 0.5) / VOXELS_PER_CELL, (row + 0.5) / VOXELS_PER_CELL
    sector, distance = polar_cells(sensor, cells)
    free = distance < free_reach(*polar(*middles, sensor), (bits & _OBSTACLE_BITS) > 0)[sector]
    returns, bodies = np.zeros((2, cells, cells), bool)
    row, column = row // VOXELS_PER_CELL, column // VOXELS_PER_CELL
    returns[row, column] = True
    on_body = (bits & _BODY_BITS) > 0
    bodies[row[on_body], column[on_body]] = True
    # The centre of a car can lie over two metres behind the only face that was hit.
    near_body = ndimage.maximum_filter(bodies, 5)
    # A sender cannot see its own car, and must not vote it away.
    return np.asarray((free | returns | near_body) & (distance > OWN_CELLS_M / cell_m))


def free_reach(sector: Array, distance: Array, blocks: Array) -> Array:
    """Return the distance to the last return, or to the first that `blocks`, in each sector."""
    last_return, first_obstacle = np.zeros(SECTORS), np.full(SECTORS, np.inf)
    np.maximum.at(last_return, sector, distance)
    np.minimum.at(first_obstacle, sector[blocks], distance[blocks])
    # Near the sensor one voxel spans several sectors, and leaves those beside its own empty.
    last_return = ndimage.maximum_filter1d(last_return, 3, mode="wrap")
    first_obstacle = ndimage.minimum_filter1d(first_obstacle, 3, mode="wrap")
    return np.asarray(np.minimum(last_return, first_obstacle))


def polar_cells(sensor: Array, cells: int) -> tuple[Array, Array]:
    """Return `polar` for the middle of every cell."""
    ticks = np.arange(cells) + 0.5
    return polar(ticks[None, :], ticks[:, None], sensor)


def polar(column: Array, row: Array, sensor: Array) -> tuple[Array, Array]:
    """Return each place's sector and its distance from the sensor. All lengths are in cells."""
    x, y = (column - sensor[0]).astype(np.float32), (row - sensor[1]).astype(np.float32)
    sector = (np.arctan2(y, x) * (SECTORS / (2 * np.pi)) + SECTORS).astype(np.intp)
    sector -= SECTORS * (sector >= SECTORS)
    return sector, np.sqrt(x * x + y * y).astype(np.float64)
