"""Honest faults: peers with a wrong pose, a wrong clock or a slow link."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from random import Random

import numpy as np

from prbi_ros.attacks.false_world import Cloud
from prbi_ros.errors import PrbiError
from prbi_ros.evaluation.config import FaultConfig
from prbi_ros.geometry.poses import Array, pose_from_euler
from prbi_ros.perception.codec import pack
from prbi_ros.perception.model import PerceptionModel
from prbi_ros.perception.packet import FeaturePacket

_WANDER_S = 5.0
"""The correlation time of a pose error."""
_JITTER_NS = 5_000_000
"""Recorded frames are not evenly spaced, and one that is this much early must not miss its turn."""


class Faults:
    """`misplaced` is what the encoders make of wrong poses, and `delivered` what then arrives."""

    def __init__(
        self,
        config: FaultConfig,
        vehicle_ids: Sequence[str],
        attackers: Collection[str],
        frames: int,
        seed: int,
    ) -> None:
        """The ego is the first vehicle. A fault of one peer falls on an honest one if it can."""
        self._config, self._peers, self._jump_frame = config, list(vehicle_ids[1:]), frames // 2
        rng = Random(f"faults {seed}")
        honest = [v for v in self._peers if v not in attackers]
        self.unlucky = rng.choice(honest or self._peers or [""])
        self._jump_heading = rng.uniform(0, 2 * math.pi)
        self._rng = np.random.default_rng(rng.getrandbits(64))
        self._wander = np.zeros((len(self._peers), 3))
        self._last_ns: int | None = None
        self._on_the_way = {v: deque[tuple[int, FeaturePacket, Cloud]]() for v in self._peers}

    def pose_errors(self, index: int, stamp_ns: int) -> dict[str, list[float]]:
        """Return the x, y and yaw errors of the peers that have any. Call it for every frame."""
        elapsed_s = math.inf if self._last_ns is None else abs(stamp_ns - self._last_ns) / 1e9
        self._last_ns, kept = stamp_ns, math.exp(-elapsed_s / _WANDER_S)
        # A Gauss-Markov process, whose spread is the same from the first frame on.
        noise = self._rng.standard_normal(self._wander.shape)
        self._wander = kept * self._wander + math.sqrt(1 - kept**2) * noise
        errors = self._wander * self._config.pose_error * (1, 1, math.radians(1))
        if self._peers and index >= self._jump_frame:
            jump = math.cos(self._jump_heading), math.sin(self._jump_heading)
            errors[self._peers.index(self.unlucky), :2] += self._config.jump_m * np.array(jump)
        return {v: e.tolist() for v, e in zip(self._peers, errors, strict=True) if e.any()}

    def delivered(
        self, stamp_ns: int, packets: Mapping[str, FeaturePacket], cloud: Cloud
    ) -> tuple[dict[str, FeaturePacket], Cloud]:
        """Return each peer's newest packet that is due, and their clouds. Call it for every frame.

        A packet is due when it has arrived, and the ego's clock has reached its stamp.
        """
        arrived, clouds = dict(packets), {}
        for v, queue in self._on_the_way.items():
            error_ns = round(1e6 * self._config.stamp_error_ms) if v == self.unlucky else 0
            delay_ns = max(error_ns, round(1e6 * self._config.latency_ms))
            if not delay_ns:
                continue
            if queue and queue[-1][0] > stamp_ns + delay_ns:  # a recording that loops
                queue.clear()
            if packet := arrived.pop(v, None):
                stamped = replace(packet, stamp_ns=packet.stamp_ns + error_ns)
                queue.append((stamp_ns + delay_ns, stamped, cloud))
            while queue and queue[0][0] <= stamp_ns + _JITTER_NS:
                _, arrived[v], clouds[v] = queue.popleft()
        return arrived, lambda v: clouds.get(v, cloud)(v)


def misplaced(
    model: PerceptionModel, packet: FeaturePacket, points: Array | None, error: Sequence[float]
) -> FeaturePacket:
    """Encode a sweep again, as a vehicle does whose pose is off by x, y and yaw."""
    if points is None:
        raise PrbiError(
            f"a wrong pose goes into the encoder with the cloud, but {packet.vehicle_id} has only "
            "recorded features. If the bag has its clouds, add --set source.bag.input=clouds"
        )
    pose = packet.map_from_lidar.copy()
    pose[:3, :3] = pose_from_euler(0, 0, yaw=error[2])[:3, :3] @ pose[:3, :3]
    pose[:2, 3] += error[:2]
    features = model.message(points, pose)
    return pack(features, model.spec, packet.vehicle_id, packet.stamp_ns, packet.sequence)
