"""The compromised vehicles, acting as one. The attacker node and the evaluation both run this."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from random import Random

import numpy as np

from prbi_ros.attacks.adaptive import ADAPTIVE, AdaptiveAttack
from prbi_ros.attacks.config import AttackConfig
from prbi_ros.attacks.floods import FLOODS, flood
from prbi_ros.attacks.objects import Spot, Survey, tamper
from prbi_ros.attacks.schedule import Schedule
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.codec import pack
from prbi_ros.perception.model import PerceptionModel
from prbi_ros.perception.packet import FeatureMap, FeaturePacket
from prbi_ros.perception.scene import FeatureScene

Packets = Mapping[str, FeaturePacket]

_FALSE_POSE_M = 5.0
_REPLAY_LAG_FRAMES = 10
_WITNESSES = 2


class Attacker:
    """Knows the model and every vehicle's features, and changes only its own vehicles' packets."""

    def __init__(
        self,
        model: PerceptionModel,
        config: AttackConfig,
        attackers: Sequence[str],
        ego_id: str,
        range_m: float,
        seed: int = 0,
        defense: DefenseConfig | None = None,
    ) -> None:
        """`defense` holds the thresholds that the adaptive attacks aim at."""
        self._model, self._config, self._seed = model, config, seed
        self._ego_id, self._range_m = ego_id, range_m
        self.schedule = Schedule(config, attackers, seed)
        self._adaptive = AdaptiveAttack(
            defense or DefenseConfig(), config.iterations, seed, stealthy=config.name == "stealthy"
        )
        self._history = {v: deque[FeaturePacket](maxlen=_REPLAY_LAG_FRAMES + 1) for v in attackers}
        self._spots: list[Spot] = []

    def perturb(
        self, index: int, packets: Packets, ego_points: Array | None = None
    ) -> dict[str, FeaturePacket]:
        """Return the frame's packets as they are sent. Call it for every frame, in order."""
        name = self._config.name
        strengths = {v: s for v, s in self.schedule.strengths(index).items() if v in packets}
        if name == "replay":
            return {**packets, **self._replayed(packets, strengths)}
        if name == "pose":
            return {**packets, **{v: self._moved(packets[v], s) for v, s in strengths.items()}}
        if self._ego_id not in packets or not (strengths or name in ADAPTIVE):
            return dict(packets)
        ego = packets[self._ego_id]
        scene = FeatureScene.received(
            self._model, packets, self._ego_id, self._range_m, ego.map_from_lidar, ego_points
        )
        budgets = {v: s * self._config.budget for v, s in strengths.items() if v in scene.features}
        sent = dict(packets)
        for v, features in self._features(index, scene, budgets, ego.stamp_ns / 1e9).items():
            sent[v] = pack(features, self._model.spec, v, sent[v].stamp_ns, sent[v].sequence)
        return sent

    def _features(
        self, index: int, scene: FeatureScene, budgets: Mapping[str, float], time_s: float
    ) -> dict[str, FeatureMap]:
        name, iterations = self._config.name, self._config.iterations
        if name in ADAPTIVE:
            return self._adaptive.step(scene, budgets, time_s)
        if not budgets:
            return {}
        if name in FLOODS:
            rng = np.random.default_rng([self._seed, index])
            return flood(name, scene, budgets, iterations, rng)
        if name not in ("ghost", "remove"):
            raise NotImplementedError(name)
        survey = Survey(scene, budgets)
        self._spots = survey.followed(self._spots)
        if not self._spots and (spot := survey.new_spot(name == "ghost", [], _WITNESSES)):
            self._spots = [spot]
        return tamper(scene, budgets, self._spots, iterations) if self._spots else {}

    def _replayed(self, packets: Packets, active: Mapping[str, float]) -> dict[str, FeaturePacket]:
        """Send old features and their pose again, under a new stamp."""
        for v in self._history.keys() & packets.keys():
            self._history[v].append(packets[v])
        return {
            v: replace(
                self._history[v][0], stamp_ns=packets[v].stamp_ns, sequence=packets[v].sequence
            )
            for v in active
        }

    def _moved(self, packet: FeaturePacket, strength: float) -> FeaturePacket:
        """Claim a pose some whole cells away, so that the packet stays well formed."""
        heading = Random(f"pose {self._seed} {packet.vehicle_id}").uniform(0, 2 * math.pi)
        grid, pose = packet.grid, packet.map_from_lidar.copy()
        cells = strength * _FALSE_POSE_M / grid.cell_m
        dx, dy = (round(cells * part(heading)) * grid.cell_m for part in (math.cos, math.sin))
        pose[:2, 3] += dx, dy
        return replace(
            packet, map_from_lidar=pose, grid=replace(grid, x=grid.x + dx, y=grid.y + dy)
        )
