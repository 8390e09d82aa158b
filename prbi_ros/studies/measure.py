"""Runs one case on one scene, and keeps what the tables and figures need of it."""

from __future__ import annotations

import base64
import io
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from pathlib import Path
from random import Random
from typing import Any

from prbi_ros.defense.base import Group, Outcome
from prbi_ros.drawing.picture import Snapshot, draw_frame
from prbi_ros.evaluation.plan import Plan, plan_run
from prbi_ros.evaluation.run import Moment, compare
from prbi_ros.evaluation.scorer import Scored
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.matching import jaccard
from prbi_ros.perception.config import ORACLES
from prbi_ros.studies.agenda import Run

Entry = dict[str, Any]
"""One defense's result in one run: its summary, and its `Log`."""
OBSERVATIONS = "observations"
"""The entry of a run that belongs to no defense."""
_TREND_FRAMES = 15
_PICTURED_AGE = 10


class Log:
    """What a defense did in one run, beyond its summary."""

    def __init__(self, vehicles: Collection[str], attackers: Collection[str]) -> None:
        self._vehicles, self._attackers = list(vehicles), sorted(attackers)
        self._counts: list[int] = []
        self._excluded: Group = frozenset()
        self._settled: int | None = None
        self._trend: dict[str, list[float | None]] = {vehicle: [] for vehicle in vehicles}

    def add(self, age: int, outcome: Outcome) -> None:
        """Log one frame. The first attacked one has the age 1."""
        if outcome.verifications and age > 0:
            self._counts.append(outcome.verifications)
        if outcome.excluded != self._excluded:
            self._excluded = outcome.excluded
            self._settled = age if age > 0 and outcome.excluded else None
        if 0 <= age <= _TREND_FRAMES:
            for vehicle, trend in self._trend.items():
                trust = outcome.trust.get(vehicle)
                trend.append(1 - trust.benign_probability if trust else None)

    def entry(self) -> Entry:
        """Return the log as plain values."""
        return {
            "vehicles": self._vehicles,
            "attackers": self._attackers,
            "excluded": sorted(self._excluded),
            "counts": self._counts,
            "frames_to_verdict": self._settled,
            "trend": self._trend,
        }


def measure(
    run: Run, names: Collection[str], cache: Path, on_frame: Callable[[], object] | None = None
) -> dict[str, Entry]:
    """Return the named entries: those of defenses, and `OBSERVATIONS`."""
    defenses = {name: defense for name, defense in run.defenses.items() if name in names}
    plan = plan_run(run.config, run.open())
    if run.warms_up:
        plan = replace(plan, attack_start=run.config.attack.start)
    logs = {name: Log(plan.source.vehicle_ids, plan.attackers) for name in defenses}
    observer = _Observer(plan) if OBSERVATIONS in names else None
    pictured = min(plan.attack_start + _PICTURED_AGE, len(plan.source) - 1)
    pictures = {}

    def watch(moment: Moment, scored: Mapping[str, Scored]) -> None:
        for name, log in logs.items():
            log.add(moment.index - plan.attack_start + 1, scored[name].outcome)
        if observer:
            observer.add(moment)
        if run.pictured and moment.index == pictured and "prbi" in scored:
            pictures["prbi"] = _picture(plan, moment, scored["prbi"])
        if on_frame:
            on_frame()

    started_s = time.process_time()
    summaries = compare(plan, defenses, cache if run.cached else None, watch)
    shared = {
        "scene": plan.source.name,
        "scored_frames": len(plan.source) - plan.attack_start,
        "cpu_s": (time.process_time() - started_s) / max(len(summaries), 1),
    }
    entries = {
        name: {**summary, **logs[name].entry(), **shared, "picture": pictures.get(name)}
        for name, summary in summaries.items()
    }
    return {**entries, OBSERVATIONS: observer.entry} if observer else entries


class _Observer:
    """The paper's two findings: how alike frames are, and how often a random group passes."""

    def __init__(self, plan: Plan) -> None:
        self._check = plan.config.defense.paper
        self._rng = Random(plan.config.seed)
        self._before: list[Boxes] = []
        self.entry: Entry = {key: [] for key in ("clean", "ego_only", "attacked", "passed")}

    def add(self, moment: Moment) -> None:
        everyone = frozenset(moment.clean.vehicles)
        now = moment.clean.detect([everyone, everyone & {moment.clean.ego_id}])
        before, self._before = self._before, now
        if not before:
            return
        for view, *pair in zip(("clean", "ego_only"), now, before, strict=True):
            self.entry[view].append(jaccard(pair[0], pair[1], self._check.match_iou))
        if moment.lying:
            drawn = frozenset(v for v in sorted(everyone) if self._rng.random() < 0.5)
            groups = [group for group in (everyone, drawn, everyone - drawn) if group]
            whole, *halves = (
                jaccard(boxes, before[0], self._check.match_iou)
                for boxes in moment.sent.detect(groups)
            )
            self.entry["attacked"].append(whole)
            self.entry["passed"] += [half >= self._check.threshold for half in halves]


def _picture(plan: Plan, moment: Moment, scored: Scored) -> str:
    model = plan.config.model
    sweeps = plan.source.frame(moment.index, clouds=model.path not in ORACLES).sweeps
    views = scored.labels, scored.attacked, scored.outcome
    snapshot = Snapshot(moment.index, sweeps, scored.map_from_ego, *views, moment.lying)
    title = f"{plan.config.attack.name}, {model.fusion} fusion, {plan.source.name}"
    stream = io.BytesIO()
    draw_frame(snapshot, title, plan.source.vehicle_ids[0], model.range_m).save(stream, "PNG")
    return base64.b64encode(stream.getvalue()).decode()
