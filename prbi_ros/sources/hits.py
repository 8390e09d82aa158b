"""Which labels a LiDAR hit, for data sets that do not say."""

from __future__ import annotations

import numpy as np

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array, rotate_xy, transform_points

_HIT_MARGIN_M = 0.1
_ROAD_CLEARANCE_M = 0.1


def hits_of(points: Array, map_from_lidar: Array, labels: Boxes) -> frozenset[int]:
    """Return the ids of the labels that hold a point."""
    return frozenset(labels.ids[count_hits(points, map_from_lidar, labels) > 0].tolist())


def count_hits(points: Array, map_from_lidar: Array, labels: Boxes) -> Array:
    """Count the points on each car, allowing for range noise and leaving out the road under it."""
    placed = transform_points(map_from_lidar, points[np.isfinite(points).all(axis=1)])
    placed = placed[np.argsort(placed[:, 0])]
    along_x = placed[:, 0].copy()
    counts = np.zeros(len(labels), np.int64)
    for i, box in enumerate(labels.values):
        half = box[3:6] / 2 + _HIT_MARGIN_M
        reach = np.hypot(half[0], half[1])
        start, stop = np.searchsorted(along_x, (box[0] - reach, box[0] + reach))
        near = placed[start:stop] - box[:3]
        near = near[(near[:, 2] > _ROAD_CLEARANCE_M - box[5] / 2) & (near[:, 2] <= half[2])]
        counts[i] = (np.abs(rotate_xy(near[:, :2], -box[6])) <= half[:2]).all(axis=1).sum()
    return counts
