"""A vehicle's sensors, as the encoder needs them: sweeps that are placed and make sense."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile
from sensor_msgs.msg import PointCloud2

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import Array
from prbi_ros.link.encoder_config import EncoderConfig
from prbi_ros.link.locator import Locator, Placement
from prbi_ros.link.messages import stamp_of
from prbi_ros.link.sweep_check import inspect_sweep
from prbi_ros.link.track import Reach, TransformError
from prbi_ros.link.transforms import LIVE_KEPT_NS
from prbi_ros.nodes import qos
from prbi_ros.nodes.compat import read_xyz
from prbi_ros.nodes.vehicle.diagnostics import Health
from prbi_ros.nodes.vehicle.inputs import POSE_TYPES, Input
from prbi_ros.nodes.vehicle.pairing import Pairing
from prbi_ros.nodes.vehicle.tf import TfListener

CLOUD_TOPIC, POSE_TOPIC = "~/input/pointcloud", "~/input/pose"
_LIDAR_TIMEOUT_NS = 300_000_000
_NOTICE_PERIOD_NS = 95_000_000
_RETRY_S = 0.25
_REMEDIES = {
    "sparse": ". Publish poses at least as often as the LiDAR sweeps, or raise max_pose_gap_ms to "
    "carry the motion on from older ones, which is wrong while the vehicle brakes or turns",
    "apart": ". Put the LiDAR and the localisation on one clock",
    "unplaced": ". Start the localisation, name its topic in `pose`, or, for a LiDAR that stands "
    "still, name the root of its tf in map_frame",
}


class Placed(NamedTuple):
    """A sweep to encode. Without points, the news that there is none to be had."""

    stamp_ns: int
    map_frame: str
    map_from_lidar: Array
    points: Array | None = None
    cloud: PointCloud2 | None = None
    """The message of these points, in their order, for its other fields."""


class Sweeps(Protocol):
    """Made as `Sweeps(node, config, vehicle_id, on_sweep)`. Replay has its own."""

    qos: QoSProfile
    """Of the features."""
    logs: bool
    """Whether problems go to the log, besides /diagnostics."""

    def health(self) -> Health:
        """Report on the time since the last call."""


class LiveSweeps:
    """Reads the cloud, the pose topic and tf. Every cloud that is not passed on is counted."""

    qos = qos.RELIABLE
    logs = True

    def __init__(
        self, node: Node, config: EncoderConfig, vehicle_id: str, on_sweep: Callable[[Placed], None]
    ) -> None:
        self._node, self._on_sweep = node, on_sweep
        self._clouds = Input(node, CLOUD_TOPIC, [PointCloud2], self._on_cloud, 3)
        self._poses = Input(node, POSE_TOPIC, POSE_TYPES, self._on_pose, 50)
        self._tf = TfListener(node, self._on_news, [self._clouds.topic, self._poses.topic])
        gap_ns = config.max_pose_gap_ms * 1e6
        frames, reach = config.frames(vehicle_id), Reach(gap_ns, gap_ns)
        self._locator = Locator(self._tf.tree, frames, reach, self._poses.topic, LIVE_KEPT_NS)
        self._pairing = Pairing(
            self._locator,
            self._on_placed,
            self._drop,
            lambda p: self._tf.is_starting(not p.is_mounted),
        )
        node.create_timer(
            _RETRY_S, self._pairing.retry, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        self._cloud_frame = ""
        self._notice_due_ns: int | None = None
        self._busy_until_s = 0.0
        self._found: dict[str, object] = {}
        self._dropped: Counter[str] = Counter()
        self._period: Counter[str] = Counter()
        self._passed = 0
        self._reasons: dict[str, str] = {}
        self._doubts: dict[str, tuple[str, ...]] = {}
        self._refusal = ""

    def health(self) -> Health:
        """Report on the time since the last call. Losing most sweeps is an error."""
        counts = {"clouds": self._clouds.received, "poses": self._poses.received}
        dropped = {f"dropped.{cause}": count for cause, count in sorted(self._dropped.items())}
        inputs = {
            "cloud_topic": self._clouds.topic,
            "pose_topic": self._poses.topic if self._poses.received else "",
            "pose_rate_hz": max(
                (track.rate_hz() for track in self._locator.sources()), default=0.0
            ),
        }
        health = Health({**counts, **inputs, **self._found, **dropped})
        silent = [self._clouds.silence(), self._needs_pose_topic() and self._poses.silence()]
        health.errors += [silence for silence in (*silent, self._refusal) if silence]
        total = self._passed + self._period.total()
        for cause, count in self._period.items():
            is_error = cause not in ("busy", "starting") and 2 * self._passed < total
            problem = f"dropped {count} of {total} sweeps: {self._reasons[cause]}"
            (health.errors if is_error else health.warnings).append(problem)
        crowded = (source.crowding() for source in (self._clouds, self._poses))
        health.warnings += [*filter(None, crowded), *self._tf.refusals()]
        health.warnings += [doubt for doubts in self._doubts.values() for doubt in doubts]
        self._period.clear()
        self._passed, self._refusal = 0, ""
        return health

    def _needs_pose_topic(self) -> bool:
        if self._passed:
            return False
        try:
            self._locator.sweep(self._cloud_frame, self._locator.newest_ns() or 0)
        except TransformError:
            return True
        return bool(self._poses.received)

    def _now_ns(self) -> int:
        return int(self._node.get_clock().now().nanoseconds)

    def _on_cloud(self, cloud: PointCloud2) -> None:
        self._cloud_frame, stamp_ns = cloud.header.frame_id, stamp_of(cloud)
        unstamped = f"{self._clouds.topic} has no stamps, so the time of arrival is used"
        self._doubts["stamp"] = () if stamp_ns else (unstamped,)
        self._pairing.add(cloud, stamp_ns or self._now_ns())

    def _on_pose(self, message: Any) -> None:
        try:
            self._locator.add_pose(message, stamp_of(message) or self._now_ns())
        except PrbiError as error:
            self._refusal = f"{self._poses.topic}: {error}"
        else:
            self._on_news()

    def _on_news(self) -> None:
        """Keep the pose on the air while the LiDAR is silent."""
        self._pairing.retry()
        # Silence is measured on the poses' stamps, so a paused bag is not a failed LiDAR.
        stamp_ns, due_ns = self._locator.newest_ns(), self._notice_due_ns
        if stamp_ns is None:
            return
        if due_ns is None or stamp_ns < due_ns - 2 * _LIDAR_TIMEOUT_NS:
            self._notice_due_ns = stamp_ns + _LIDAR_TIMEOUT_NS
        elif stamp_ns >= due_ns:
            self._notice_due_ns = stamp_ns + _NOTICE_PERIOD_NS
            with suppress(TransformError):
                placement = self._locator.sweep(self._cloud_frame, stamp_ns)
                self._on_sweep(Placed(stamp_ns, placement.map_frame, placement.pose))

    def _on_placed(self, cloud: PointCloud2, stamp_ns: int, placement: Placement) -> None:
        self._notice_due_ns, started_s = None, time.monotonic()
        # When the processor cannot keep up, old sweeps give way, or every sweep would be late.
        if stamp_ns != self._pairing.cloud_ns and started_s < self._busy_until_s:
            self._drop("busy", "the encoder is too slow for the LiDAR")
            return
        self._found["frames"], self._doubts["frames"] = placement.route, placement.doubts
        points = self._checked(cloud, placement)
        self._on_sweep(Placed(stamp_ns, placement.map_frame, placement.pose, points, cloud))
        self._busy_until_s = 2 * time.monotonic() - started_s

    def _checked(self, cloud: PointCloud2, placement: Placement) -> Array | None:
        try:
            given = read_xyz(cloud)
        except PrbiError as error:
            self._drop("layout", f"{self._clouds.topic}: {error}")
            return None
        points = placement.in_lidar(given)
        found = inspect_sweep(points, placement.pose)
        if found.fault and points is not given:
            as_given = inspect_sweep(given, placement.pose)
            if not as_given.fault:
                remark = (
                    f"the cloud's frame_id is {cloud.header.frame_id!r}, but its points are around "
                    "the LiDAR, and are taken so. Have the driver name the LiDAR's frame"
                )
                points, found = given, replace(as_given, remark=remark)
        self._found |= {"height_m": found.height_m, "tilt_deg": found.tilt_deg}
        self._doubts["road"] = (found.remark,) if found.remark and not found.fault else ()
        if found.fault:
            self._drop(found.fault, found.remark)
            return None
        self._passed += 1
        return points

    def _drop(self, cause: str, why: str) -> None:
        self._dropped[cause] += 1
        self._period[cause] += 1
        self._reasons[cause] = why + _REMEDIES.get(cause, "")
