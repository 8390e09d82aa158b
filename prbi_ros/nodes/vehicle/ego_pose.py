"""The ego's own localisation, so that a lying encoder cannot move the area that is fused."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rclpy.node import Node

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import Array
from prbi_ros.link.clock import rewound
from prbi_ros.link.collection import Collected
from prbi_ros.link.config import FusionConfig
from prbi_ros.link.messages import pose_in, pose_of, stamp_of
from prbi_ros.link.pose_history import PoseHistory
from prbi_ros.nodes.vehicle.inputs import POSE_TYPES, Input

_TOPIC = "~/input/pose"
_STALE_NS = 300_000_000


class EgoPose:
    """Places each frame at the localised pose. Without one, the ego's features place it."""

    def __init__(self, node: Node, config: FusionConfig, on_pose: Callable[[], None]) -> None:
        """In lockstep a frame waits for its pose if the topic is remapped, hence `on_pose`."""
        self._map_frame, self._on_pose = config.map_frame, on_pose
        self._history = PoseHistory()
        self._newest_ns: int | None = None
        self._frames: deque[Collected] = deque()
        self._poses: deque[Array] = deque()
        self.in_use = False
        """Whether the last frame was placed by it."""
        topic = Input(node, _TOPIC, POSE_TYPES, self._receive, 50, config.lockstep).topic
        self._waits = config.lockstep and topic != node.resolve_topic_name(_TOPIC, only_expand=True)

    def placed(self, frames: list[Collected]) -> list[Collected]:
        """Take frames that are due, and return those that no longer wait for their pose."""
        self._frames += frames
        placed = []
        while self._frames and (self._poses or not self._waits):
            frame = self._frames.popleft()
            pose = self._poses.popleft() if self._waits else self._at(frame.stamp_ns)
            self.in_use = pose is not None
            placed.append(frame if pose is None else replace(frame, map_from_ego=pose))
        return placed

    def _at(self, stamp_ns: int) -> Array | None:
        if self._newest_ns is None or stamp_ns - self._newest_ns > _STALE_NS:
            return None
        return self._history.at(stamp_ns) if self._history.reaches_back_to(stamp_ns) else None

    def _receive(self, message: Any) -> None:
        try:
            pose, stamp_ns = pose_of(pose_in(message)), stamp_of(message)
        except PrbiError:
            return  # the ego's encoder reads the same pose, and reports it
        if self._waits:
            self._poses.append(pose)
            self._on_pose()
        elif message.header.frame_id == self._map_frame:
            if rewound(self._newest_ns, stamp_ns):
                self._history = PoseHistory()
            self._history.add(stamp_ns, pose)
            self._newest_ns = stamp_ns
