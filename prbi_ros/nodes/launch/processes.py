"""The processes of all the launch files."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import PackageNotFoundError, get_package_share_path
from launch import LaunchContext
from launch.logging import get_logger, launch_config
from launch_ros.actions import Node

from prbi_ros.errors import PrbiError
from prbi_ros.nodes.launch.options import shipped

_VIEW_RANGE_M = 32.0
"""The range for which the shipped views are zoomed."""


def tied_node(context: LaunchContext, **options: Any) -> Node:
    """Return a node that ends with the launch, which on SIGTERM or SIGKILL would leave it."""
    prefix = context.launch_configurations.get("launch-prefix", "")
    if shutil.which("setpriv"):
        options["prefix"] = f"setpriv --pdeathsig TERM {prefix}"
    else:
        get_logger("launch.user").warning(
            "setpriv (util-linux) is missing, so only Ctrl-C or SIGINT stops the nodes"
        )
    return Node(output="screen", **options)


def rviz_node(
    context: LaunchContext, view: str, range_m: float, *arguments: str, **options: Any
) -> Node:
    """Return RViz with one of the views in config/, zoomed to the range."""
    try:
        get_package_share_path("rviz2")
    except PackageNotFoundError:
        raise PrbiError(
            "rviz:=true needs the package rviz2 (apt install ros-$ROS_DISTRO-rviz2)"
        ) from None
    settings = yaml.safe_load(Path(shipped(view)).read_bytes())
    camera, zoom = settings["Visualization Manager"]["Views"]["Current"], _VIEW_RANGE_M / range_m
    camera["Scale"], camera["X"] = camera["Scale"] * zoom, camera["X"] / zoom
    file = Path(launch_config.log_dir) / view
    file.write_text(yaml.safe_dump(settings))
    names = {"package": "rviz2", "executable": "rviz2", "exec_name": "rviz2"}
    return tied_node(context, arguments=["-d", str(file), *arguments], **names, **options)
