"""What all the launch files need for their arguments."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from launch import LaunchContext, Substitution
from launch.actions import DeclareLaunchArgument

from prbi_ros.errors import PrbiError
from prbi_ros.settings.base import Settings


class _Unset(Substitution):
    """Empty, so that a file of settings can still decide. `--show-args` prints the real default."""

    def __init__(self, default: Any) -> None:
        super().__init__()
        text = ",".join(default) if isinstance(default, tuple) else str(default)
        self._text = text.lower() if isinstance(default, bool) else text

    def describe(self) -> str:
        return f"'{self._text}'"

    def perform(self, context: LaunchContext) -> str:
        return ""


def of_settings(defaults: Settings, keys: Mapping[str, str]) -> dict[str, tuple[Any, str]]:
    """Describe arguments that each set one setting, for `declared`."""
    specs = {key: spec for key, _, spec in defaults.leaves()}
    described = {}
    for name, key in keys.items():
        spec = specs[key]
        choices = f" One of {spec.listed_choices()}." if spec.choices else ""
        described[name] = _Unset(spec.default), f"{spec.help}{choices} Sets {key}."
    return described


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
