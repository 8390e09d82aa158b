"""Runs the whole pipeline in one process, without ROS."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from prbi_ros.attacks.schedule import Schedule
from prbi_ros.defense.base import CachedDetect, Defense, Frame
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.defense.registry import make_defense
from prbi_ros.evaluation.config import RunConfig
from prbi_ros.evaluation.oracle import oracle_frame
from prbi_ros.evaluation.plan import Plan, plan_run
from prbi_ros.evaluation.scorer import Scored, Scorer, Summary
from prbi_ros.evaluation.views import Bounds
from prbi_ros.perception.config import ORACLES
from prbi_ros.sources.base import SourceFrame


@dataclass(frozen=True, eq=False)
class Moment:
    """One frame of a run, with and without the attack. Each group is decoded only once."""

    index: int
    recorded: SourceFrame
    clean: Frame
    sent: Frame
    lying: frozenset[str]
    """Who attacks in this frame."""


OnFrame = Callable[[Moment, Mapping[str, Scored]], None]


def evaluate(config: RunConfig | None = None, defense: Defense | None = None) -> Summary:
    """Run one scene under one attack and one defense, as `prbi evaluate --json` does.

    A `defense` of your own is reset, and runs in place of the configured one.
    """
    config = config or RunConfig()
    if defense is not None:
        defense.reset()
    return compare(config, {"": config.defense if defense is None else defense})[""]


def compare(
    config: RunConfig | Plan,
    defenses: Mapping[str, DefenseConfig | Defense],
    cache: Path | None = None,
    on_frame: OnFrame | None = None,
) -> dict[str, Summary]:
    """Run several defenses on the same attacked frames, and return each one's summary.

    `cache` is a folder that keeps features and attacks for other runs; frames that come from it
    have no clouds. `on_frame` is given each frame and what each defense made of it.
    """
    plan = config if isinstance(config, Plan) else plan_run(config)
    running = {
        name: d if isinstance(d, Defense) else make_defense(plan.briefed(d), plan.config.seed)
        for name, d in defenses.items()
    }
    bounds = Bounds(plan.attackers)
    scorers = {
        name: Scorer(plan.attackers, plan.attack_start, defense.is_tracked, bounds)
        for name, defense in running.items()
    }
    last_time_s = -math.inf
    for moment in moments(plan, cache):
        if moment.sent.time_s < last_time_s:  # a bag that loops
            for defense in running.values():
                defense.reset()
        last_time_s = moment.sent.time_s
        labels = moment.recorded.seen_labels()
        scored = {
            name: scorers[name].add(
                moment.index, labels, moment.clean, moment.sent, defense.run(moment.sent)
            )
            for name, defense in running.items()
        }
        if on_frame:
            on_frame(moment, scored)
    return {name: scorer.summary() for name, scorer in scorers.items()}


def moments(plan: Plan, cache: Path | None = None) -> Iterator[Moment]:
    """Yield a run's frames."""
    schedule = Schedule(plan.config.attack, plan.attackers, plan.config.seed)
    is_oracle = plan.config.model.path in ORACLES
    frames = _oracle_frames(plan, schedule) if is_oracle else _network_frames(plan, cache)
    for index, (recorded, clean, sent) in enumerate(frames):
        clean = _sharing_decodes(clean)
        lying = frozenset(schedule.strengths(index))
        yield Moment(index, recorded, clean, _sharing_decodes(sent) if sent else clean, lying)


_Frames = Iterator[tuple[SourceFrame, Frame, Frame | None]]
"""Each recorded frame, as the ego sees it when clean and, where that differs, when attacked."""


def _oracle_frames(plan: Plan, schedule: Schedule) -> _Frames:
    model, ego_id = plan.config.model, plan.source.vehicle_ids[0]
    for index in range(len(plan.source)):
        recorded, lying = plan.source.frame(index, clouds=False), schedule.strengths(index)
        scene = model.path, recorded, ego_id, model.range_m
        sent = (
            oracle_frame(*scene, lying, plan.config.seed, plan.config.attack.lists)
            if lying
            else None
        )
        yield recorded, oracle_frame(*scene), sent


def _network_frames(plan: Plan, cache: Path | None) -> _Frames:
    from prbi_ros.evaluation.traffic import Traffic  # the oracles need no torch

    traffic = Traffic(plan, cache)
    for item in traffic:
        time_s = item.recorded.stamp_ns / 1e9
        clean = traffic.scene(item, item.clean).frame(time_s)
        sent = traffic.scene(item, item.sent).frame(time_s) if item.sent != item.clean else None
        yield item.recorded, clean, sent


def _sharing_decodes(frame: Frame) -> Frame:
    return replace(frame, detect=CachedDetect(frame.detect))
