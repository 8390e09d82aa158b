"""The few calls that we need of sensor_msgs_py and message_filters, which the ROS wheels lack.

The real packages are used wherever they import.
"""

from __future__ import annotations

import array
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from prbi_ros.geometry.poses import Array
from prbi_ros.link.messages import cloud_layout, points_of, stacked_xyz, stamp_of

try:
    from sensor_msgs_py import point_cloud2
except ImportError:
    point_cloud2 = None
try:
    import message_filters
except ImportError:
    message_filters = None


def read_xyz(cloud: PointCloud2) -> Array:
    """Return a cloud of any layout as N x 3 float32. Points that are NaN stay in it."""
    if point_cloud2 and cloud.width * cloud.height:
        return stacked_xyz(point_cloud2.read_points(_plain_layout(cloud)))
    return points_of(cloud)


def create_cloud_xyz32(header: Header, points: Array) -> PointCloud2:
    """Return N x 3 points as a cloud. A fourth column is their intensity."""
    names = ("x", "y", "z", "intensity")[: 4 if np.shape(points)[1:] == (4,) else 3]
    points = np.ascontiguousarray(points, np.float32).reshape(-1, len(names))
    if point_cloud2 and len(points) and len(names) == 3:
        return point_cloud2.create_cloud_xyz32(header, points)
    return PointCloud2(
        header=header,
        height=1,
        width=len(points),
        fields=[
            PointField(name=name, offset=4 * i, datatype=PointField.FLOAT32, count=1)
            for i, name in enumerate(names)
        ],
        point_step=4 * len(names),
        row_step=points.nbytes,
        data=array.array("B", points.tobytes()),
    )


def synchronise(
    on_pair: Callable[[Any, Any], None], queue_size: int, slop_s: float
) -> Sequence[Callable[[Any], None]]:
    """Return two inputs. `on_pair` gets one message of each, under `slop_s` apart, each once."""
    if message_filters is None:
        pairs = _Pairs(on_pair, queue_size, round(slop_s * 1e9))
        return lambda message: pairs.add(0, message), lambda message: pairs.add(1, message)
    inputs = [message_filters.SimpleFilter(), message_filters.SimpleFilter()]
    message_filters.ApproximateTimeSynchronizer(inputs, queue_size, slop_s).registerCallback(
        on_pair
    )
    return [source.signalMessage for source in inputs]


def _plain_layout(cloud: PointCloud2) -> PointCloud2:
    """Check the layout, and take out what sensor_msgs_py misreads: padded rows, repeated names."""
    _, step = cloud_layout(cloud)
    data, row_bytes = cloud.data, cloud.width * cloud.point_step
    if step > row_bytes or cloud.is_bigendian:  # it swaps bytes in place, so it gets a copy
        rows = np.frombuffer(data, np.uint8, step * cloud.height).reshape(cloud.height, step)
        data = array.array("B", rows[:, :row_bytes].tobytes())
    by_name = {field.name: field for field in cloud.fields}
    fields = [
        PointField(name=name, offset=by_name[name].offset, datatype=by_name[name].datatype, count=1)
        for name in "xyz"
    ]
    return PointCloud2(
        height=cloud.height,
        width=cloud.width,
        fields=fields,
        is_bigendian=cloud.is_bigendian,
        point_step=cloud.point_step,
        row_step=row_bytes,
        data=data,
    )


class _Pairs:
    """Pairs each new message with the nearest waiting one of the other input."""

    def __init__(self, on_pair: Callable[[Any, Any], None], queue_size: int, slop_ns: int) -> None:
        self._on_pair, self._queue_size, self._slop_ns = on_pair, queue_size, slop_ns
        self._queues: tuple[dict[int, Any], dict[int, Any]] = ({}, {})

    def add(self, side: int, message: Any) -> None:
        own, other = self._queues[side], self._queues[1 - side]
        stamp = stamp_of(message)
        nearest = min(other, key=lambda waiting: abs(waiting - stamp), default=None)
        if nearest is not None and abs(nearest - stamp) < self._slop_ns:
            partner = other.pop(nearest)
            self._on_pair(*((partner, message) if side else (message, partner)))
            return
        own[stamp] = message
        if len(own) > self._queue_size:
            del own[min(own)]
