"""Times, headers and poses, and where the definitions are."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

from prbi_ros.errors import PacketError, PrbiError
from prbi_ros.geometry.poses import Array, pose_from_quaternion, quaternion_of
from prbi_ros.link.topics import MAP_FRAME
from prbi_ros.perception.codec import MAX_COORDINATE_M

TRANSFORMS = "tf2_msgs/msg/TFMessage"
POSES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
)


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


def time_message(ros: Any, time_ns: int) -> Any:
    """Return a time as a message."""
    sec, nanosec = divmod(int(time_ns), 10**9)
    return ros.Time(sec=sec, nanosec=nanosec)


def nanoseconds(time: Any) -> int:
    """Return a `Time` as a number."""
    return int(time.sec) * 10**9 + int(time.nanosec)


def header(ros: Any, time_ns: int, frame: str = MAP_FRAME) -> Any:
    """Return a header."""
    return ros.Header(stamp=time_message(ros, time_ns), frame_id=frame)


def stamp_of(message: Any) -> int:
    """Return the stamp in a message's header, in nanoseconds."""
    return nanoseconds(message.header.stamp)


def pose_message(ros: Any, pose: Array) -> Any:
    """Return a 4 x 4 pose as a message."""
    x, y, z = pose[:3, 3].tolist()
    qx, qy, qz, qw = quaternion_of(pose).tolist()
    return ros.Pose(
        position=ros.Point(x=x, y=y, z=z), orientation=ros.Quaternion(x=qx, y=qy, z=qz, w=qw)
    )


def pose_of(pose: Any) -> Array:
    """Return a `Pose` as 4 x 4, or raise a `PacketError` if it is no pose."""
    p, q = pose.position, pose.orientation
    if not all(abs(coordinate) <= MAX_COORDINATE_M for coordinate in (p.x, p.y, p.z)):
        raise PacketError("pose", f"a coordinate is NaN or beyond {MAX_COORDINATE_M:g} m")
    if not abs(math.hypot(q.x, q.y, q.z, q.w) - 1) < 0.1:
        raise PacketError("pose", "the orientation is not a unit quaternion")
    return pose_from_quaternion((p.x, p.y, p.z), (q.x, q.y, q.z, q.w))


def pose_in(message: Any) -> Any:
    """Return the `Pose` in a message of any of the types `POSES`."""
    return getattr(message.pose, "pose", message.pose)
