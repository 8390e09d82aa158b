"""The replay graph as `launch` actions, for the two replay launch files."""

from __future__ import annotations

import shlex
import shutil
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_share_path
from launch import LaunchContext, LaunchDescription
from launch.actions import OpaqueFunction, RegisterEventHandler, Shutdown
from launch.event_handlers import OnShutdown
from launch_ros.actions import Node

from prbi_ros.errors import PrbiError
from prbi_ros.evaluation.config import FLAGS, RunConfig, layered_config
from prbi_ros.graph.description import DEFAULT_OUT, Graph, Process, describe
from prbi_ros.graph.domain import own_domain
from prbi_ros.graph.results import results_text
from prbi_ros.nodes.launch.arguments import declared, is_on, shipped
from prbi_ros.settings.text import parse_value

_GRACE_S = "30"  # a dozen processes that hold torch end slowly on a small machine
_OTHER_ARGUMENTS = {
    "config": ("", "A YAML file of settings. The other arguments override it."),
    "set": ("", "KEY=VALUE for any settings, with spaces between."),
    "out": (str(DEFAULT_OUT), "Where results are written."),
    "record": ("", "Record the run as a bag in this new folder."),
    "json": ("false", "Print the result as one JSON object."),
    "rviz": ("false", "Open the prepared RViz view."),
}


def replay_description(first: list[Any], fixed: Mapping[str, Any]) -> LaunchDescription:
    """Return the graph after the actions `first`. `fixed` changes the defaults of arguments."""
    leaves = {key: (value, spec) for key, value, spec in RunConfig().leaves()}
    arguments = dict(_OTHER_ARGUMENTS)
    for name, key in FLAGS.items():
        default, spec = leaves[key]
        choices = f" One of {', '.join(spec.choices)}." if spec.choices else ""
        shown = "" if name in fixed or default in ("", 0, -1) else f" Empty is {default}."
        arguments[name] = fixed.get(name, ""), spec.help + choices + shown
    return LaunchDescription([*first, *declared(arguments), OpaqueFunction(function=_start)])


def _start(context: LaunchContext) -> list[Any]:
    given = dict(context.launch_configurations)
    given["attack_start"] = given.get("attack-start", given["attack_start"])
    flags = {f: parse_value(RunConfig(), key, given[f]) for f, key in FLAGS.items() if given[f]}
    file, out, record = (Path(given[n]) if given[n] else None for n in ("config", "out", "record"))
    config = layered_config(file, shlex.split(given["set"]), flags)
    as_json, rviz = is_on(given, "json"), is_on(given, "rviz")
    if rviz:
        try:
            get_package_share_path("rviz2")
        except PackageNotFoundError:
            raise PrbiError("rviz:=true needs the package rviz2, which is not installed") from None
    graph = describe(config, out, record)
    held = ExitStack()
    environment = graph.environment() | held.enter_context(own_domain(default=0))
    # `launch` leaves its processes running when it gets SIGTERM.
    prefix = "setpriv --pdeathsig TERM" if shutil.which("setpriv") else None
    node = partial(
        Node, additional_env=environment, prefix=prefix, output="screen", sigterm_timeout=_GRACE_S
    )
    actions = [RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: held.close()))]
    if rviz:
        options: dict[str, Any] = {
            "arguments": ["-d", shipped("replay.rviz")],
            "parameters": [{"use_sim_time": True}],
        }
        actions.append(node(package="rviz2", executable="rviz2", exec_name="rviz2", **options))
    return actions + [
        node(
            package="prbi_ros",
            executable=process.name,
            exec_name=process.name,
            namespace=f"/{process.namespace}",
            ros_arguments=process.ros_arguments(),
            on_exit=partial(_on_exit, graph, process, as_json),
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
