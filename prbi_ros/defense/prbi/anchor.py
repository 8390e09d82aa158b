"""Watches the ego's localisation, which says where the map lies."""

from __future__ import annotations

import math

import numpy as np

from prbi_ros.defense.base import Frame
from prbi_ros.defense.prbi.repair import LEVER_M
from prbi_ros.geometry.poses import Array, invert
from prbi_ros.tracking.tracker import LIFETIME_S

_JUMP_M, _ACCELERATION = 0.7, 10.0
_SLACK_M = 0.25
_MOST_MOUNTING_M = 4.0
_SHIFT = np.array([0.0, 0.0, 0.0, 1.0])


class Anchor:
    """The ego's features fix the map for as long as their pose follows the localisation."""

    def __init__(self) -> None:
        self._time_s, self._place = -math.inf, 0j
        self._velocity: complex | None = None
        self._lidar_from_ego: Array | None = None

    def jumped(self, frame: Frame) -> bool:
        """Take in a frame, and say whether the localisation moved as no vehicle can."""
        place, dt = complex(*frame.map_from_ego[:2, 3].tolist()), frame.time_s - self._time_s
        moved, velocity = place - self._place, self._velocity
        self._time_s, self._place, self._velocity = frame.time_s, place, None
        if not 0 < dt <= LIFETIME_S:
            return False
        if velocity is not None and abs(moved - velocity * dt) > _JUMP_M + _ACCELERATION * dt**2:
            return True
        self._velocity = moved / dt
        return False

    def holds(self, frame: Frame) -> bool:
        """Say whether the ego's LiDAR is where it has always been on the localised vehicle."""
        claims = frame.vehicles.get(frame.ego_id)
        if claims is None:
            return False
        pose, lidar = frame.map_from_ego, claims.map_from_lidar
        if self._lidar_from_ego is None:
            ego_from_lidar = invert(pose) @ lidar
            if np.hypot(*ego_from_lidar[:2, 3]) < _MOST_MOUNTING_M:
                self._lidar_from_ego = invert(ego_from_lidar)
        # Without a localisation, the features' own pose stands in for it.
        return _coincide(pose, lidar) or (
            self._lidar_from_ego is not None and _coincide(pose, lidar @ self._lidar_from_ego)
        )


def _coincide(pose: Array, other: Array) -> bool:
    """Say whether two poses lie together, as seen from above the first."""
    (xx, _, _, x), (yx, _, _, y) = (pose[:3, :2].T @ (other - pose * _SHIFT)[:3]).tolist()
    return math.hypot(x, y, LEVER_M * math.atan2(yx, xx)) < _SLACK_M
