"""Where the vehicles of a frame say that they are, which no output of the fusion node tells."""

from __future__ import annotations

from collections.abc import Collection
from functools import partial
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.serialization import deserialize_message

from prbi_ros.geometry.poses import Array
from prbi_ros.link.messages import pose_of, stamp_of
from prbi_ros.link.topics import features_topic, is_vehicle_id
from prbi_ros.msg import BevFeature
from prbi_ros.nodes import qos


class Claim(NamedTuple):
    """Where a vehicle says that its LiDAR was."""

    stamp_ns: int
    map_frame: str
    pose: Array


class Senders:
    """Keeps each sender's last message unread, so that a flood of them costs next to nothing."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._subscriptions: dict[str, Any] = {}
        self._latest: dict[str, bytes] = {}

    def follow(self, vehicle_ids: Collection[str]) -> None:
        """Listen to these vehicles and no others, since each reader costs air time."""
        for gone in self._subscriptions.keys() - set(vehicle_ids):
            self._node.destroy_subscription(self._subscriptions.pop(gone))
            self._latest.pop(gone, None)
        for new in filter(is_vehicle_id, set(vehicle_ids) - self._subscriptions.keys()):
            keep = partial(self._keep, new)
            self._subscriptions[new] = self._node.create_subscription(
                BevFeature, features_topic(new), keep, qos.LATEST, raw=True
            )

    def claim(self, vehicle_id: str) -> Claim | None:
        """Return the claim in a vehicle's last message, if it has one."""
        try:
            message = deserialize_message(self._latest[vehicle_id], BevFeature)
            return Claim(stamp_of(message), message.header.frame_id, pose_of(message.pose))
        except Exception:  # none yet, or broken in one of the many ways that the fusion node counts
            return None

    def _keep(self, vehicle_id: str, data: bytes) -> None:
        self._latest[vehicle_id] = data
