"""From a cloud to what an encoder's graph may ask for."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from prbi_ros.geometry.grid import Coverage
from prbi_ros.geometry.poses import Array, invert, transform_points
from prbi_ros.perception.model import grid_around
from prbi_ros.perception.packet import FeatureSpec
from prbi_ros.perception.voxels import VOXELS_PER_CELL, voxelise

_SLABS = (128 >> np.arange(8)).astype(np.uint8)[:, None]


def encoder_inputs(
    points: Array, map_from_lidar: Array, spec: FeatureSpec, names: Collection[str]
) -> tuple[dict[str, Array], Coverage, float]:
    """Return the inputs of these names, the cells that the LiDAR saw, and the road's height."""
    grid = grid_around(map_from_lidar, spec, spec.cells)
    grid_from_lidar = invert(grid.map_from_grid()) @ map_from_lidar
    pose = map_from_lidar if spec.snapped else grid_from_lidar
    voxels = voxelise(points[:, :3], pose, spec.cell_m, spec.cells)
    inputs = {"mask": voxels.coverage.mask[None, None].astype(np.float32)}
    if "occupancy" in names:
        inputs["occupancy"] = _occupancy(voxels.slabs, spec.cells)
    if "points" in names:
        placed = points[np.isfinite(points).all(axis=1)].astype(np.float64)
        placed[:, :3] = transform_points(grid_from_lidar, placed[:, :3]) - (0, 0, voxels.ground_z)
        inside = (np.abs(placed[:, :3]) < spec.cell_m * (spec.cells / 2 - 1e-3)).all(axis=1)
        inputs["points"] = placed[inside].astype(np.float32)
    return inputs, Coverage(grid, voxels.coverage.mask), voxels.ground_z


def _occupancy(slabs: Array, cells: int) -> Array:
    """Unpack the voxels of each cell as its channels: by row, by column, then from the top slab."""
    by_voxel = slabs.reshape(cells, VOXELS_PER_CELL, cells, VOXELS_PER_CELL).transpose(1, 3, 0, 2)
    occupied = (by_voxel.reshape(-1, 1, cells * cells) & _SLABS) != 0
    return occupied.astype(np.float32).reshape(1, -1, cells, cells)
