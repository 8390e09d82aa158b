"""The compromised vehicles, acting as one. The attacker node and the evaluation both run this."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from random import Random

import numpy as np

from prbi_ros.attacks.adaptive import AdaptiveAttack, copied
from prbi_ros.attacks.claims import FeignedFault, moved, relisted, restamped
from prbi_ros.attacks.config import ADAPTIVE, FLOODS, AttackConfig
from prbi_ros.attacks.false_world import Cloud
from prbi_ros.attacks.floods import flood
from prbi_ros.attacks.lies import Lie
from prbi_ros.attacks.schedule import Schedule
from prbi_ros.attacks.single import SingleLie
from prbi_ros.attacks.survey import Survey
from prbi_ros.defense.base import Defense
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.defense.registry import make_defense
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.codec import max_payload_bytes, pack, unpack
from prbi_ros.perception.listing import with_list
from prbi_ros.perception.model import PerceptionModel, own_view
from prbi_ros.perception.packet import FeatureMap, FeaturePacket
from prbi_ros.perception.scene import FeatureScene
from prbi_ros.tracking.tracker import Tracker

Packets = Mapping[str, FeaturePacket]

_FALSE_POSE_M = 5.0
_REPLAY_LAG_FRAMES = 10


class Attacker:
    """Knows the model and what every vehicle senses, and changes only its own vehicles' packets."""

    def __init__(
        self,
        model: PerceptionModel,
        config: AttackConfig,
        attackers: Sequence[str],
        ego_id: str,
        range_m: float,
        seed: int = 0,
        defense: DefenseConfig | Defense | None = None,
    ) -> None:
        """The adaptive attacks aim at `defense`. They know its settings, but not its seed."""
        self._model, self._config, self._seed = model.for_attacks(), config, seed
        self._ego_id, self._range_m, self._spec = ego_id, range_m, model.spec
        if model.spec.message_bytes:  # a liar sends as much as a receiver takes
            self._spec = replace(model.spec, message_bytes=max_payload_bytes(model.spec))
        self.schedule = Schedule(config, attackers, seed)
        self.lies: list[Lie] = []
        """The lies about objects in the last frame."""
        self._history = {v: deque[FeaturePacket](maxlen=_REPLAY_LAG_FRAMES + 1) for v in attackers}
        self._tracker, self._single, self._fault = Tracker(), SingleLie(config), FeignedFault(seed)
        self._adaptive = None
        if config.name in ADAPTIVE:
            guess = Random(f"the defense's seed {seed}").getrandbits(31)
            if isinstance(defense, Defense):
                shadow = copied(defense)
            else:
                shadow = make_defense(defense or DefenseConfig(), guess)
            self._adaptive = AdaptiveAttack(config, shadow, seed)

    def perturb(
        self,
        index: int,
        packets: Packets,
        ego_points: Array | None = None,
        cloud: Cloud = lambda _: None,
    ) -> dict[str, FeaturePacket]:
        """Return the frame's packets as they are sent. Call it for every frame, in order."""
        name, self.lies = self._config.name, []
        strengths = {v: s for v, s in self.schedule.strengths(index).items() if v in packets}
        if name == "replay":
            for v in self._history.keys() & packets.keys():
                self._history[v].append(packets[v])
            false = {v: restamped(self._history[v][0], packets[v]) for v in strengths}
        elif name == "pose":
            false = {v: self._moved(packets[v], strength) for v, strength in strengths.items()}
        elif self._ego_id in packets and (strengths or (self._history and name not in FLOODS)):
            false = self._packed(
                self._features(index, packets, strengths, ego_points, cloud), packets
            )
        else:
            false = {}
        if name == "feign" and strengths:
            own = {v: false.get(v, packets[v]) for v in strengths}
            false, self.lies = self._fault.step(own, self.lies)
        return {**packets, **self._relisted(false, packets)}

    def _features(
        self,
        index: int,
        packets: Packets,
        strengths: Mapping[str, float],
        ego_points: Array | None,
        cloud: Cloud,
    ) -> dict[str, FeatureMap]:
        config, model, ego = self._config, self._model, packets[self._ego_id]
        scene = FeatureScene.received(
            model, packets, self._ego_id, self._range_m, ego.map_from_lidar, ego_points
        )
        budgets = {v: s * config.budget for v, s in strengths.items() if v in scene.features}
        if config.name in FLOODS:
            rng = np.random.default_rng([self._seed, index])
            sent = flood(config.name, scene, budgets, config.iterations, rng) if budgets else {}
            return {
                v: m if m.listed is None else with_list(m, own_view(model, m, ego_points))
                for v, m in sent.items()
            }
        time_s = ego.stamp_ns / 1e9
        objects = self._tracker.step(scene.detect([frozenset(scene.features)])[0], time_s)
        if not budgets or self._ego_id not in scene.features:
            if self._adaptive:
                self._adaptive.watch(scene.frame(time_s))
            return {}

        def receive(maps: Mapping[str, FeatureMap]) -> FeatureScene:
            false = self._relisted(self._packed(maps, packets), packets)
            return scene.replaced({v: unpack(packet, model.spec) for v, packet in false.items()})

        survey = Survey(scene, budgets, objects, time_s, config)
        if self._adaptive:
            sent, self.lies = self._adaptive.step(survey, budgets, cloud, receive)
        else:
            sent, self.lies = self._single.step(survey, budgets, cloud)
        return sent

    def _packed(self, maps: Mapping[str, FeatureMap], honest: Packets) -> dict[str, FeaturePacket]:
        spec = self._spec
        return {
            v: pack(m, spec, v, honest[v].stamp_ns, honest[v].sequence) for v, m in maps.items()
        }

    def _relisted(self, false: Packets, honest: Packets) -> dict[str, FeaturePacket]:
        lists, spec = self._config.lists, self._spec
        return {v: relisted(packet, honest[v], lists, spec) for v, packet in false.items()}

    def _moved(self, packet: FeaturePacket, strength: float) -> FeaturePacket:
        heading = Random(f"pose {self._seed} {packet.vehicle_id}").uniform(0, 2 * math.pi)
        return moved(packet, strength * _FALSE_POSE_M, heading)
