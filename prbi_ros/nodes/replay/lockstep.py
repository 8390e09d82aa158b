"""Gathers one message a topic into a frame, for nodes that must not miss any."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from prbi_ros.geometry.poses import Array
from prbi_ros.graph.config import PlanConfig
from prbi_ros.link import topics
from prbi_ros.link.messages import intensity_of, usable_packet
from prbi_ros.msg import BevFeature
from prbi_ros.nodes.compat import read_xyz
from prbi_ros.nodes.qos import LOCKSTEP
from prbi_ros.perception.intensity import joined
from prbi_ros.perception.packet import FeaturePacket

Messages = Mapping[str, Any]
"""One frame's messages by topic."""


class Lockstep:
    """Calls `on_frame(index, messages)` each time every expected topic has spoken."""

    def __init__(self, node: Node, on_frame: Callable[[int, Messages], None]) -> None:
        self._node, self._on_frame = node, on_frame
        self._queues: dict[str, deque[Any]] = {}
        self._only_with: dict[str, str] = {}
        self._index = 0

    def expect(self, kind: type, topic: str, only_with: str = "") -> None:
        """Wait for `topic` in every frame, or in those where the features `only_with` are there."""
        self._queues[topic] = deque()
        if only_with:
            self._only_with[topic] = only_with
        self._node.create_subscription(
            kind, topic, lambda message: self._receive(topic, message), LOCKSTEP
        )

    def expect_features(self, plan: PlanConfig, topic_of: Callable[[str], str]) -> None:
        """Wait for every vehicle's features, or its word that it has none."""
        for vehicle_id in plan.vehicles:
            self.expect(BevFeature, topic_of(vehicle_id))

    def expect_clouds(
        self, plan: PlanConfig, topic_of: Callable[[str], str], only: str = ""
    ) -> None:
        """Wait for the cloud of each vehicle that has one, as its features on `topic_of` tell."""
        for vehicle_id in plan.encoded:
            if only in ("", vehicle_id):
                self.expect(PointCloud2, topics.cloud(vehicle_id), topic_of(vehicle_id))

    def _due(self) -> list[str]:
        absent = {
            topic
            for topic, features in self._only_with.items()
            if self._queues[features] and not self._queues[features][0].encoding
        }
        return [topic for topic in self._queues if topic not in absent]

    def _receive(self, topic: str, message: Any) -> None:
        self._queues[topic].append(message)
        while all(self._queues[topic] for topic in self._due()):
            messages = {topic: self._queues[topic].popleft() for topic in self._due()}
            self._index += 1
            self._on_frame(self._index - 1, messages)


def packets_in(
    messages: Messages, plan: PlanConfig, topic_of: Callable[[str], str]
) -> dict[str, FeaturePacket]:
    """Return the packet of each vehicle that sent one with a pose."""
    packets = {v: usable_packet(messages[topic_of(v)]) for v in plan.vehicles}
    return {v: packet for v, packet in packets.items() if packet}


def cloud_in(messages: Messages, vehicle_id: str, intensity: bool = False) -> Array | None:
    """Return a vehicle's cloud, if the frame has it."""
    cloud = messages.get(topics.cloud(vehicle_id))
    if cloud is None:
        return None
    return joined(read_xyz(cloud), intensity_of(cloud) if intensity else None)
