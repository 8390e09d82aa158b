"""The one description from which `prbi demo` and the launch files start their processes."""

from __future__ import annotations

import json
import logging
import os
import signal
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from prbi_ros.defense.config import RobosacConfig
from prbi_ros.errors import PrbiError
from prbi_ros.evaluation.config import RunConfig
from prbi_ros.evaluation.plan import plan_run
from prbi_ros.files import make_folder
from prbi_ros.graph.config import SUMMARY_FILE, GraphConfig, PlanConfig, changed_settings
from prbi_ros.graph.environment import lockstep_profile
from prbi_ros.link import topics
from prbi_ros.link.config import FusionConfig
from prbi_ros.link.encoder_config import EncoderConfig
from prbi_ros.perception.config import ORACLES
from prbi_ros.perception.packet import FeaturePacket
from prbi_ros.settings.base import Settings
from prbi_ros.sources.base import Source, Sweep
from prbi_ros.sources.files import reading

DEFAULT_OUT = Path("out/demo")
_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",  # or a dozen processes would each take every core
    "OPENBLAS_NUM_THREADS": "1",
}
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Process:
    """One node. `name` is its executable, its module in `prbi_ros.nodes` and its node name."""

    name: str
    settings: Settings
    namespace: str = ""
    remappings: Mapping[str, str] = field(default_factory=dict)

    def ros_arguments(self) -> list[str]:
        """Return what follows `--ros-args`, but for the namespace."""
        values = changed_settings(self.settings) | {"use_sim_time": self.name != "replay"}
        arguments = []
        for key, value in values.items():  # as JSON, so that a scene named 5 stays a string
            arguments += ["-p", f"{key}:={json.dumps(value, ensure_ascii=False)}"]
        for name, topic in self.remappings.items():
            arguments += ["-r", f"{name}:={topic}"]
        return arguments

    def failure(self, exit_code: int) -> str:
        """Say what is wrong with this process ending by itself. Only the replay may."""
        if self.name == "replay" and exit_code == 0:
            return ""
        where = f" of {self.namespace}" if self.namespace else ""
        how = signal.strsignal(-exit_code) if exit_code < 0 else f"exit code {exit_code}"
        return f"the {self.name} node{where} ended before the last frame ({how})"


@dataclass(frozen=True)
class Graph:
    """A replay that is ready to start."""

    config: GraphConfig
    recorded: tuple[FeaturePacket, ...]
    """The first packet of each vehicle whose features are played rather than encoded."""

    def processes(self) -> list[Process]:
        """Return the nodes. Those that talk to every vehicle are first, for DDS discovery."""
        config, plan = self.config, self.config.plan
        defense = config.defense
        if defense.name != "robosac":  # the plan gives the true ratio, which only it may know
            defense = replace(defense, robosac=RobosacConfig())
        fusion = FusionConfig(
            vehicles=plan.vehicles,
            seed=config.seed,
            lockstep=True,
            model=config.model,
            defense=defense,
        )
        names = ["replay", "attacker", "scorer", "visualizer"] + ["recorder"] * bool(config.record)
        processes = [Process(name, config) for name in names]
        processes.append(Process("fusion", fusion, plan.ego_id, _sensors(plan.ego_id)))
        for vehicle_id in plan.encoded:
            output = {topics.features_topic(vehicle_id): topics.honest_features(vehicle_id)}
            remappings = _sensors(vehicle_id) | output
            encoder = EncoderConfig(lockstep=True, model=config.model)
            processes.append(Process("encoder", encoder, vehicle_id, remappings))
        return processes

    def environment(self) -> dict[str, str]:
        """Return the variables that the nodes need, except those that the caller has set."""
        return lockstep_profile() | {k: v for k, v in _ENVIRONMENT.items() if k not in os.environ}

    def summary(self) -> dict[str, Any]:
        """Read what the scorer wrote."""
        path = Path(self.config.out) / SUMMARY_FILE
        with reading(path):
            return dict(json.loads(path.read_bytes()))


def describe(config: RunConfig, out: Path | None = None, record: Path | None = None) -> Graph:
    """Plan a run. What can be known to fail does so here, before any process starts."""
    if config.model.path in ORACLES:
        raise PrbiError(
            f"the model {config.model.path!r} has no features; only `prbi evaluate` takes it"
        )
    out = (out or DEFAULT_OUT).expanduser().absolute()
    plan = plan_run(config)
    source, config = plan.source, plan.config
    if record:
        from prbi_ros.sources.bag.writer import check_free  # only bags need their libraries

        record = record.expanduser().absolute()
        if record.resolve() in out.resolve().parents:
            raise PrbiError(f"cannot record to {record}: it would hold the results, {out}")
        check_free(record)
    make_folder(out)
    sweeps = _first_sweeps(source)
    recorded = tuple(sweep.packet for sweep in sweeps.values() if sweep.packet)
    attack = config.attack.name if plan.attackers else "none"
    setup = f"{config.model.fusion} fusion, attack {attack}, defense {config.defense.name}"
    facts = PlanConfig(
        title=f"{source.name}: {setup}",
        frames=len(source),
        vehicles=tuple(source.vehicle_ids),
        encoded=tuple(v for v, sweep in sweeps.items() if not sweep.packet),
        attackers=tuple(sorted(plan.attackers)),
        attack_start=plan.attack_start,
        labelled=source.frame(0, clouds=False).labels is not None,
    )
    if recorded and plan.attackers:
        _log.warning("attacking features that were recorded; attack `none` plays them as they are")
    where = {"out": str(out), "record": str(record or "")}
    return Graph(GraphConfig(plan=facts).updated(config.flat() | where), recorded)


def _sensors(vehicle_id: str) -> dict[str, str]:
    return {"~/input/pointcloud": topics.cloud(vehicle_id), "~/input/pose": topics.pose(vehicle_id)}


def _first_sweeps(source: Source) -> dict[str, Sweep]:
    first: dict[str, Sweep] = {}
    for index in range(len(source)):
        first = {**source.frame(index, clouds=False).sweeps, **first}
        if len(first) == len(source.vehicle_ids):
            break
    return first
