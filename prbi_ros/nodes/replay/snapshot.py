"""Records a few seconds of the live graph, which `prbi doctor` then examines as any bag."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node, NodeNameNonExistentError
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rosbags.rosbag2 import StoragePlugin, Writer
from sensor_msgs.msg import PointCloud2

from prbi_ros.link.messages import CLOUD, FEATURES, type_name
from prbi_ros.msg import BevFeature
from prbi_ros.nodes.tf_message import tf_message
from prbi_ros.nodes.vehicle.inputs import POSE_TYPES
from prbi_ros.sources.bag.definitions import installed_types

_DISCOVERY_S = 1.5
_MARGIN_S = 0.7
"""Poses are heard for this long before and after the sweeps, so that no sweep lacks its own."""
_MOST_MATCHING_S = 4.0
"""On a busy computer a new subscription takes seconds to hear its first message."""


class Snapshot:
    """Only subscribes. It prints each topic that has a publisher and stays silent."""

    def __init__(self, node: Node, writer: Writer, clouds: Sequence[str]) -> None:
        """Without `clouds`, it reads every cloud that no encoder reports on already."""
        self._node, self._writer, self._clouds = node, writer, clouds
        kinds = (PointCloud2, *POSE_TYPES, tf_message(), BevFeature, DiagnosticArray)
        self._kinds = {type_name(kind): kind for kind in kinds}
        self._connections: dict[str, Any] = {}
        self._sweep_topics: list[str] = []
        self._matched: set[str] = set()
        self._heard: set[str] = set()
        self._knows_encoders = self._takes_sweeps = False

    def take(self, seconds: float) -> None:
        """Listen to sweeps for so long."""
        self._spin(_DISCOVERY_S + _MARGIN_S)
        self._knows_encoders = True
        self._discover()
        self._spin(_MOST_MATCHING_S, self._are_sweeps_coming)
        self._takes_sweeps = True
        self._spin(seconds)
        self._takes_sweeps = False
        self._spin(_MARGIN_S)
        for topic in self._sweep_topics:
            if topic not in self._heard:
                print(topic)

    def _are_sweeps_coming(self) -> bool:
        return bool(self._sweep_topics) and self._matched.issuperset(self._sweep_topics)

    def _spin(self, seconds: float, is_done: Callable[[], bool] = lambda: False) -> None:
        end_s, look_s = time.monotonic() + seconds, 0.0
        while (now_s := time.monotonic()) < end_s and not is_done():
            if now_s >= look_s:
                self._discover()
                look_s = now_s + 0.25
            rclpy.spin_once(self._node, timeout_sec=0.05)

    def _discover(self) -> None:
        for topic, names in self._node.get_topic_names_and_types():
            if topic in self._connections or not self._kinds.keys() & set(names):
                continue
            publishers = self._node.get_publishers_info_by_topic(topic)
            publishers = [p for p in publishers if p.topic_type in self._kinds]
            if publishers and (publishers[0].topic_type != CLOUD or self._wants_cloud(topic)):
                self._subscribe(topic, publishers)

    def _wants_cloud(self, topic: str) -> bool:
        if self._clouds or not self._knows_encoders:
            return topic in self._clouds
        encoded = set()
        for name, namespace in self._node.get_node_names_and_namespaces():
            with suppress(NodeNameNonExistentError):
                if name == "encoder":
                    read = self._node.get_subscriber_names_and_types_by_node(name, namespace)
                    encoded |= {t.split("/")[1] for t, kinds in read if CLOUD in kinds}
        return topic.split("/")[1] not in encoded

    def _subscribe(self, topic: str, publishers: list[Any]) -> None:
        kind, profile = publishers[0].topic_type, QoSProfile(depth=100)
        offered = {p.qos_profile.reliability for p in publishers}
        if topic.endswith("tf_static"):
            profile.durability = DurabilityPolicy.TRANSIENT_LOCAL
        elif kind != CLOUD or offered != {ReliabilityPolicy.RELIABLE}:
            profile.reliability = ReliabilityPolicy.BEST_EFFORT
        self._connections[topic] = self._writer.add_connection(
            topic, kind, typestore=installed_types()
        )
        if kind in (CLOUD, FEATURES):
            self._sweep_topics.append(topic)
        receive = partial(self._receive, topic)
        self._node.create_subscription(self._kinds[kind], topic, receive, profile, raw=True)

    def _receive(self, topic: str, data: bytes) -> None:
        self._matched.add(topic)
        if self._takes_sweeps or topic not in self._sweep_topics:
            self._heard.add(topic)
            self._writer.write(self._connections[topic], time.time_ns(), data)


def record(folder: str, seconds: str, *clouds: str) -> None:
    """Write the bag."""
    rclpy.init(args=[])
    node = rclpy.create_node("prbi_doctor", start_parameter_services=False, enable_rosout=False)
    try:
        with Writer(Path(folder), version=8, storage_plugin=StoragePlugin.MCAP) as writer:
            Snapshot(node, writer, clouds).take(float(seconds))
    finally:
        node.destroy_node()
        rclpy.try_shutdown()


if __name__ == "__main__":
    record(*sys.argv[1:])
