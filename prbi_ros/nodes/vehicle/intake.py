"""Where the fusion node's frames come from."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from rclpy.qos import QoSProfile
from sensor_msgs.msg import PointCloud2

from prbi_ros.errors import PacketError
from prbi_ros.link.admission import Drops
from prbi_ros.link.arrivals import Arrival, Collected
from prbi_ros.link.collection import DeadlineCollector
from prbi_ros.link.config import FusionConfig
from prbi_ros.link.track import TransformError
from prbi_ros.nodes import qos
from prbi_ros.nodes.vehicle.diagnostics import Health
from prbi_ros.nodes.vehicle.ego_clouds import CLOUD_TOPIC, EgoClouds
from prbi_ros.nodes.vehicle.ego_pose import EgoPose
from prbi_ros.nodes.vehicle.fleet import DiscoveringFleet, Fleet
from prbi_ros.nodes.vehicle.inputs import Input
from prbi_ros.nodes.vehicle.lifecycle import ManagedNode
from prbi_ros.perception.model import PerceptionModel


@dataclass(frozen=True)
class Wiring:
    """What an intake is given by the node."""

    node: ManagedNode
    config: FusionConfig
    model: PerceptionModel
    max_age_s: float
    drops: Drops
    on_frame: Callable[[Collected, float], None]
    """It also gets the time of the frame's sweep, on `time.monotonic`."""


class Intake(ABC):
    """Reads the inputs, and calls `on_frame` with each frame, placed and ready to defend."""

    output_profile: QoSProfile
    is_live: bool
    """Whether it keeps real time, and so can be attacked and can fall behind."""
    fleet: Fleet

    def __init__(self, wiring: Wiring) -> None:
        self._wiring, self._node, self._config = wiring, wiring.node, wiring.config
        self.clouds = None
        if wiring.model.needs_ego_points:
            self.clouds = EgoClouds(self._add, wiring.drops.add)

    @abstractmethod
    def configure(self, config: FusionConfig) -> None:
        """Adopt new settings, or raise a `PrbiError` and change nothing."""

    @abstractmethod
    def report(self, health: Health) -> None:
        """Add to the node's diagnostics."""

    @abstractmethod
    def _add(self, arrival: Arrival) -> None:
        """Take a message that lacks nothing."""

    def _on_arrival(self, arrival: Arrival) -> None:
        if self.clouds and arrival.vehicle_id == self._config.ego_id and arrival.features:
            self.clouds.hold(arrival)
        else:
            self._add(arrival)


class LiveIntake(Intake):
    """On a vehicle: messages may be lost, late or hostile, and the output must not wait."""

    output_profile, is_live = qos.RELIABLE, True

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        node, config, drops = wiring.node, wiring.config, wiring.drops
        self._collector = DeadlineCollector(
            config.ego_id, config.vehicles, config.timing, drops.add, wiring.max_age_s
        )
        self._pose = EgoPose(node, config, self._on_localised)
        self._withheld, self._why_withheld, self._owes_jump = 0, "", False
        self._timer = node.create_timer(0.1, self._close_frames)
        # Its turn comes after the messages that are already here, which so join the frame.
        self._soon = node.create_guard_condition(self._close_frames)
        self._cloud_input = self.clouds and Input(
            node, CLOUD_TOPIC, [PointCloud2], self._on_cloud, 3
        )
        self.fleet = DiscoveringFleet(node, config, wiring.model, drops, self._on_arrival)

    def configure(self, config: FusionConfig) -> None:
        self._config = config
        self.fleet.configure(config)
        self._collector.configure(config.vehicles, config.timing)

    def report(self, health: Health) -> None:
        self._pose.report(health)
        offset_s = (self._collector.time.offset_ns or 0) / 1e9
        health.values = {**health.values, "withheld": self._withheld, "clock_offset_s": offset_s}
        if self._why_withheld:
            health.errors.append(self._why_withheld)
            self._why_withheld = ""
        if error_ns := self._collector.ego_clock_error_ns:
            health.errors.append(
                f"the ego's features are stamped {error_ns / 1e9:+.2f} s from the time: its "
                "encoder lies, its LiDAR is on another clock, or it is too slow for "
                "timing.ego_timeout_ms"
            )
        if self._now_ns() == 0:
            health.warnings.append("use_sim_time is set, but nothing has come on /clock")
        if self._cloud_input and (silence := self._cloud_input.silence()):
            health.errors.append(f"this model needs the ego's cloud, and there is {silence}")

    def _now_ns(self) -> int:
        return int(self._node.get_clock().now().nanoseconds)

    def _on_localised(self, stamp_ns: int) -> None:
        self._collector.add_localisation(stamp_ns, self._now_ns())

    def _on_cloud(self, cloud: Any) -> None:
        assert self.clouds is not None
        self.clouds.add(cloud, self._pose.map_from_cloud(cloud))

    def _add(self, arrival: Arrival) -> None:
        if not self._node.is_active:
            error = PacketError("inactive", "the node's lifecycle state is not active")
            self._wiring.drops.add(arrival.vehicle_id, error)
            return
        self._collector.add(replace(arrival, arrived_ns=self._now_ns()))
        if arrival.vehicle_id == self._config.ego_id or self._config.timing.deadline_ms:
            self._soon.trigger()

    def _close_frames(self) -> None:
        now_s, now_ns = time.monotonic(), self._now_ns()
        for frame in self._collector.due(now_ns):
            age_s = max(self._collector.time.at(now_ns) - frame.stamp_ns, 0) / 1e9
            self._owes_jump |= frame.after_jump
            if self._node.is_active and (placed := self._placed(frame)):
                self._wiring.on_frame(replace(placed, after_jump=self._owes_jump), now_s - age_s)
                self._owes_jump = False
        # Set for the next deadline, because a fast timer would cost rclpy a tenth of a core.
        self._timer.timer_period_ns = self._collector.wait_ns(self._now_ns())
        self._timer.reset()

    def _placed(self, frame: Collected) -> Collected | None:
        try:
            frame = self._pose.placed(frame)
        except TransformError as error:
            self._withheld += 1
            self._why_withheld = f"no output in output_frame {self._config.output_frame!r}: {error}"
            return None
        frame.drop_distant(self._config.limits.max_distance_m, self._wiring.drops.add)
        return self.clouds.joined(frame, self._config.ego_id) if self.clouds else frame
