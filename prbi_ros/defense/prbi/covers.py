"""What the fleet claims to cover in one frame, stacked. Points in the map are complex numbers."""

from __future__ import annotations

import cmath
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from prbi_ros.defense.base import Vehicle
from prbi_ros.geometry.poses import Array


@dataclass(slots=True, eq=False)
class Covers:
    """One entry for each vehicle. It is a copy, since it is read for some frames more."""

    masks: Array
    """Each vehicle's covered cells, then its clear ones. A smaller grid fills one corner."""
    to_cells: Array
    """A claimed point p lies at p * first + second, in cells from that corner."""
    half_sides_m: Array
    eyes_m: Array
    """The altitude of its LiDAR."""
    strict: Array
    classes: dict[int, list[int]]
    """Of the vehicles that detect only some."""

    @classmethod
    def of(cls, vehicles: Sequence[Vehicle]) -> Covers:
        """Stack these vehicles' claims."""
        grids = [claims.coverage.grid for claims in vehicles]
        side = max([grid.cells for grid in grids], default=0)
        masks, to_cells = np.zeros((2 * len(grids), side, side), bool), []
        for v, (claims, grid) in enumerate(zip(vehicles, grids, strict=True)):
            rows, columns = claims.coverage.mask.shape
            masks[2 * v, :rows, :columns] = claims.coverage.mask
            if claims.coverage.clear is not None:
                masks[2 * v + 1, :rows, :columns] = claims.coverage.clear
            scale = cmath.rect(1 / grid.cell_m, -grid.yaw)
            to_cells.append((scale, grid.cells * (0.5 + 0.5j) - complex(grid.x, grid.y) * scale))
        return cls(
            masks,
            np.array(to_cells, complex),
            np.array([grid.cell_m * grid.cells / 2 for grid in grids], float),
            np.array([claims.map_from_lidar.item(2, 3) for claims in vehicles], float),
            np.array([claims.covers_strictly for claims in vehicles], bool),
            {v: list(c.classes) for v, c in enumerate(vehicles) if c.classes is not None},
        )

    def is_blind(self, vehicle: int) -> bool:
        """Say whether a vehicle covers nothing."""
        return not np.count_nonzero(self.masks[2 * vehicle])
