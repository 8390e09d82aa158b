"""Where a group of vehicles was looking. Points in the map are complex numbers."""

from __future__ import annotations

import cmath
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from prbi_ros.defense.base import Frame
from prbi_ros.geometry.grid import Coverage
from prbi_ros.geometry.poses import Array

_RANGE_MARGIN_M = 1.5
_ENTRY_MARGIN_M = 3.0
"""How far a car that enters the ego's range can come before its first detection."""
_SURROUNDINGS_M = (0, 2, -2, 2j, -2j)
_SAMPLES = 32


def ego_of(frame: Frame) -> complex:
    """Return the ego's position in the map."""
    return complex(frame.map_from_ego[0, 3], frame.map_from_ego[1, 3])


def point_test(coverage: Coverage) -> Callable[[complex], bool]:
    """Return `Coverage.covers` for single points, where numpy's overhead would be all the cost."""
    grid, cell = coverage.grid, coverage.mask.item
    centre, cells = complex(grid.x, grid.y), grid.cells
    scale, corner = cmath.rect(1 / grid.cell_m, -grid.yaw), complex(cells / 2, cells / 2)

    def covers(point: complex) -> bool:
        local = (point - centre) * scale + corner
        column, row = local.real, local.imag
        return 0 <= column < cells and 0 <= row < cells and cell(int(row), int(column))

    return covers


class Sight:
    """The area that a group claims to have observed in one frame, within the ego's range."""

    def __init__(self, coverages: Sequence[Coverage] = (), ego: complex = 0j, range_m: float = 0):
        self.coverages, self.ego, self.range_m = coverages, ego, range_m
        self._tests = [point_test(coverage) for coverage in coverages]

    @classmethod
    def of(cls, frame: Frame, group: Iterable[str]) -> Sight:
        """Return the group's sight. Cars at the very edge of the range come and go."""
        coverages = [frame.vehicles[v].coverage for v in group]
        return cls(coverages, ego_of(frame), frame.range_m - _RANGE_MARGIN_M)

    def holds(self, point: complex) -> bool:
        """Say whether any member covers the point."""
        if abs(point - self.ego) < self.range_m:
            for covers in self._tests:
                if covers(point):
                    return True
        return False

    def surrounds(self, point: complex) -> bool:
        """Say whether the members, between them, saw all around the point."""
        return all(
            any(covers(point + offset) for covers in self._tests) for offset in _SURROUNDINGS_M
        )

    def touches(self, point: complex) -> bool:
        """Say whether any member covers a part of a car at the point."""
        return any(self.holds(point + offset) for offset in _SURROUNDINGS_M)

    def onlookers(self, point: complex) -> int:
        """Count the members that cover the point."""
        return sum([covers(point) for covers in self._tests])

    def witnesses(self, point: complex) -> int:
        """Count the members that each saw all around the point: no car could hide there."""
        if abs(point - self.ego) > self.range_m - _ENTRY_MARGIN_M:
            return 0
        around = [point + offset for offset in _SURROUNDINGS_M]
        return sum([all(map(covers, around)) for covers in self._tests])

    def holds_each(self, points: Array) -> Array:
        """`holds` for many points."""
        xy, held = np.stack([points.real, points.imag], axis=-1), np.zeros(points.shape, bool)
        for coverage in self.coverages:
            held |= coverage.covers(xy)
        return np.asarray(held & (np.abs(points - self.ego) < self.range_m))

    def holds_around(self, points: Array) -> Array:
        """`holds` for a few points on and around each of many."""
        return self.holds_each(points[:, None] + _SURROUNDINGS_M)

    def area_beyond_m2(self, other: Sight) -> float:
        """Estimate the area that this sight holds and the other does not."""
        ticks = np.linspace(-self.range_m, self.range_m, _SAMPLES)
        points = (self.ego + ticks + 1j * ticks[:, None]).ravel()
        new = self.holds_each(points) & ~other.holds_each(points)
        return float(new.sum() * (ticks[1] - ticks[0]) ** 2)
