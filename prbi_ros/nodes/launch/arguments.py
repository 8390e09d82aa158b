"""What all the launch files need for their arguments. Importing it needs `launch`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ament_index_python.packages import get_package_share_path
from launch.actions import DeclareLaunchArgument

from prbi_ros.errors import PrbiError


def declared(arguments: Mapping[str, tuple[Any, str]]) -> list[DeclareLaunchArgument]:
    """Declare arguments that are given as `name: (default, description)`."""
    return [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]


def is_on(given: Mapping[str, str], name: str) -> bool:
    """Read a switch, spelt as `launch` takes it in a condition."""
    if given[name].lower() not in ("true", "false", "1", "0"):
        raise PrbiError(f"{name}: must be true or false, got {given[name]!r}")
    return given[name].lower() in ("true", "1")


def shipped(name: str) -> str:
    """Return the path of a file in config/."""
    return str(get_package_share_path("prbi_ros") / "config" / name)
