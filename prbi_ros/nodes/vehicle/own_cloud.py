"""The ego's cloud, placed as its encoder placed it."""

from __future__ import annotations

from collections import deque

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import Array, transform_points
from prbi_ros.link.messages import points_of, stamp_of
from prbi_ros.link.track import TF2
from prbi_ros.link.transforms import frame_name, is_odometry
from prbi_ros.nodes.vehicle.inputs import Input
from prbi_ros.nodes.vehicle.senders import Claim
from prbi_ros.nodes.vehicle.tf import TfListener

_KEPT = 5
_NONE = np.empty((0, 3))


class OwnCloud:
    """RViz could not place the driver's cloud on a vehicle that has a pose topic and no tf."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._clouds: deque[PointCloud2] = deque(maxlen=_KEPT)
        clouds = Input(node, "~/input/pointcloud", [PointCloud2], self._clouds.append, 3)
        self._tree = TfListener(node, beside=[clouds.topic]).tree

    def points(self, claim: Claim | None, target_from_map: Array) -> Array:
        """Return the sweep of which the ego's features were made, or no points."""
        if claim is None or not self._clouds:
            return _NONE
        # The encoder gives a cloud that has no usable stamp one of its own.
        same = [cloud for cloud in self._clouds if stamp_of(cloud) == claim.stamp_ns]
        cloud = (same or self._clouds)[-1]
        try:
            map_from_cloud, points = self._pose(cloud, claim), points_of(cloud)
        except PrbiError as error:
            self._node.get_logger().warning(f"showing no cloud: {error}", throttle_duration_sec=10)
            return _NONE
        return transform_points(
            target_from_map @ map_from_cloud, points[np.isfinite(points).all(1)]
        )

    def _pose(self, cloud: PointCloud2, claim: Claim) -> Array:
        frame, tree = frame_name(cloud.header.frame_id), self._tree
        if frame == claim.map_frame:
            return np.eye(4)
        is_fixed = is_odometry(frame) or frame in tree.chain(claim.map_frame)
        if is_fixed or claim.map_frame in tree.chain(frame, static=True):
            return tree.lookup(claim.map_frame, frame, claim.stamp_ns, TF2)
        return claim.pose
