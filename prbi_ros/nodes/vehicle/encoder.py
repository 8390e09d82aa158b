"""The node on every vehicle: a LiDAR sweep and a pose in, a feature map out."""

from __future__ import annotations

import sys
import time
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import Array
from prbi_ros.link.encoder_config import EncoderConfig
from prbi_ros.link.messages import stamp_of
from prbi_ros.link.topics import checked_vehicle_id, features_topic
from prbi_ros.msg import BevFeature
from prbi_ros.nodes import convert, qos
from prbi_ros.nodes.compat import read_xyz
from prbi_ros.nodes.params import declare_settings
from prbi_ros.nodes.running import run_node
from prbi_ros.nodes.vehicle.diagnostics import Diagnostics, Health
from prbi_ros.nodes.vehicle.inputs import POSE_TYPES, SILENCE_S, Input
from prbi_ros.nodes.vehicle.pairing import Pairing
from prbi_ros.perception.codec import pack
from prbi_ros.perception.loading import load_model
from prbi_ros.perception.packet import FeaturePacket

_LIDAR_TIMEOUT_NS = 300_000_000
_NOTICE_PERIOD_NS = 95_000_000


class EncoderNode(Node):
    """Publishes one `BevFeature` a sweep, and the pose alone while the LiDAR is silent."""

    def __init__(self, **options: Any) -> None:
        super().__init__("encoder", **options)
        config = self._config = declare_settings(self, EncoderConfig())
        self._id = checked_vehicle_id("vehicle_id", config.vehicle_id or self.get_namespace()[1:])
        self._model = load_model(config.model)
        self._model.message(np.empty((0, 3), np.float32), np.eye(4))  # torch's first call is slow
        self._body_from_lidar = config.mounting.body_from_lidar()
        self._pairing = Pairing(self._encode, config.max_pose_gap_ms / 1e3)
        self._sequence = 0
        self._notice_due_ns: int | None = None
        self._paired_s = time.monotonic()
        self._period: Counter[str] = Counter()
        self._slowest_ms = self._busy_until_s = 0.0
        self._refusal = ""

        lockstep = config.lockstep
        self._publisher = self.create_publisher(
            BevFeature, features_topic(self._id), qos.LOCKSTEP if lockstep else qos.RELIABLE
        )
        self._inputs = (
            Input(self, "~/input/pointcloud", [PointCloud2], self._pairing.add_cloud, 3, lockstep),
            Input(self, "~/input/pose", POSE_TYPES, self._on_pose, 50, lockstep),
        )
        Diagnostics(self, self._id, self._health, log=not lockstep)

    def _encode(self, cloud: PointCloud2, map_from_body: Array, map_frame: str) -> None:
        self._paired_s = time.monotonic()
        self._notice_due_ns = None
        stamp_ns, map_from_lidar = stamp_of(cloud), self._lidar(map_from_body)
        # When the processor cannot keep up, old sweeps give way, or every sweep would be late.
        superseded = stamp_ns != self._pairing.cloud_ns and not self._config.lockstep
        if superseded and self._paired_s < self._busy_until_s:
            self._period["skipped"] += 1
            return
        try:
            features = self._model.message(read_xyz(cloud), map_from_lidar)
        except PrbiError as error:
            self._refusal = f"{self._inputs[0].topic}: {error}"
            self._send(convert.no_sweep(self._id, stamp_ns, map_from_lidar), map_frame)
        else:
            self._send(pack(features, self._model.spec, self._id, stamp_ns, 0), map_frame)
            self._period["sweeps"] += 1
        took_s = time.monotonic() - self._paired_s
        self._busy_until_s = time.monotonic() + took_s
        self._slowest_ms = max(self._slowest_ms, took_s * 1e3)

    def _on_pose(self, message: Any) -> None:
        try:
            map_from_body = self._pairing.add_pose(message)
        except PrbiError as error:
            self._refusal = f"{self._inputs[1].topic}: {error}"
            return
        if self._config.lockstep:
            return
        # Silence is measured on the poses' stamps, so a paused bag is not a failed LiDAR.
        stamp_ns, due_ns = stamp_of(message), self._notice_due_ns
        if due_ns is None or stamp_ns < due_ns - 2 * _LIDAR_TIMEOUT_NS:
            self._notice_due_ns = stamp_ns + _LIDAR_TIMEOUT_NS
        elif stamp_ns >= due_ns:
            self._notice_due_ns = stamp_ns + _NOTICE_PERIOD_NS
            notice = convert.no_sweep(self._id, stamp_ns, self._lidar(map_from_body))
            self._send(notice, message.header.frame_id)

    def _lidar(self, map_from_body: Array) -> Array:
        return map_from_body @ self._body_from_lidar

    def _send(self, packet: FeaturePacket, map_frame: str) -> None:
        numbered = replace(packet, sequence=self._sequence)
        self._publisher.publish(convert.feature_message(numbered, map_frame))
        self._sequence += 1
        self._period["bytes"] += len(packet.coverage) + len(packet.payload)

    def _health(self, period_s: float) -> Health:
        health = Health(
            {
                "rate_hz": self._period["sweeps"] / period_s,
                "encode_ms": self._slowest_ms,
                "sent_kB_per_s": self._period["bytes"] / period_s / 1e3,
                "clouds": self._inputs[0].received,
                "poses": self._inputs[1].received,
                "sent": self._sequence,
                "model_id": self._model.spec.model_id,
            },
            errors=[silence for source in self._inputs if (silence := source.silence())],
            warnings=[crowding for source in self._inputs if (crowding := source.crowding())],
        )
        cloud_ns, pose_ns = self._pairing.cloud_ns, self._pairing.pose_ns
        unpaired = time.monotonic() - self._paired_s > SILENCE_S
        if self._refusal:
            health.errors.append(self._refusal)
        elif unpaired and not health.errors and cloud_ns is not None and pose_ns is not None:
            health.errors.append(
                f"clouds and poses arrive but do not pair: the clouds' stamps are "
                f"{(cloud_ns - pose_ns) / 1e9:+.3f} s from the poses'. Put the LiDAR on the "
                "same clock, or raise max_pose_gap_ms"
            )
        if skipped := self._period["skipped"]:
            health.warnings.append(f"too slow for the LiDAR: skipped {skipped} sweeps")
        self._period.clear()
        self._slowest_ms, self._refusal = 0.0, ""
        return health


def main() -> int:
    """Run the node."""
    return run_node(EncoderNode)


if __name__ == "__main__":
    sys.exit(main())
