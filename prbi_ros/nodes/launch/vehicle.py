"""What vehicle.launch.py and ego.launch.py share. Importing it needs `launch`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from launch import LaunchContext
from launch.actions import DeclareLaunchArgument, RegisterEventHandler, TimerAction
from launch.event_handlers import OnProcessExit
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from prbi_ros.errors import PrbiError
from prbi_ros.link.topics import checked_vehicle_id
from prbi_ros.nodes.launch.arguments import declared, is_on, shipped
from prbi_ros.nodes.running import BAD_INPUT

_RESTART_S = 1.0


def arguments(**described: tuple[str, str]) -> list[DeclareLaunchArgument]:
    """Declare the arguments of every vehicle, and those given as `name=(default, help)`."""
    common = {
        "pointcloud": ("points", "The LiDAR's PointCloud2 topic."),
        "pose": ("odom", "An Odometry, PoseStamped or PoseWithCovarianceStamped topic."),
        "vehicle_params_file": (shipped("vehicle.yaml"), "The encoder's parameters."),
        "model": ("", "model.path; empty leaves it to the parameter file."),
        "fusion": ("", "model.fusion; empty leaves it to the parameter file."),
        "device": ("", "model.device; empty leaves it to the parameter file."),
        "dds_profile": (
            os.environ.get("FASTRTPS_DEFAULT_PROFILES_FILE", ""),
            f"A Fast DDS profile, such as {shipped('radio.xml')}.",
        ),
        "use_sim_time": ("false", "Read the time from /clock."),
        "log_level": ("info", "debug, info, warn or error."),
    }
    return [
        DeclareLaunchArgument("vehicle_id", description="This vehicle's id and namespace."),
        *declared(common | described),
    ]


def encoder(context: LaunchContext) -> list[Any]:
    """Return the actions that run this vehicle's encoder."""
    return node(context, "encoder", "vehicle_params_file", {}, {})


def node(
    context: LaunchContext,
    name: str,
    file_argument: str,
    values: Mapping[str, str | list[str]],
    remappings: Mapping[str, str],
) -> list[Any]:
    """Return the actions that run a node. `values` that are not empty override its file."""
    given = dict(context.launch_configurations)
    vehicle_id = checked_vehicle_id("vehicle_id", given["vehicle_id"])
    for argument in (file_argument, "dds_profile"):
        if given[argument] and not Path(given[argument]).is_file():
            raise PrbiError(f"{argument}: {given[argument]} is not a file")
    model = {"path": given["model"], "fusion": given["fusion"], "device": given["device"]}
    values = {**{f"model.{key}": value for key, value in model.items()}, **values}
    overrides = {
        key: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for key, value in values.items()
        if value
    }
    overrides["use_sim_time"] = is_on(given, "use_sim_time")
    environment = {"OPENBLAS_NUM_THREADS": os.environ.get("OPENBLAS_NUM_THREADS", "1")}
    if given["dds_profile"]:
        environment["FASTRTPS_DEFAULT_PROFILES_FILE"] = given["dds_profile"]
    sensors = [(f"~/input/{sensor}", given[sensor]) for sensor in ("pointcloud", "pose")]

    def start() -> list[Any]:
        action = Node(
            package="prbi_ros",
            executable=name,
            name=name,
            namespace=f"/{vehicle_id}",
            parameters=[*filter(None, [given[file_argument]]), overrides],
            remappings=[*sensors, *remappings.items()],
            ros_arguments=["--enclave", f"/{vehicle_id}/{name}", "--log-level", given["log_level"]],
            additional_env=environment,
            output="screen",
        )
        return [action, RegisterEventHandler(OnProcessExit(target_action=action, on_exit=ended))]

    def ended(event: Any, context: LaunchContext) -> list[Any]:
        """Unlike `respawn`, this does not start a node with a bad parameter again and again."""
        if context.is_shutdown:
            return []
        if event.returncode == BAD_INPUT:
            raise PrbiError(f"the {name} node did not start; its error is above")
        return [TimerAction(period=_RESTART_S, actions=start())]

    return start()
