"""A planned run as the network sees it: each frame encoded, attacked and sent over the wire."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from prbi_ros.attacks.attacker import Attacker, Packets
from prbi_ros.attacks.floods import FLOODS
from prbi_ros.errors import PrbiError
from prbi_ros.evaluation.cache import cached
from prbi_ros.evaluation.faults import Faults, misplaced
from prbi_ros.evaluation.plan import Plan
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.codec import pack
from prbi_ros.perception.loading import fingerprint, load_model
from prbi_ros.perception.packet import FeaturePacket
from prbi_ros.perception.scene import FeatureScene
from prbi_ros.sources.base import SourceFrame


@dataclass(frozen=True, eq=False)
class Transmission:
    """One frame's packets, before and after the attack."""

    recorded: SourceFrame
    clean: Packets
    sent: Packets
    ego_points: Array | None


class Traffic:
    """Plays the parts of the encoder nodes and the attacker node."""

    def __init__(self, plan: Plan, cache: Path | None = None) -> None:
        config = plan.config
        self._plan, self._ego_id = plan, plan.source.vehicle_ids[0]
        self.model = load_model(config.model)
        self._attacker = Attacker(
            self.model,
            config.attack,
            plan.attackers,
            self._ego_id,
            config.model.range_m,
            config.seed,
            config.defense,
        )
        self._weights = fingerprint(config.model) if cache else None
        self._cache = cache if self._weights and not self.model.needs_ego_points else None

    def __iter__(self) -> Iterator[Transmission]:
        config, source = self._plan.config, self._plan.source
        scene = [config.source.updated({"frames": 0}).flat(), source.vehicle_ids, config.seed]
        attack = [config.attack.name, config.attack.iterations, config.model.range_m, self._weights]
        encoder = self.model.spec.model_id
        if config.model.precision != "float32":
            encoder += f" in {config.model.precision}"
        faults = Faults(
            config.faults, source.vehicle_ids, self._plan.attackers, len(source), config.seed
        )
        attack += [config.faults.flat(), faults.unlucky, len(source) * config.faults.any]
        for index in range(len(source)):
            key = [scene, encoder, index]
            recorded = cached(self._cache, key, partial(self._encoded, index))
            clean = {v: sweep.packet for v, sweep in recorded.sweeps.items()}
            points = recorded.sweeps[self._ego_id].points
            arrived = dict(clean)
            if errors := faults.pose_errors(index, recorded.stamp_ns):
                sweeps = source.frame(index).sweeps
                for v in errors.keys() & clean.keys():
                    arrived[v] = misplaced(self.model, clean[v], sweeps[v].points, errors[v])
            arrived, _ = faults.delivered(recorded.stamp_ns, arrived, lambda _: None)
            strengths = self._attacker.schedule.strengths(index)
            budgets = {v: strength * config.attack.budget for v, strength in strengths.items()}
            # Only floods are the same whatever came before.
            cache = self._cache if budgets and config.attack.name in FLOODS else None
            lies = cached(
                cache, [key, attack, budgets], partial(self._lies, index, arrived, points)
            )
            yield Transmission(recorded, clean, {**arrived, **lies}, points)

    def scene(self, item: Transmission, packets: Packets) -> FeatureScene:
        """Unpack a frame's clean or sent packets as the fusion node does, with its localisation."""
        range_m, pose = self._plan.config.model.range_m, item.clean[self._ego_id].map_from_lidar
        return FeatureScene.received(
            self.model, packets, self._ego_id, range_m, pose, item.ego_points
        )

    def _encoded(self, index: int) -> SourceFrame:
        recorded, spec, sweeps = self._plan.source.frame(index), self.model.spec, {}
        for v, sweep in recorded.sweeps.items():
            packet = sweep.packet
            if packet is None:
                if sweep.points is None:
                    raise PrbiError(f"{v} has no cloud in frame {index}; try --model labels")
                features = self.model.message(sweep.points, sweep.map_from_lidar)
                packet = pack(features, spec, v, recorded.stamp_ns, index)
            elif v == self._ego_id and index == 0 and packet.model_id != spec.model_id:
                raise PrbiError(
                    f"the recorded features are from the model {packet.model_id[:64]!r}, not "
                    f"{spec.model_id!r}; give its weights with --model"
                )
            sweeps[v] = replace(sweep, packet=packet)
        return replace(recorded, sweeps=sweeps)

    def _lies(
        self, index: int, clean: Packets, points: Array | None
    ) -> Mapping[str, FeaturePacket]:
        sent = self._attacker.perturb(index, clean, points)
        return {v: packet for v, packet in sent.items() if packet is not clean[v]}
