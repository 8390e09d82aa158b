"""Runs the whole benchmark, and lays out its result."""

from __future__ import annotations

import os
import platform
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch
from tqdm import tqdm

from prbi_ros.defense.config import DEFENSES
from prbi_ros.evaluation.config import RunConfig
from prbi_ros.evaluation.plan import Plan, plan_run
from prbi_ros.evaluation.traffic import Traffic, Transmission
from prbi_ros.sources.open import BUILTIN
from prbi_ros.studies.bench.frames import FrameBench, FrameCost
from prbi_ros.studies.bench.matching import matching_ms
from prbi_ros.studies.bench.stages import stage_ms

_STAGE_FRAMES = 30
_ATTACKED_FRAMES = 100


def benchmark(config: RunConfig, repeats: int, fleets: Sequence[int] = ()) -> dict[str, Any]:
    """Return the object that `prbi bench --json` prints."""
    if config.source.path == BUILTIN and not config.source.frames:
        config = config.updated({"source.frames": config.attack.start + _ATTACKED_FRAMES})
    plan, traffic, items = _prepared(config)
    attacked = FrameBench(plan, traffic, items)
    defenses = {name: replace(config.defense, name=name) for name in DEFENSES}
    stages = stage_ms(traffic, items[:_STAGE_FRAMES], config.defense)  # also warms up
    runs = {"benign": attacked.benign(), "attacked": attacked}
    costs = {
        name: bench.costs(defenses, repeats)
        for name, bench in tqdm(runs.items(), "timing", unit="run", disable=None)
    }
    ours = {name: defenses[name] for name in ("none", "prbi")}
    unlisted = {run: bench.without_lists().costs(ours, repeats) for run, bench in runs.items()}
    return {
        "frames": len(items),
        "vehicles": len(plan.source.vehicle_ids),
        "attackers": list(plan.attackers),
        "attack_start": plan.attack_start,
        "machine": {
            "device": str(traffic.model.device),
            "threads": torch.get_num_threads(),
            "cores": os.cpu_count(),
            "architecture": platform.machine(),
            "torch": torch.__version__,
        },
        "stage_ms": stages,
        "sweep_ms": runs["benign"].sweep_ms(config.defense, repeats),
        **_by_measure(costs),
        "without_lists": _by_measure(unlisted),
        "payload_bytes": max(len(p.payload) for item in items for p in item.sent.values()),
        "match_50_ms": matching_ms(),
        "fleets": {str(size): _fleet_cost(config, size, repeats) for size in fleets},
    }


def format_benchmark(result: Mapping[str, Any]) -> str:
    """Return the result as tables."""
    lines = [", ".join(f"{key} {value}" for key, value in result["machine"].items()), ""]
    lines += [f"{stage:<12}{ms:7.2f} ms" for stage, ms in result["stage_ms"].items() if ms]
    lines += ["", f"{'a frame':<12}{'benign':>10}{'decodes':>9}{'attacked':>14}{'decodes':>9}"]
    lines += [*_frame_lines(result), "", "when the messages hold no lists of boxes"]
    lines += _frame_lines(result["without_lists"])
    if (sweep := result["sweep_ms"])["alone"]:
        lines += [
            "",
            f"from a cloud to its boxes: {sweep['alone']:.2f} ms alone, {sweep['defended']:.2f} ms "
            f"with {result['vehicles'] - 1} peers and prbi",
        ]
    if matching := result["match_50_ms"]:
        verdict = "the same" if matching["same_result"] else "DIFFERENT"
        lines += [
            "",
            f"50 boxes against 50: {matching['ours']:.2f} ms; a shapely loop takes "
            f"{matching['shapely']:.2f} ms, with {verdict} pairs",
        ]
    lines += [
        f"{size:>3} vehicles: {cost['ms']:.2f} ms, {cost['allocated_mb']:.1f} MB and "
        f"{cost['decodes']:.2f} decodes a frame"
        for size, cost in result["fleets"].items()
    ]
    return "\n".join(lines)


def _by_measure(costs: Mapping[str, Mapping[str, FrameCost]]) -> dict[str, Any]:
    return {
        "frame_ms": {run: {d: c.ms for d, c in costs[run].items()} for run in costs},
        "decodes": {run: {d: c.decodes for d, c in costs[run].items()} for run in costs},
    }


def _frame_lines(result: Mapping[str, Any]) -> list[str]:
    times, decodes = result["frame_ms"], result["decodes"]
    return [
        f"{name:<12}"
        + "    ".join(f"{times[run][name]:7.2f} ms{decodes[run][name]:9.2f}" for run in times)
        for name in times["benign"]
    ]


def _prepared(config: RunConfig) -> tuple[Plan, Traffic, list[Transmission]]:
    plan = replace(plan_run(config), config=config)  # ROBOSAC is briefed for each run anew
    traffic = Traffic(plan)
    frames = tqdm(traffic, "encoding and attacking", len(plan.source), unit="frame", disable=None)
    return plan, traffic, [_light(item, index) for index, item in enumerate(frames)]


def _light(item: Transmission, index: int) -> Transmission:
    """Let go of the clouds that no stage is timed on."""
    if index < _STAGE_FRAMES:
        return item
    return replace(item, recorded=replace(item.recorded, sweeps={}))


def _fleet_cost(config: RunConfig, vehicles: int, repeats: int) -> dict[str, float]:
    """Measure `prbi` on attack-free frames."""
    config = config.updated(
        {"source.vehicles": vehicles, "attack.name": "none", "defense.name": "prbi"}
    )
    bench = FrameBench(*_prepared(config))
    cost = bench.costs({"prbi": config.defense}, repeats)["prbi"]
    return {**vars(cost), "allocated_mb": bench.allocated_mb(config.defense)}
