"""The replay graph as `launch` actions, for the two replay launch files."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import OpaqueFunction, RegisterEventHandler, Shutdown
from launch.event_handlers import OnShutdown

from prbi_ros.errors import PrbiError
from prbi_ros.evaluation.config import FLAGS, RunConfig, layered_config
from prbi_ros.graph.description import Graph, Process, describe
from prbi_ros.graph.domain import own_domain
from prbi_ros.graph.results import results_text
from prbi_ros.nodes.launch.arguments import declared, is_on, of_settings
from prbi_ros.nodes.launch.options import REPLAY_ARGUMENTS
from prbi_ros.nodes.launch.processes import rviz_node, tied_node
from prbi_ros.settings.text import parse_value

_GRACE_S = "30"  # a dozen processes that hold torch end slowly on a small machine


def replay_description(first: list[Any], fixed: Mapping[str, Any]) -> LaunchDescription:
    """Return the graph after the actions `first`. `fixed` changes the defaults of arguments."""
    arguments = {**REPLAY_ARGUMENTS, **of_settings(RunConfig(), FLAGS)}
    arguments |= {name: (default, arguments[name][1]) for name, default in fixed.items()}
    return LaunchDescription([*first, *declared(arguments), OpaqueFunction(function=_start)])


def _start(context: LaunchContext) -> list[Any]:
    given = dict(context.launch_configurations)
    given["attack_start"] = given.get("attack-start", given["attack_start"])
    flags = {f: parse_value(RunConfig(), key, given[f]) for f, key in FLAGS.items() if given[f]}
    file, out, record = (Path(given[n]) if given[n] else None for n in ("config", "out", "record"))
    config = layered_config(file, shlex.split(given["set"]), flags)
    as_json, rviz = is_on(given, "json"), is_on(given, "rviz")
    graph = describe(config, out, record)
    held = ExitStack()
    environment = graph.environment() | held.enter_context(own_domain(default=0))
    options: dict[str, Any] = {"additional_env": environment, "sigterm_timeout": _GRACE_S}
    actions = [RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: held.close()))]
    if rviz:
        clock, range_m = [{"use_sim_time": True}], graph.config.model.range_m
        actions.append(rviz_node(context, "replay.rviz", range_m, parameters=clock, **options))
    return actions + [
        tied_node(
            context,
            package="prbi_ros",
            executable=process.name,
            exec_name=process.name,
            namespace=f"/{process.namespace}",
            ros_arguments=process.ros_arguments(),
            on_exit=partial(_on_exit, graph, process, as_json),
            **options,
        )
        for process in graph.processes()
    ]


def _on_exit(
    graph: Graph, process: Process, as_json: bool, event: Any, context: LaunchContext
) -> list[Any]:
    if context.is_shutdown:
        return []
    if problem := process.failure(event.returncode):
        raise PrbiError(problem)  # only an exception gives `ros2 launch` a failing exit code
    print(results_text(graph, as_json), flush=True)
    return [Shutdown(reason="the last frame is through")]
