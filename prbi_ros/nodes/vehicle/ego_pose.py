"""The ego's own localisation, so that a lying encoder cannot move the area that is fused."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from rclpy.node import Node

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import Array, invert
from prbi_ros.link.arrivals import Collected
from prbi_ros.link.config import FusionConfig
from prbi_ros.link.locator import Frames, Locator, is_body
from prbi_ros.link.messages import stamp_of
from prbi_ros.link.track import Reach, TransformError
from prbi_ros.link.transforms import frame_name
from prbi_ros.nodes.vehicle.diagnostics import Health
from prbi_ros.nodes.vehicle.ego_clouds import CLOUD_TOPIC
from prbi_ros.nodes.vehicle.inputs import POSE_TYPES, Input
from prbi_ros.nodes.vehicle.tf import TfListener

POSE_TOPIC = "~/input/pose"
_REACH = Reach(between_ns=500_000_000, beyond_ns=300_000_000)
_FARTHEST_LIDAR_M = 15.0
"""From the body's origin, on the longest of vehicles."""


class EgoPose:
    """Places each frame by the pose topic or tf. Without either, the ego's features place it."""

    def __init__(self, node: Node, config: FusionConfig, on_time: Callable[[int], None]) -> None:
        """`on_time` is given the stamp of each new pose."""
        self._config, self._on_time = config, on_time
        topic = Input(node, POSE_TOPIC, POSE_TYPES, self._on_pose, 50).topic
        sensors = [topic, node.resolve_topic_name(CLOUD_TOPIC)]
        self._tree = TfListener(node, self._on_tf, sensors).tree
        frames = Frames(config.ego_id, config.map_frame, config.body_frame)
        self._locator = Locator(self._tree, frames, _REACH, topic, kept_ns=3_000_000_000)
        self._posed_frame = ""
        self._tf_ns = 0
        self._is_localised = False
        self._doubt = ""

    def placed(self, frame: Collected) -> Collected:
        """Add the ego's pose and the output's frame, or raise a `TransformError` for the latter."""
        self._is_localised, self._doubt = False, ""
        with suppress(TransformError):  # the ego's encoder has the same inputs, and reports it
            pose = self._locator.body(frame.stamp_ns).pose
            apart_m = math.dist(pose[:3, 3], frame.map_from_ego[:3, 3])
            if apart_m > _FARTHEST_LIDAR_M and self._config.ego_id in frame.features:
                self._doubt = (
                    f"the ego's features claim a pose {apart_m:.0f} m from its localisation: its "
                    "encoder lies, or the two nodes read different poses (see body_frame)"
                )
            frame, self._is_localised = replace(frame, map_from_ego=pose), True
        return replace(frame, output_from_map=self._output_from_map(frame.stamp_ns))

    def map_from_cloud(self, cloud: Any) -> Array | None:
        """Return the pose of a cloud's frame if that is fixed in the world, as `map` is."""
        with suppress(TransformError):
            placed = self._locator.sweep(cloud.header.frame_id, stamp_of(cloud))
            if placed.lidar_from_cloud is not None:
                return placed.pose @ placed.lidar_from_cloud
        return None

    def report(self, health: Health) -> None:
        """Say what placed the last frame."""
        placed_by = "localisation" if self._is_localised else "features"
        health.values = {**health.values, "ego_pose": placed_by}
        if self._doubt:
            health.warnings.append(self._doubt)

    def _output_from_map(self, stamp_ns: int) -> Array | None:
        output, map_frame = frame_name(self._config.output_frame), self._config.map_frame
        if output in ("", frame_name(map_frame)):
            return None
        if not self._tree.joins(output, map_frame) and self._is_on_vehicle(output):
            placed = self._locator.sweep(output, stamp_ns)  # by way of the pose topic
            if placed.is_mounted and placed.lidar_from_cloud is None:
                return invert(placed.pose)
        return self._tree.lookup(output, map_frame, stamp_ns, _REACH)

    def _is_on_vehicle(self, frame: str) -> bool:
        named = (self._posed_frame, frame_name(self._config.body_frame))
        return any(is_body(above) or above in named for above in self._tree.chain(frame))

    def _on_pose(self, message: Any) -> None:
        try:
            self._locator.add_pose(message)
        except PrbiError:
            return  # the ego's encoder reads the same pose, and reports it
        self._posed_frame = frame_name(getattr(message, "child_frame_id", ""))
        if stamp_ns := stamp_of(message):
            self._on_time(stamp_ns)

    def _on_tf(self) -> None:
        if self._locator.poses.stamps_ns:
            return
        if (stamp_ns := self._locator.newest_ns()) and stamp_ns != self._tf_ns:
            self._tf_ns = stamp_ns
            self._on_time(stamp_ns)
