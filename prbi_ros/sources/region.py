"""The part of the map that a recording's labels cover."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from prbi_ros.geometry.poses import Array, yaw_of


@dataclass(frozen=True, eq=False)
class Region:
    """A union of sectors, since labels are drawn for what a camera sees."""

    sectors: Array
    """K x 6: the apex's x and y, the heading, the half angle, the nearest and farthest range."""

    @classmethod
    def view(
        cls,
        map_from_lidar: Array,
        bearings_deg: tuple[float, float],
        range_m: tuple[float, float] = (0.0, math.inf),
    ) -> Region:
        """Return the sector between a right and a left bearing from the LiDAR's x axis."""
        right, left = np.radians(bearings_deg)
        heading = yaw_of(map_from_lidar) + (left + right) / 2
        return cls(np.array([[*map_from_lidar[:2, 3], heading, (left - right) / 2, *range_m]]))

    def __or__(self, other: Region) -> Region:
        return Region(np.concatenate([self.sectors, other.sectors]))

    def __call__(self, xy: Array) -> Array:
        """Say which of N x 2 points of the map lie inside."""
        x, y, heading, half_angle, nearest, farthest = self.sectors.T
        seen = (xy[:, :1] - x + 1j * (xy[:, 1:2] - y)) * np.exp(-1j * heading)
        in_range = (np.abs(seen) >= nearest) & (np.abs(seen) <= farthest)
        return np.asarray((in_range & (np.abs(np.angle(seen)) <= half_angle)).any(axis=1))
