"""A bag's messages as the package's own types."""

from __future__ import annotations

from typing import Any

import numpy as np

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Grid
from prbi_ros.geometry.poses import Array, pose_from_quaternion
from prbi_ros.perception.packet import FeaturePacket
from prbi_ros.sources.bag.transforms import stamp_of

FEATURES = "prbi_ros/msg/BevFeature"
DETECTIONS = "prbi_ros/msg/DetectionArray"
TRUST = "prbi_ros/msg/TrustReport"
CLOUD = "sensor_msgs/msg/PointCloud2"
TRANSFORMS = "tf2_msgs/msg/TFMessage"
POSES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
)
_DATATYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), 1))


def pose_of(pose: Any) -> Array | None:
    """Return a `Pose` as 4 x 4, or None if it is no pose."""
    p, q = pose.position, pose.orientation
    numbers = np.array([p.x, p.y, p.z, q.x, q.y, q.z, q.w])
    if not (np.abs(numbers) < 1e9).all() or abs(np.linalg.norm(numbers[3:]) - 1) >= 0.1:
        return None
    return pose_from_quaternion(numbers[:3], numbers[3:])


def packet_of(message: Any) -> FeaturePacket | None:
    """Return a `BevFeature` as a packet, or None if it has no features or no pose."""
    pose, grid = pose_of(message.pose), message.grid
    if pose is None or not message.encoding:
        return None
    return FeaturePacket(
        vehicle_id=message.vehicle_id,
        stamp_ns=stamp_of(message),
        sequence=message.sequence,
        map_from_lidar=pose,
        ground_z=message.ground_z,
        grid=Grid(grid.x, grid.y, grid.yaw, grid.cell_m, grid.cells),
        model_id=message.model_id,
        channels=message.channels,
        encoding=message.encoding,
        step=message.step,
        coverage=message.coverage.tobytes(),
        payload=message.payload.tobytes(),
    )


def boxes_of(message: Any) -> Boxes:
    """Return the boxes of a `DetectionArray`."""
    found = message.detections
    return Boxes.of(
        [(d.center.x, d.center.y, d.center.z, d.size.x, d.size.y, d.size.z, d.yaw) for d in found],
        [d.score for d in found],
        [d.track_id for d in found],
        [(d.velocity.x, d.velocity.y) for d in found],
    )


def points_of(cloud: Any, topic: str) -> Array:
    """Return a `PointCloud2` of any layout as N x 3 float32."""
    shape, row_bytes = (cloud.height, cloud.width), cloud.width * cloud.point_step
    if 0 in shape:
        return np.empty((0, 3), np.float32)
    # Some drivers leave row_step at zero, or at the size of the whole cloud.
    if row_bytes < cloud.row_step and len(cloud.data) == cloud.row_step * cloud.height:
        row_bytes = cloud.row_step
    if not 0 < row_bytes * cloud.height <= len(cloud.data):
        raise PrbiError(
            f"a cloud on {topic} has {len(cloud.data)} bytes, which do not fit its size"
        )
    fields, columns = {field.name: field for field in cloud.fields}, []
    for name in "xyz":
        if name not in fields or fields[name].datatype not in _DATATYPES:
            raise PrbiError(f"a cloud on {topic} has no numeric field {name}, only {list(fields)}")
        offset = fields[name].offset
        dtype = np.dtype((">" if cloud.is_bigendian else "<") + _DATATYPES[fields[name].datatype])
        if offset + dtype.itemsize > cloud.point_step:
            raise PrbiError(f"a cloud on {topic} has its field {name} beyond its point_step")
        column: Array = np.ndarray(shape, dtype, cloud.data, offset, (row_bytes, cloud.point_step))
        with np.errstate(over="ignore", invalid="ignore"):
            columns.append(column.astype(np.float32).ravel())
    return np.stack(columns, axis=1)
