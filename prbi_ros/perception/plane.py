"""The plane of the road around a sensor. This is compiled."""

from __future__ import annotations

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops
from prbi_ros.perception.patches import lowest_in

USUAL_MOUNTING_M = 1.8
_PATCH_M = 2.5
_PATCHES = 20
_FIRST_QUANTILE = 0.3
_TOLERANCES_M = (1.0, 0.5, 0.3, 0.2, 0.12, 0.1)


def fit_road(x: Array, y: Array, z: Array) -> tuple[float, float, float]:
    """Fit z = a + b x + c y to the lowest point of each patch of ground near the sensor."""
    lowest = lowest_in(np.array([x, y, z], np.float32), _PATCH_M, _PATCHES)[0]
    (found,) = np.isfinite(lowest).nonzero()
    if len(found) < 6:
        return -USUAL_MOUNTING_M, 0.0, 0.0
    north, east = ((index + 0.5 - _PATCHES / 2) * _PATCH_M for index in divmod(found, _PATCHES))
    points = np.column_stack([np.ones(len(found)), east, north, lowest[found]])
    ranks = np.arange(len(found))  # np.quantile takes as long as all the refits
    plane = np.array([np.interp(_FIRST_QUANTILE * ranks[-1], ranks, np.sort(points[:, 3])), 0, 0])
    for tolerance_m in _TOLERANCES_M:
        plane = _refitted(plane, points, tolerance_m)
    return plane.item(0), plane.item(1), plane.item(2)


def _refitted(plane: loops.Floats, points: loops.Table, tolerance_m: float) -> Array:
    """Fit the plane again to rows of 1, x, y and z, of which those near it weigh most."""
    sums: loops.Table = np.zeros((3, 4))
    sums[0, 0], sums[1, 1], sums[2, 2] = 1e-9, 1, 1  # which levels what the patches leave open
    for k in range(len(points)):
        x, y = points[k, 1], points[k, 2]
        # A patch above the plane is likely a roof or a wall; one below it is likely the road.
        error: float = points[k, 3] - (plane[0] + plane[1] * x + plane[2] * y)
        error = (error if error > 0 else error / 2) / tolerance_m
        weight: float = 1 / (
            (1 + (x * x + y * y) / 150) * (1 + error * error) * (1 + error * error)
        )
        for row in range(3):
            for column in range(4):
                sums[row, column] += weight * points[k, row] * points[k, column]
    equations = np.asarray(sums)
    return np.linalg.solve(equations[:, :3], equations[:, 3])
