"""The fusion node's inputs in a replay: nothing is lost and no clock is read, so it is exact."""

from __future__ import annotations

import time
from collections import deque
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile
from sensor_msgs.msg import PointCloud2

from prbi_ros.errors import PacketError
from prbi_ros.geometry.poses import Array
from prbi_ros.link.admission import Sender
from prbi_ros.link.arrivals import Arrival, Collected
from prbi_ros.link.clock import rewound
from prbi_ros.link.config import FusionConfig
from prbi_ros.link.messages import pose_in, pose_of, stamp_of
from prbi_ros.msg import BevFeature
from prbi_ros.nodes.qos import LOCKSTEP
from prbi_ros.nodes.vehicle.diagnostics import Health
from prbi_ros.nodes.vehicle.ego_clouds import CLOUD_TOPIC
from prbi_ros.nodes.vehicle.ego_pose import POSE_TOPIC
from prbi_ros.nodes.vehicle.fleet import Fleet
from prbi_ros.nodes.vehicle.intake import Intake, Wiring
from prbi_ros.settings.base import SettingError


class _LockstepFleet(Fleet):
    def _profile(self, vehicle_id: str) -> QoSProfile:
        return LOCKSTEP

    def _charge(self, sender: Sender, now_s: float) -> None:
        """A replay runs as fast as it can."""

    def _refuse(self, vehicle_id: str, message: BevFeature | None, error: PacketError) -> None:
        """A dropped message still takes its turn, or the replay would wait for ever."""
        super()._refuse(vehicle_id, message, error)
        message = message or BevFeature()
        pose = _usable(message.pose)
        pose = np.eye(4) if pose is None else pose
        self._on_arrival(Arrival(vehicle_id, stamp_of(message), 0, pose, None))


class LockstepIntake(Intake):
    """A frame is the next message of every vehicle, and the next pose if that topic is remapped."""

    output_profile, is_live = LOCKSTEP, False

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        node, config = wiring.node, wiring.config
        if config.output_frame not in ("", config.map_frame) or not config.autostart:
            raise SettingError("lockstep", "a replay takes no output_frame, and needs autostart")
        vehicles = (config.ego_id, *config.vehicles)
        self._turns: dict[str, deque[Arrival]] = {v: deque() for v in vehicles}
        self._poses: deque[Any] | None = None
        self._last_ns: int | None = None
        unmapped = node.resolve_topic_name(POSE_TOPIC, only_expand=True)
        if node.resolve_topic_name(POSE_TOPIC) != unmapped:
            self._poses = deque()
            node.create_subscription(Odometry, POSE_TOPIC, self._on_pose, LOCKSTEP)
        if self.clouds:
            node.create_subscription(PointCloud2, CLOUD_TOPIC, self._on_cloud, LOCKSTEP)
        self.fleet = _LockstepFleet(node, config, wiring.model, wiring.drops, self._on_arrival)

    def configure(self, config: FusionConfig) -> None:
        if config.vehicles != self._config.vehicles:
            raise SettingError("vehicles", "cannot change in lockstep")

    def report(self, health: Health) -> None:
        placed_by = "features" if self._poses is None else "localisation"
        health.values = {**health.values, "ego_pose": placed_by}

    def _on_cloud(self, cloud: PointCloud2) -> None:
        assert self.clouds is not None
        self.clouds.add(cloud)

    def _on_pose(self, message: Odometry) -> None:
        assert self._poses is not None
        self._poses.append(message)
        self._play()

    def _add(self, arrival: Arrival) -> None:
        self._turns[arrival.vehicle_id].append(arrival)
        self._play()

    def _play(self) -> None:
        ego_id = self._config.ego_id
        while all(self._turns.values()) and (self._poses is None or self._poses):
            turn = {v: queue.popleft() for v, queue in self._turns.items()}
            stamp_ns, pose = turn[ego_id].stamp_ns, turn[ego_id].map_from_lidar
            if self._poses:  # the localisation times and places the frame, as on a vehicle
                odometry = self._poses.popleft()
                stamp_ns, localised = stamp_of(odometry), _usable(pose_in(odometry))
                pose = pose if localised is None else localised
            frame = Collected(stamp_ns, pose, turn, rewound(self._last_ns, stamp_ns, in_order=True))
            self._last_ns = stamp_ns
            frame = self.clouds.joined(frame, ego_id) if self.clouds else frame
            self._wiring.on_frame(frame, time.monotonic())


def _usable(pose: Any) -> Array | None:
    try:
        return pose_of(pose)
    except PacketError:
        return None
