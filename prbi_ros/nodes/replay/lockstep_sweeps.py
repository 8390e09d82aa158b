"""The encoder's input in a replay, where the source has placed and checked every sweep."""

from __future__ import annotations

from collections.abc import Callable

from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from prbi_ros.errors import PrbiError
from prbi_ros.link.encoder_config import EncoderConfig
from prbi_ros.link.messages import pose_in, pose_of, stamp_of
from prbi_ros.nodes.compat import read_xyz, synchronise
from prbi_ros.nodes.qos import LOCKSTEP
from prbi_ros.nodes.vehicle.diagnostics import Health
from prbi_ros.nodes.vehicle.sweeps import CLOUD_TOPIC, POSE_TOPIC, Placed

_QUEUE_SIZE = 300


class LockstepSweeps:
    """Loses no message and skips no sweep: each cloud waits for a pose of its own."""

    qos = LOCKSTEP
    logs = False

    def __init__(
        self, node: Node, config: EncoderConfig, vehicle_id: str, on_sweep: Callable[[Placed], None]
    ) -> None:
        self._on_sweep, self._body_from_lidar = on_sweep, config.mounting.body_from_lidar()
        self._errors: list[str] = []
        on_cloud, on_pose = synchronise(self._on_pair, _QUEUE_SIZE, config.max_pose_gap_ms / 1e3)
        node.create_subscription(PointCloud2, CLOUD_TOPIC, on_cloud, LOCKSTEP)
        node.create_subscription(Odometry, POSE_TOPIC, on_pose, LOCKSTEP)

    def health(self) -> Health:
        """Report what could not be read since the last call."""
        errors, self._errors = self._errors, []
        return Health({}, errors)

    def _on_pair(self, cloud: PointCloud2, odometry: Odometry) -> None:
        placed = Placed(stamp_of(cloud), odometry.header.frame_id, self._body_from_lidar)
        try:
            placed = placed._replace(
                map_from_lidar=pose_of(pose_in(odometry)) @ self._body_from_lidar
            )
            placed = placed._replace(points=read_xyz(cloud), cloud=cloud)
        except PrbiError as error:
            self._errors = [str(error)]
        self._on_sweep(placed)
