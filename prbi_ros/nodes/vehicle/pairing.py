"""Finds the pose of each sweep."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from sensor_msgs.msg import PointCloud2

from prbi_ros.geometry.poses import Array
from prbi_ros.link.clock import rewound
from prbi_ros.link.messages import pose_in, pose_of, stamp_of
from prbi_ros.link.pose_history import PoseHistory
from prbi_ros.nodes.compat import synchronise

_QUEUE_SIZE = 300
_MOST_UNPAIRED_CLOUDS = 10


class Pairing:
    """Calls `on_sweep(cloud, map_from_body, map_frame)` with the pose at the cloud's stamp."""

    def __init__(
        self, on_sweep: Callable[[PointCloud2, Array, str], None], max_gap_s: float
    ) -> None:
        self._on_sweep, self._max_gap_s = on_sweep, max_gap_s
        self.cloud_ns: int | None = None
        self.pose_ns: int | None = None
        self._restart()

    def add_cloud(self, cloud: PointCloud2) -> None:
        """Take a sweep."""
        stamp = stamp_of(cloud)
        if rewound(self.cloud_ns, stamp):
            self.pose_ns = None
            self._restart()
        elif self._unpaired >= _MOST_UNPAIRED_CLOUDS:
            self._restart()  # the queue is sized for poses, and that many clouds are too large
        self.cloud_ns = stamp
        self._unpaired += 1
        self._put_cloud(cloud)

    def add_pose(self, message: Any) -> Array:
        """Take an Odometry, PoseStamped or PoseWithCovarianceStamped, and return its pose."""
        pose = pose_of(pose_in(message))
        stamp = stamp_of(message)
        if rewound(self.pose_ns, stamp):
            self.cloud_ns = None
            self._restart()
        self.pose_ns = stamp
        self._history.add(stamp, pose)
        self._put_pose(message)
        return pose

    def _restart(self) -> None:
        """A synchroniser evicts its lowest stamps, so after a rewind it would keep no new one."""
        self._put_cloud, self._put_pose = synchronise(self._paired, _QUEUE_SIZE, self._max_gap_s)
        self._history = PoseHistory()
        self._unpaired = 0

    def _paired(self, cloud: PointCloud2, pose: Any) -> None:
        self._unpaired = 0
        self._on_sweep(cloud, self._history.at(stamp_of(cloud)), pose.header.frame_id)
