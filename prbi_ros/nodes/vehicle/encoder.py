"""The node on every vehicle: a LiDAR sweep and its pose in, a feature map out."""

from __future__ import annotations

import sys
import time
from collections import Counter
from dataclasses import replace
from pkgutil import resolve_name
from typing import Any

import numpy as np
from rclpy.node import Node

from prbi_ros.errors import PrbiError
from prbi_ros.link.encoder_config import EncoderConfig
from prbi_ros.link.messages import intensity_of, no_sweep
from prbi_ros.link.topics import checked_vehicle_id, features_topic
from prbi_ros.msg import BevFeature
from prbi_ros.nodes import convert
from prbi_ros.nodes.params import declare_settings
from prbi_ros.nodes.running import run_node
from prbi_ros.nodes.vehicle.diagnostics import Diagnostics, Health
from prbi_ros.nodes.vehicle.sweeps import LiveSweeps, Placed, Sweeps
from prbi_ros.perception.codec import pack
from prbi_ros.perception.intensity import joined
from prbi_ros.perception.loading import load_model

_LOCKSTEP_SWEEPS = "prbi_ros.nodes.replay.lockstep_sweeps:LockstepSweeps"


class EncoderNode(Node):
    """Publishes one `BevFeature` a sweep, and the pose alone while there is no usable sweep."""

    def __init__(self, **options: Any) -> None:
        super().__init__("encoder", **options)
        config = declare_settings(self, EncoderConfig())
        self._id = checked_vehicle_id("vehicle_id", config.vehicle_id or self.get_namespace()[1:])
        self._model = load_model(config.model)
        self._model.message(np.empty((0, 3), np.float32), np.eye(4))  # the first call is slow
        self._sequence = 0
        self._period: Counter[str] = Counter()
        self._slowest_ms = 0.0
        self._refusal = ""

        kind = resolve_name(_LOCKSTEP_SWEEPS) if config.lockstep else LiveSweeps
        self._sweeps: Sweeps = kind(self, config, self._id, self._send)
        topic = features_topic(self._id)
        self._publisher = self.create_publisher(BevFeature, topic, self._sweeps.qos)
        Diagnostics(self, self._id, self._health, log=self._sweeps.logs)

    def _send(self, sweep: Placed) -> None:
        started_s = time.monotonic()
        packet = no_sweep(self._id, sweep.stamp_ns, sweep.map_from_lidar)
        if (points := sweep.points) is not None:
            if self._model.needs_intensity:
                points = joined(points, intensity_of(sweep.cloud))
            try:
                features = self._model.message(points, sweep.map_from_lidar)
            except PrbiError as error:
                self._refusal = f"the model refused a sweep: {error}"
            else:
                packet = pack(features, self._model.spec, self._id, sweep.stamp_ns, 0)
                self._period["sweeps"] += 1
        numbered = replace(packet, sequence=self._sequence)
        self._publisher.publish(convert.feature_message(numbered, sweep.map_frame))
        self._sequence += 1
        self._period["bytes"] += len(packet.coverage) + len(packet.payload)
        self._slowest_ms = max(self._slowest_ms, (time.monotonic() - started_s) * 1e3)

    def _health(self, period_s: float) -> Health:
        health = self._sweeps.health()
        health.values = {
            "rate_hz": self._period["sweeps"] / period_s,
            "encode_ms": self._slowest_ms,
            "sent_kB_per_s": self._period["bytes"] / period_s / 1e3,
            "sent": self._sequence,
            "model_id": self._model.spec.model_id,
            **health.values,
        }
        if self._refusal:
            health.errors.append(self._refusal)
        self._period.clear()
        self._slowest_ms, self._refusal = 0.0, ""
        return health


def main() -> int:
    """Run the node."""
    return run_node(EncoderNode)


if __name__ == "__main__":
    sys.exit(main())
