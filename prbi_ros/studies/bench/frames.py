"""Whole frames at the ego, from the received packets to the defense's outcome."""

from __future__ import annotations

import tracemalloc
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import torch

from prbi_ros.defense.base import Defense, Outcome
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.defense.registry import make_defense
from prbi_ros.evaluation.plan import Plan
from prbi_ros.evaluation.traffic import Traffic, Transmission
from prbi_ros.perception.codec import pack, unpack
from prbi_ros.perception.model import own_view
from prbi_ros.perception.packet import FeaturePacket
from prbi_ros.studies.bench.timing import Stopwatch


@dataclass(frozen=True)
class FrameCost:
    """Means over a run, or over its attack if it has one, identification included."""

    ms: float
    decodes: float


class FrameBench:
    """Replays frames that were encoded and attacked beforehand."""

    def __init__(self, plan: Plan, traffic: Traffic, items: Sequence[Transmission]) -> None:
        self._plan, self._traffic, self._items = plan, traffic, items

    def benign(self) -> FrameBench:
        """Return the same frames without the attack."""
        items = [replace(item, sent=item.clean) for item in self._items]
        return FrameBench(replace(self._plan, attackers=(), attack_start=0), self._traffic, items)

    def without_lists(self) -> FrameBench:
        """Return the same frames as from senders that list no boxes, as release 0.1.0's."""
        spec = self._traffic.model.spec

        def bare(p: FeaturePacket) -> FeaturePacket:
            features = replace(unpack(p, spec), listed=None)
            return pack(features, spec, p.vehicle_id, p.stamp_ns, p.sequence)

        items = [replace(i, sent={v: bare(p) for v, p in i.sent.items()}) for i in self._items]
        return FrameBench(self._plan, self._traffic, items)

    def sweep_ms(self, config: DefenseConfig, repeats: int) -> dict[str, float | None]:
        """Time the ego's whole work from its cloud to its boxes, alone and defended by `prbi`."""
        return sweeps_ms([self], config, repeats)[0]

    def timed_sweeps(self, config: DefenseConfig) -> Iterator[tuple[float, float]]:
        """Yield those two times for each of the first frames, which have clouds."""
        model, ego_id = self._traffic.model, self._plan.source.vehicle_ids[0]
        watch, defense = Stopwatch(model.device), self._defense(replace(config, name="prbi"))
        for item in self._items:
            sweep = item.recorded.sweeps.get(ego_id)
            if sweep is None or (points := sweep.cloud(model.needs_intensity)) is None:
                return
            with watch.time("alone"):
                features = model.encode(points, sweep.map_from_lidar)
                if features.listed is None:  # else the boxes have been decoded for the list
                    own_view(model, features, sweep.points)
            with watch.time("defended"):
                features = model.message(points, sweep.map_from_lidar)
                own = pack(features, model.spec, ego_id, item.recorded.stamp_ns, 0)
                self._defend(defense, replace(item, sent={**item.sent, ego_id: own}))
            yield watch.ms["alone"][-1], watch.ms["defended"][-1]

    def costs(self, defenses: Mapping[str, DefenseConfig], repeats: int) -> dict[str, FrameCost]:
        """Time each frame `repeats` times and take its median.

        The defenses take turns frame by frame, so a busy moment slows them all alike.
        """
        watch, decodes = Stopwatch(self._traffic.model.device), dict.fromkeys(defenses, 0)
        rng, start = np.random.default_rng(0), self._plan.attack_start
        for _ in range(repeats):
            running = {name: self._defense(config) for name, config in defenses.items()}
            for item, defense in product(self._items[:start], running.values()):
                self._defend(defense, item)
            for item in self._items[start:]:
                for name in rng.permutation(list(running)).tolist():
                    with watch.time(name):
                        decodes[name] += self._defend(running[name], item).decodes
        return {
            name: FrameCost(
                _mean_of_medians(watch.ms[name], repeats),
                decodes[name] / len(watch.ms[name]),
            )
            for name in defenses
        }

    def allocated_mb(self, config: DefenseConfig) -> float:
        """Return the last frame's memory: all that torch allocates, and the peak of the rest."""
        defense = self._defense(config)
        for item in self._items[:-1]:
            self._defend(defense, item)
        with torch.profiler.profile(profile_memory=True) as profile:
            tracemalloc.start()
            self._defend(defense, self._items[-1])
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        tensors = sum(
            max(event.self_cpu_memory_usage, 0) + max(event.self_device_memory_usage, 0)
            for event in profile.events() or ()
        )
        return float(peak + tensors) / 1e6

    def _defense(self, config: DefenseConfig) -> Defense:
        return make_defense(self._plan.briefed(config), self._plan.config.seed)

    def _defend(self, defense: Defense, item: Transmission) -> Outcome:
        scene = self._traffic.scene(item, item.sent)
        return defense.run(scene.frame(item.recorded.stamp_ns / 1e9))


def sweeps_ms(
    benches: Sequence[FrameBench], config: DefenseConfig, repeats: int
) -> list[dict[str, float | None]]:
    """Return the `sweep_ms` of several models, which take turns frame by frame."""
    frames = [
        frame
        for _ in range(repeats)
        for frame in zip(*(bench.timed_sweeps(config) for bench in benches), strict=True)
    ]
    return [
        {
            name: _mean_of_medians([f[model][part] for f in frames], repeats) if frames else None
            for part, name in enumerate(("alone", "defended"))
        }
        for model in range(len(benches))
    ]


def _mean_of_medians(times_ms: Sequence[float], repeats: int) -> float:
    return float(np.median(np.reshape(times_ms, (repeats, -1)), axis=0).mean())
