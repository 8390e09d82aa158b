"""Reads ROS messages as the package's own types.

It goes by attribute names alone, so it needs no ROS, and serves both the messages that a node
receives and those decoded from a bag.
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from prbi_ros.defense.base import Mode, Outcome, Trust, Verdict
from prbi_ros.errors import PacketError, PrbiError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Grid
from prbi_ros.geometry.poses import Array, pose_from_quaternion
from prbi_ros.perception.codec import MAX_COORDINATE_M
from prbi_ros.perception.packet import FeaturePacket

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

MODES = dict(enumerate((Mode.UNCHECKED, Mode.VERIFIED, Mode.IDENTIFYING, Mode.DEGRADED)))
"""By their numbers in `FrameStatus`."""
VERDICTS = dict(enumerate((Verdict.TRUSTED, Verdict.PENDING, Verdict.SUSPECT, Verdict.EXCLUDED)))
"""By their numbers in `VehicleTrust`."""
_DATATYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), 1))


def definitions_root() -> Path:
    """Return the folder that holds our `msg/`: a clone, or `share/prbi_ros` of an install."""
    for parent in Path(__file__).resolve().parents:
        for folder in (parent, parent / "share" / "prbi_ros"):
            if (folder / "msg" / "BevFeature.msg").is_file() and (folder / "package.xml").is_file():
                return folder
    raise PrbiError("the definitions of the messages are missing; install the package again")


def type_name(kind: type) -> str:
    """Return the name of a generated message class, such as `std_msgs/msg/String`."""
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


def nanoseconds(time: Any) -> int:
    """Return a `Time` as a number."""
    return int(time.sec) * 10**9 + int(time.nanosec)


def stamp_of(message: Any) -> int:
    """Return the stamp in a message's header, in nanoseconds."""
    return nanoseconds(message.header.stamp)


def pose_in(message: Any) -> Any:
    """Return the `Pose` in a message of any of the types `POSES`."""
    return getattr(message.pose, "pose", message.pose)


def pose_of(pose: Any) -> Array:
    """Return a `Pose` as 4 x 4, or raise a `PacketError` if it is no pose."""
    p, q = pose.position, pose.orientation
    if not all(abs(coordinate) <= MAX_COORDINATE_M for coordinate in (p.x, p.y, p.z)):
        raise PacketError("pose", f"a coordinate is NaN or beyond {MAX_COORDINATE_M:g} m")
    if not abs(math.hypot(q.x, q.y, q.z, q.w) - 1) < 0.1:
        raise PacketError("pose", "the orientation is not a unit quaternion")
    return pose_from_quaternion((p.x, p.y, p.z), (q.x, q.y, q.z, q.w))


def packet_of(message: Any) -> FeaturePacket:
    """Return a `BevFeature` as a packet. Only its pose is checked, as by `pose_of`."""
    grid = message.grid
    return FeaturePacket(
        vehicle_id=message.vehicle_id,
        stamp_ns=stamp_of(message),
        sequence=message.sequence,
        map_from_lidar=pose_of(message.pose),
        ground_z=message.ground_z,
        grid=Grid(grid.x, grid.y, grid.yaw, grid.cell_m, grid.cells),
        model_id=message.model_id,
        channels=message.channels,
        encoding=message.encoding,
        step=message.step,
        coverage=bytes(message.coverage),
        payload=bytes(message.payload),
    )


def usable_packet(message: Any) -> FeaturePacket | None:
    """Return a `BevFeature` as a packet, or None if it has no features or no pose."""
    try:
        return packet_of(message) if message.encoding else None
    except PacketError:
        return None


def boxes_of(message: Any) -> Boxes:
    """Return the boxes of a `DetectionArray`."""
    found = message.detections
    return Boxes.of(
        [(d.center.x, d.center.y, d.center.z, d.size.x, d.size.y, d.size.z, d.yaw) for d in found],
        [d.score for d in found],
        [d.track_id for d in found],
        [(d.velocity.x, d.velocity.y) for d in found],
    )


def outcome_of(detections: Any, report: Any) -> Outcome:
    """Return the `DetectionArray` and the `TrustReport` of one frame as the defense's answer."""
    status = detections.status
    return Outcome(
        boxes=boxes_of(detections),
        mode=MODES[status.mode],
        fused=frozenset(status.fused),
        trust={
            v.vehicle_id: Trust(
                v.benign_probability, v.passes, v.failures, VERDICTS[v.verdict], v.reason
            )
            for v in report.vehicles
        },
        alarm=status.alarm,
        similarity=status.similarity,
        verifications=status.verifications,
        decodes=status.decodes,
        elapsed_ms=status.elapsed_ms,
    )


def points_of(cloud: Any) -> Array:
    """Return a `PointCloud2` of any layout as N x 3 float32. Points that are NaN stay in it."""
    if cloud.width * cloud.height == 0:
        return np.empty((0, 3), np.float32)
    point, row_bytes = cloud_layout(cloud)
    shape, strides = (cloud.height, cloud.width), (row_bytes, cloud.point_step)
    return stacked_xyz(np.ndarray(shape, point, cloud.data, strides=strides))


def cloud_layout(cloud: Any) -> tuple[np.dtype[Any], int]:
    """Check a cloud that has points. Return a point's x, y and z, and the bytes from row to row."""
    fields = {field.name: field for field in cloud.fields}
    formats, offsets = [], []
    for name in "xyz":
        if name not in fields:
            raise PrbiError(f"the cloud has no field {name}, only {list(fields)}")
        offset, datatype = fields[name].offset, fields[name].datatype
        if datatype not in _DATATYPES:
            raise PrbiError(f"the cloud's field {name} has the unknown datatype {datatype}")
        number = np.dtype((">" if cloud.is_bigendian else "<") + _DATATYPES[datatype])
        if offset + number.itemsize > cloud.point_step:
            raise PrbiError(f"the cloud's field {name} ends beyond its point_step")
        formats.append(number)
        offsets.append(offset)
    size, row_bytes = len(cloud.data), cloud.width * cloud.point_step
    if size < row_bytes * cloud.height:
        raise PrbiError(f"the cloud has {size} of its {row_bytes * cloud.height} bytes")
    # Some drivers leave row_step at zero, or at the size of the whole cloud.
    if row_bytes < cloud.row_step and size == cloud.row_step * cloud.height:
        row_bytes = cloud.row_step
    return np.dtype({"names": list("xyz"), "formats": formats, "offsets": offsets}), row_bytes


def stacked_xyz(points: Array) -> Array:
    """Return records with the fields x, y and z as N x 3 float32."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.stack([points[name].astype(np.float32).ravel() for name in "xyz"], axis=1)
