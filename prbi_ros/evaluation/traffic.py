"""A planned run as the network sees it: each frame encoded, attacked and sent over the wire."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from prbi_ros.attacks.attacker import Attacker, Packets
from prbi_ros.attacks.config import ADAPTIVE
from prbi_ros.attacks.false_world import Cloud
from prbi_ros.attacks.lies import Lie
from prbi_ros.defense.base import Defense
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.errors import PrbiError
from prbi_ros.evaluation.cache import Entry, cached, code_digest
from prbi_ros.evaluation.faults import Faults, misplaced
from prbi_ros.evaluation.plan import Plan
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.codec import pack
from prbi_ros.perception.loading import fingerprint, load_model
from prbi_ros.perception.packet import FeaturePacket
from prbi_ros.perception.scene import FeatureScene
from prbi_ros.sources.base import SourceFrame

_FRAMES_WITH_CLOUDS = 8


@dataclass(frozen=True, eq=False)
class Transmission:
    """One frame's packets: true and on time, and as they arrive after faults and attack."""

    recorded: SourceFrame
    clean: Packets
    sent: Packets
    ego_points: Array | None
    lies: Sequence[Lie] = ()


class Traffic:
    """Plays the parts of the encoder nodes and the attacker node."""

    def __init__(self, plan: Plan, cache: Path | None = None) -> None:
        config, source = plan.config, plan.source
        self._plan, self._ego_id = plan, source.vehicle_ids[0]
        self.model = load_model(config.model)
        self._weights = fingerprint(config.model) if cache else None
        self._cache = cache if self._weights and not self.model.needs_ego_points else None
        self._read = lru_cache(_FRAMES_WITH_CLOUDS)(lambda index: source.frame(index))
        self._key = self._cache and [
            [config.source.updated({"frames": 0}).flat(), source.name, source.vehicle_ids],
            [config.seed, self._weights, config.model.precision, config.model.list_boxes],
            self.model.spec.message_bytes,
            code_digest("geometry", "perception", "sources"),
        ]

    def __iter__(self) -> Iterator[Transmission]:
        return (items[0] for items in self.against([self._plan.config.defense]))

    def against(self, defenses: Sequence[DefenseConfig | Defense]) -> Iterator[list[Transmission]]:
        """Yield each frame as each defense gets it: one object, unless the attack is adaptive."""
        plan, config = self._plan, self._plan.config
        is_aimed = bool(plan.attackers) and config.attack.name in ADAPTIVE
        told = self.model, config.attack, plan.attackers, self._ego_id, config.model.range_m
        attackers = [Attacker(*told, config.seed, d) for d in (defenses if is_aimed else [None])]
        frames = len(plan.source)
        faults = Faults(config.faults, plan.source.vehicle_ids, plan.attackers, frames, config.seed)
        # A lie depends on the frames before it, so a run's lies are kept as one entry.
        entry = Entry(None if is_aimed or not plan.attackers else self._cache, self._attack_key())
        known: list[Any] = entry.read() or []
        known = known if len(known) >= frames else []
        is_new = not known
        for index in range(frames):
            recorded = cached(self._cache, [self._key, index], partial(self._encoded, index))
            clean = {v: sweep.packet for v, sweep in recorded.sweeps.items()}
            points = recorded.sweeps[self._ego_id].points
            arrived, cloud = self._arrived(index, recorded.stamp_ns, clean, faults)
            items = []
            for attacker in attackers:
                if is_new:
                    sent = attacker.perturb(index, arrived, points, cloud)
                    false = {v: packet for v, packet in sent.items() if packet is not arrived[v]}
                    known.append([false, attacker.lies])
                false, lies = known[-1 if is_new else index]
                items.append(Transmission(recorded, clean, {**arrived, **false}, points, lies))
            if is_new and index + 1 == frames:
                entry.write(known)
            yield items if is_aimed else items * len(defenses)

    def scene(self, item: Transmission, packets: Packets) -> FeatureScene:
        """Unpack a frame's clean or sent packets as the fusion node does, with its localisation."""
        range_m, pose = self._plan.config.model.range_m, item.clean[self._ego_id].map_from_lidar
        return FeatureScene.received(
            self.model, packets, self._ego_id, range_m, pose, item.ego_points
        )

    def _attack_key(self) -> object:
        plan, config = self._plan, self._plan.config
        return self._cache and [
            [self._key, config.attack.flat(), plan.attackers, config.model.range_m],
            config.faults.any and [config.faults.flat(), len(plan.source)],
            code_digest("attacks", "evaluation", "tracking"),
        ]

    def _arrived(
        self, index: int, stamp_ns: int, clean: Packets, faults: Faults
    ) -> tuple[dict[str, FeaturePacket], Cloud]:
        def cloud(vehicle_id: str) -> Array | None:
            return self._read(index).sweeps[vehicle_id].cloud(self.model.needs_intensity)

        def encoded(errors: Mapping[str, Sequence[float]]) -> Packets:
            return {v: misplaced(self.model, clean[v], cloud(v), e) for v, e in errors.items()}

        errors = {v: e for v, e in faults.pose_errors(index, stamp_ns).items() if v in clean}
        key = [self._key, index, errors]
        wrong = cached(self._cache, key, partial(encoded, errors)) if errors else {}
        return faults.delivered(stamp_ns, {**clean, **wrong}, cloud)

    def _encoded(self, index: int) -> SourceFrame:
        recorded, spec, sweeps = self._read(index), self.model.spec, {}
        for v, sweep in recorded.sweeps.items():
            packet = sweep.packet
            if packet is None:
                if (points := sweep.cloud(self.model.needs_intensity)) is None:
                    raise PrbiError(f"{v} has no cloud in frame {index}; try --model labels")
                features = self.model.message(points, sweep.map_from_lidar)
                stamp_ns = recorded.stamp_ns if sweep.stamp_ns is None else sweep.stamp_ns
                packet = pack(features, spec, v, stamp_ns, index)
            elif v == self._ego_id and index == 0 and packet.model_id != spec.model_id:
                raise PrbiError(
                    f"the recorded features are from the model {packet.model_id[:64]!r}, not "
                    f"{spec.model_id!r}; give its weights with --model"
                )
            sweeps[v] = replace(sweep, packet=packet)
        return replace(recorded, sweeps=sweeps)
