"""Runs the whole pipeline in one process, without ROS."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from prbi_ros.attacks.lies import Lie
from prbi_ros.attacks.schedule import Schedule
from prbi_ros.defense.base import CachedDetect, Defense, Frame
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.defense.registry import make_defense
from prbi_ros.evaluation.config import RunConfig
from prbi_ros.evaluation.oracle import oracle_frame
from prbi_ros.evaluation.plan import Plan, plan_run
from prbi_ros.evaluation.scorer import Scored, Scorer, Summary
from prbi_ros.evaluation.views import Bounds, all_labels
from prbi_ros.link.clock import rewound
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
    lies: Sequence[Lie] = ()
    """What they say of single objects."""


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
    """Run several defenses on the same frames, and return each one's summary.

    An adaptive attack aims at each defense apart. `cache` is a folder that keeps features and
    attacks for other runs; frames that come from it have no clouds. `on_frame` is given each
    frame, as the first defense got it, and what each defense made of its own.
    """
    plan = config if isinstance(config, Plan) else plan_run(config)
    targets = [d if isinstance(d, Defense) else plan.briefed(d) for d in defenses.values()]
    running = {
        name: d if isinstance(d, Defense) else make_defense(d, plan.config.seed)
        for name, d in zip(defenses, targets, strict=True)
    }
    bounds = Bounds(plan.attackers)
    scorers = {
        name: Scorer(plan.attackers, plan.attack_start, defense.is_tracked, bounds)
        for name, defense in running.items()
    }
    last_ns = None
    for each in _moments(plan, cache, targets or [plan.config.defense]):
        recorded, scored = each[0].recorded, {}
        if rewound(last_ns, recorded.stamp_ns):  # a bag that loops
            for defense in running.values():
                verdicts = defense.verdicts()
                defense.reset()
                defense.restore(verdicts)
        last_ns, labels = recorded.stamp_ns, all_labels(recorded)
        for (name, defense), now in zip(running.items(), each, strict=False):
            outcome = defense.run(now.sent)
            scored[name] = scorers[name].add(
                now.index, labels, now.clean, now.sent, outcome, now.lies, recorded.labelled
            )
        if on_frame:
            on_frame(each[0], scored)
    return {name: scorer.summary() for name, scorer in scorers.items()}


def moments(plan: Plan, cache: Path | None = None) -> Iterator[Moment]:
    """Yield a run's frames. An adaptive attack aims at the plan's own defense."""
    return (each[0] for each in _moments(plan, cache, [plan.config.defense]))


def _moments(
    plan: Plan, cache: Path | None, targets: Sequence[DefenseConfig | Defense]
) -> Iterator[list[Moment]]:
    """Yield each frame as each of the defenses gets it."""
    schedule = Schedule(plan.config.attack, plan.attackers, plan.config.seed)
    if plan.config.model.path in ORACLES:
        for index in range(len(plan.source)):
            yield [_oracle_moment(plan, index, frozenset(schedule.strengths(index)))] * len(targets)
        return
    from prbi_ros.evaluation.traffic import Traffic  # the oracles need no torch

    traffic = Traffic(plan, cache)
    for index, items in enumerate(traffic.against(targets)):
        recorded, lying = items[0].recorded, frozenset(schedule.strengths(index))
        time_s, made = recorded.stamp_ns / 1e9, {}
        clean = _sharing_decodes(traffic.scene(items[0], items[0].clean).frame(time_s))
        for item in dict.fromkeys(items):
            sent = clean
            if item.sent != item.clean:
                sent = _sharing_decodes(traffic.scene(item, item.sent).frame(time_s))
            made[item] = Moment(index, recorded, clean, sent, lying, item.lies)
        yield [made[item] for item in items]


def _oracle_moment(plan: Plan, index: int, lying: frozenset[str]) -> Moment:
    config, recorded = plan.config, plan.source.frame(index, clouds=False)
    scene = config.model.path, recorded, plan.source.vehicle_ids[0], config.model.range_m
    clean = sent = _sharing_decodes(oracle_frame(*scene))
    if lying:
        sent = _sharing_decodes(oracle_frame(*scene, lying, config.seed, config.attack.lists))
    return Moment(index, recorded, clean, sent, lying)


def _sharing_decodes(frame: Frame) -> Frame:
    return replace(frame, detect=CachedDetect(frame.detect))
