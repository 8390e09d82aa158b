"""Listens to tf."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from prbi_ros.link.transforms import LIVE_KEPT_NS, Edges, TransformTree, namespaces_of
from prbi_ros.nodes.tf_message import tf_message

_MOVING = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
"""Suits broadcasters of either kind."""
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_START_S = 3.0


class TfListener:
    """Keeps `tree` up to date from `tf` and `tf_static`, in each namespace around the node."""

    def __init__(
        self, node: Node, on_change: Callable[[], None] = lambda: None, beside: Iterable[str] = ()
    ) -> None:
        """The namespaces around the topics `beside` are read too, such as that of the cloud."""
        self._node, self._on_change = node, on_change
        self._started_s = time.monotonic()
        self._static_heard: dict[str, int] = {}
        names = [node.get_fully_qualified_name(), *beside]
        layers: dict[str, Edges] = {}
        self.topics: list[str] = []
        for namespace in sorted({n for name in names for n in namespaces_of(name)}, key=len):
            edges = layers.setdefault(
                node.resolve_topic_name(f"{namespace}/tf"), Edges(LIVE_KEPT_NS)
            )
            self._listen(f"{namespace}/tf", edges, static=False)
            self._listen(f"{namespace}/tf_static", edges, static=True)
        self.tree = TransformTree(layers.values())

    def is_starting(self, incomplete: bool) -> bool:
        """Say whether the node has just started, and transforms may still be on their way.

        They are if a static broadcaster is unheard, or there is any and the tree is `incomplete`.
        """
        if time.monotonic() > self._started_s + _START_S:
            return False
        count = self._node.count_publishers
        unheard = any(heard < count(topic) for topic, heard in self._static_heard.items())
        return unheard or (incomplete and any(map(count, self.topics)))

    def refusals(self) -> list[str]:
        """Return why transforms were left out since the last call."""
        found = [
            f"left out {e.refused} transforms: {e.refusal}" for e in self.tree.layers if e.refused
        ]
        for edges in self.tree.layers:
            edges.refused = 0
        return found

    def _listen(self, name: str, edges: Edges, static: bool) -> None:
        topic = self._node.resolve_topic_name(name)
        if topic in self.topics:  # as after the usual remapping of /tf to tf
            return
        self.topics.append(topic)
        if static:
            self._static_heard[topic] = 0
        receive = partial(self._receive, topic, edges, static)
        self._node.create_subscription(tf_message(), name, receive, _STATIC if static else _MOVING)

    def _receive(self, topic: str, edges: Edges, static: bool, message: Any) -> None:
        edges.add(message, static, self._node.get_clock().now().nanoseconds)
        if static:
            self._static_heard[topic] += 1
        self._on_change()
