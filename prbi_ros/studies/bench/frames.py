"""Whole frames at the ego, from the received packets to the defense's outcome."""

from __future__ import annotations

import tracemalloc
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import torch

from prbi_ros.defense.base import Defense, Outcome
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.defense.registry import make_defense
from prbi_ros.evaluation.plan import Plan
from prbi_ros.evaluation.traffic import Traffic, Transmission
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
                float(np.median(np.reshape(watch.ms[name], (repeats, -1)), axis=0).mean()),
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
