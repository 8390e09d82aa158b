"""Square bird's-eye-view grids, and the part of one that a vehicle can see."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import Array, rotate_xy


@dataclass(frozen=True)
class Grid:
    """`cells` x `cells` squares centred at (x, y) in the map. Arrays on it are indexed [y, x]."""

    x: float
    y: float
    yaw: float
    cell_m: float
    cells: int

    @classmethod
    def snapped(cls, xy: Array, cell_m: float, cells: int) -> Grid:
        """Return the grid around `xy` that lies on the map's own lattice.

        Any two such grids with even sizes differ by whole cells, so aligning them is a shift.
        """
        x, y = (round(float(value) / cell_m) * cell_m for value in xy[:2])
        return cls(x, y, 0.0, cell_m, cells)

    def to_cells(self, xy: Array) -> Array:
        """Return map points as fractional (column, row); cell (0, 0) spans 0 to 1."""
        local = xy - (self.x, self.y)
        if self.yaw:
            local = rotate_xy(local, -self.yaw)
        return np.asarray(local / self.cell_m + self.cells / 2)

    def to_map(self, column_row: Array) -> Array:
        """Undo `to_cells`."""
        local = (column_row - self.cells / 2) * self.cell_m
        if self.yaw:
            local = rotate_xy(local, self.yaw)
        return np.asarray(local + (self.x, self.y))

    def map_from_grid(self) -> Array:
        """Return the pose of the grid's centre and axes."""
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return np.array([[cos, -sin, 0, self.x], [sin, cos, 0, self.y], [0, 0, 1, 0], [0, 0, 0, 1]])

    def centres(self) -> Array:
        """Return the map position of every cell, cells x cells x 2."""
        ticks = np.arange(self.cells) + 0.5
        return self.to_map(np.stack(np.meshgrid(ticks, ticks), axis=-1))


@dataclass(frozen=True, eq=False)
class Coverage:
    """The cells that a vehicle says it observed. Its features are fused there and nowhere else."""

    grid: Grid
    mask: Array
    clear: Array | None = None
    """The cells in which it saw that no car stands, though a person might. They deny large
    objects, and have no bearing on the features."""

    def __post_init__(self) -> None:
        if self.clear is not None and self.clear.shape != self.mask.shape:
            raise PrbiError(
                f"the clear cells have the shape {self.clear.shape}, and the mask {self.mask.shape}"
            )

    def covers(self, xy: Array) -> Array:
        """Say for each map point (..., 2) whether it lies in a covered cell."""
        position = np.floor(self.grid.to_cells(xy))
        inside = ((position >= 0) & (position < self.grid.cells)).all(axis=-1)
        index = np.where(np.expand_dims(inside, -1), position, 0).astype(np.intp)
        return np.asarray(inside & self.mask[index[..., 1], index[..., 0]])


def halved(mask: Array) -> Array:
    """Mark the blocks of 2 x 2 cells that a square mask holds whole."""
    even = np.pad(mask, (0, 1)) if len(mask) % 2 else mask
    return np.asarray(even[::2, ::2] & even[1::2, ::2] & even[::2, 1::2] & even[1::2, 1::2])
