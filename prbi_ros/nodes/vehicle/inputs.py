"""A sensor topic that is read the way its driver publishes it."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from prbi_ros.link.messages import type_name

POSE_TYPES = (Odometry, PoseStamped, PoseWithCovarianceStamped)
SILENCE_S = 2.0
_LOOK_S = 0.25


class Input:
    """Takes its type and reliability from the publishers, and says why it is silent.

    A reliable reader gets nothing from a best-effort driver, and a best-effort reader loses large
    clouds that a reliable driver would send again, so no fixed choice is right.
    """

    def __init__(
        self,
        node: Node,
        topic: str,
        types: Sequence[type],
        on_message: Callable[[Any], None],
        depth: int,
    ) -> None:
        self._node, self._name, self._on_message, self._depth = node, topic, on_message, depth
        self._types = {type_name(kind): kind for kind in types}
        self.topic = node.resolve_topic_name(topic)
        self.received = 0
        self._heard_s = time.monotonic()
        self._subscription: Any = None
        self._form: tuple[str, ReliabilityPolicy] | None = None
        node.create_timer(_LOOK_S, self._follow, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def silence(self) -> str | None:
        """Return which topic is silent and its likely reasons, or None if it is not."""
        silent_s = time.monotonic() - self._heard_s
        if silent_s < SILENCE_S:
            return None
        return f"nothing on {self.topic} for {silent_s:.0f} s: {self._reasons()}"

    def crowding(self) -> str | None:
        """Return a warning if the topic has several publishers, or None."""
        if (count := self._node.count_publishers(self.topic)) < 2:
            return None
        return f"{self.topic} has {count} publishers; do other vehicles use the same name?"

    def _receive(self, message: Any) -> None:
        self.received += 1
        self._heard_s = time.monotonic()
        self._on_message(message)

    def _follow(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        names = [p.topic_type for p in publishers if p.topic_type in self._types]
        if not names:
            return
        offered = {p.qos_profile.reliability for p in publishers}
        reliable = ReliabilityPolicy.RELIABLE
        form = min(names), reliable if offered == {reliable} else ReliabilityPolicy.BEST_EFFORT
        if form != self._form:
            if self._subscription is not None:
                self._node.destroy_subscription(self._subscription)
                self._subscription = None
                return  # DDS refuses another type for the topic until the old reader is gone
            self._form = form
        if self._subscription is None:
            profile = QoSProfile(depth=self._depth, reliability=form[1])
            self._subscription = self._node.create_subscription(
                self._types[form[0]], self._name, self._receive, profile
            )
            self._heard_s = time.monotonic()  # slow discovery is not the sensor's fault
            self._node.get_logger().info(f"reading {self.topic}: {form[0]}, {form[1].name.lower()}")

    def _reasons(self) -> str:
        found = {p.topic_type for p in self._node.get_publishers_info_by_topic(self.topic)}
        if found & self._types.keys():
            return (
                "it has a publisher, so the sensor has stopped, a bag is paused, or large "
                "best-effort messages are being lost (see config/lidar.xml)"
            )
        if found:
            return f"it carries {', '.join(sorted(found))}, not {' or '.join(self._types)}"
        others = [
            name
            for name, types in self._node.get_topic_names_and_types()
            if name != self.topic and self._types.keys() & set(types)
        ]
        hint = f". Topics of the right type: {', '.join(others[:5])}" if others else ""
        return f"nobody publishes it. Check the remapping, the driver and ROS_DOMAIN_ID{hint}"
