"""A vehicle's nodes as `launch` actions, for vehicle.launch.py and ego.launch.py."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, TimerAction
from launch_ros.parameter_descriptions import ParameterValue
from rclpy.utilities import get_rmw_implementation_identifier

from prbi_ros.errors import PrbiError
from prbi_ros.link import topics
from prbi_ros.link.dds import profile_variables
from prbi_ros.nodes.launch import options
from prbi_ros.nodes.launch.arguments import declared, is_on, of_settings
from prbi_ros.nodes.launch.options import ENCODER, FUSION, NodeOptions
from prbi_ros.nodes.launch.processes import rviz_node, tied_node
from prbi_ros.nodes.launch.restarts import Restarts

_RESTART_S = 1.0


def vehicle_description(is_ego: bool) -> LaunchDescription:
    """Return the arguments and the nodes of a vehicle."""
    nodes = (ENCODER, FUSION) if is_ego else (ENCODER,)
    arguments: dict[str, Any] = dict(options.EGO_ARGUMENTS if is_ego else options.VEHICLE_ARGUMENTS)
    for node in nodes:
        arguments |= of_settings(node.defaults, node.keys)
    name = DeclareLaunchArgument("vehicle_id", description="This vehicle's id and namespace.")
    start = OpaqueFunction(function=lambda context: _Vehicle(context).actions(nodes))
    return LaunchDescription([name, *declared(arguments), start])


class _Vehicle:
    """Checks every argument before the first process starts."""

    def __init__(self, context: LaunchContext) -> None:
        self._context = context
        self._given = given = dict(context.launch_configurations)
        self._id = topics.checked_vehicle_id("vehicle_id", given["vehicle_id"])
        self._time = {"use_sim_time": is_on(given, "use_sim_time")}
        self._environment = {"OPENBLAS_NUM_THREADS": os.getenv("OPENBLAS_NUM_THREADS", "1")}
        if file := given["dds_profile"]:
            rmw = os.getenv("RMW_IMPLEMENTATION") or get_rmw_implementation_identifier()
            try:
                self._environment |= profile_variables(Path(file), rmw)
            except PrbiError as error:
                raise PrbiError(f"dds_profile: {error}") from None

    def actions(self, nodes: tuple[NodeOptions, ...]) -> list[Any]:
        given = self._given
        options.check_assignments(given["set"], *nodes)
        actions = [self._node("encoder", self._parameters(ENCODER))]
        if FUSION not in nodes:
            return actions
        objects = {"~/output/objects": given["objects"]}
        actions.append(self._node("fusion", self._parameters(FUSION), objects))
        if is_on(given, "markers") | is_on(given, "rviz"):
            actions.append(self._node("markers", [self._time], is_vital=False))
        if is_on(given, "rviz"):
            range_m = FUSION.value(given, "model.range_m")
            actions.append(
                rviz_node(
                    self._context,
                    "ego.rviz",
                    range_m,
                    *("-f", topics.view_frame(self._id)),
                    namespace=f"/{self._id}",
                    parameters=[self._time],
                    ros_arguments=["--enclave", f"/{self._id}/rviz"],
                    additional_env=self._environment,
                )
            )
        return actions

    def _parameters(self, node: NodeOptions) -> list[Any]:
        files = [Path(file).expanduser() for file in [self._given[node.file_argument]] if file]
        if files and not files[0].is_file():
            raise PrbiError(f"{node.file_argument}: {files[0]} is not a file")
        overrides = {  # typed, or a frame named 1 or a vehicle named `no` would be read as YAML
            key: ParameterValue(value, value_type=str) if isinstance(value, str) else value
            for key, value in node.overrides(self._given).items()
        }
        return [*map(str, files), overrides | self._time]

    def _node(
        self,
        name: str,
        parameters: list[Any],
        outputs: Mapping[str, str] | None = None,
        is_vital: bool = True,
    ) -> Any:
        """Return a node that is started again when it dies. A vital one that cannot be ends all."""
        given, restarts = self._given, Restarts(name)
        sensors = {f"~/input/{sensor}": given[sensor] for sensor in ("pointcloud", "pose")}
        enclave = f"/{self._id}/{name}"

        def start() -> Any:
            started_s = time.monotonic()

            def ended(event: Any, context: LaunchContext) -> list[Any]:
                if context.is_shutdown:
                    return []
                refusal = restarts.refusal(event.returncode, time.monotonic() - started_s)
                if not refusal:
                    return [TimerAction(period=_RESTART_S, actions=[start()])]
                if is_vital:
                    raise PrbiError(refusal)  # only an exception gives a failing exit code
                return [LogInfo(msg=f"{refusal}. The other nodes go on")]

            return tied_node(
                self._context,
                package="prbi_ros",
                executable=name,
                name=name,
                exec_name=name,
                namespace=f"/{self._id}",
                parameters=parameters,
                remappings=[*sensors.items(), *(outputs or {}).items()],
                ros_arguments=["--enclave", enclave, "--log-level", given["log_level"]],
                additional_env=self._environment,
                on_exit=ended,
            )

        return start()
