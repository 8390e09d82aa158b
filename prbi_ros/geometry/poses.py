"""Rigid transforms as 4 x 4 float64 matrices, named `target_from_source`, in REP 103 axes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

Array = NDArray[Any]


def pose_from_euler(
    x: float, y: float, z: float = 0.0, roll: float = 0.0, pitch: float = 0.0, yaw: float = 0.0
) -> Array:
    """Return the pose with rotation Rz(yaw) Ry(pitch) Rx(roll), in radians."""
    return _pose((x, y, z), Rotation.from_euler("xyz", (roll, pitch, yaw)))


def pose_from_quaternion(position: ArrayLike, xyzw: ArrayLike) -> Array:
    """Return the pose at `position` with the given orientation, which is normalised."""
    return _pose(position, Rotation.from_quat(xyzw))


def quaternion_of(pose: Array) -> Array:
    """Return the pose's orientation as x, y, z, w."""
    return np.asarray(Rotation.from_matrix(pose[:3, :3]).as_quat())


def yaw_of(pose: Array) -> float:
    """Return the heading of the pose's x axis."""
    return math.atan2(pose[1, 0], pose[0, 0])


def invert(pose: Array) -> Array:
    """Return `source_from_target` for `target_from_source`."""
    inverse = np.eye(4)
    inverse[:3, :3] = pose[:3, :3].T
    inverse[:3, 3] = -pose[:3, :3].T @ pose[:3, 3]
    return inverse


def transform_points(target_from_source: Array, points: Array) -> Array:
    """Move N x 3 points. The result is float64, because map coordinates can be as large as UTM."""
    return np.asarray(points @ target_from_source[:3, :3].T + target_from_source[:3, 3])


def rotate_xy(xy: Array, angle: float | Array) -> Array:
    """Turn points (..., 2) anticlockwise about the origin."""
    cos, sin = np.cos(angle), np.sin(angle)
    x, y = xy[..., 0], xy[..., 1]
    return np.stack([cos * x - sin * y, sin * x + cos * y], axis=-1)


def _pose(position: ArrayLike, rotation: Rotation) -> Array:
    pose = np.eye(4)
    pose[:3, :3] = rotation.as_matrix()
    pose[:3, 3] = position
    return pose
