"""Settings as ROS parameters."""

from __future__ import annotations

import difflib
import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from prbi_ros.errors import PrbiError
from prbi_ros.settings.base import SettingError, Settings, Spec

S = TypeVar("S", bound=Settings)


def declare_settings(
    node: Node, defaults: S, is_tunable: Callable[[str], bool] = lambda _: False
) -> S:
    """Declare every setting as a parameter, and return the values that were given.

    A bad value or a misspelt key raises a `SettingError` that names it. All but the tunable ones,
    for which see `follow_settings`, are read-only.
    """
    # rclpy has no public view of the overrides that have not been declared yet.
    given = {key: parameter.value for key, parameter in node._parameter_overrides.items()}
    known = defaults.flat()
    groups = {key.partition(".")[0] for key in known}
    values = {}
    for key, value in given.items():
        if node.has_parameter(key) or key.startswith("qos_overrides."):
            continue
        if key.partition(".")[0] in groups or difflib.get_close_matches(key, known, cutoff=0.8):
            values[key] = _plain(value, known.get(key))
        else:
            # A launch file may hand one file of parameters to a whole stack.
            node.get_logger().warning(f"ignoring the parameter {key}, which this node lacks")
    settings = defaults.updated(values)
    for key, value, spec in settings.leaves():
        if isinstance(value, tuple):
            _check_strings(key, value)
            value = list(value) or [""]  # rclpy takes an empty list for one of bytes
        elif spec.retired and value != spec.default:
            node.get_logger().warning(f"{key} has no effect. {spec.help}")
        node.declare_parameter(key, value, _descriptor(spec, is_tunable(key)), ignore_override=True)
    changed = {key: value for key, value in settings.flat().items() if value != known[key]}
    node.get_logger().debug(f"settings other than the defaults: {changed}")
    return settings


def follow_settings(node: Node, settings: S, adopt: Callable[[S], None]) -> None:
    """Call `adopt` when parameters are set. A `PrbiError`, its or a setting's, refuses them."""

    def on_set(parameters: Sequence[Parameter]) -> SetParametersResult:
        nonlocal settings
        known = settings.flat()
        values = {p.name: _plain(p.value, known[p.name]) for p in parameters if p.name in known}
        if values:
            try:
                changed = settings.updated(values)
                adopt(changed)
            except PrbiError as error:
                return SetParametersResult(successful=False, reason=str(error))
            settings = changed
            node.get_logger().info(f"now using {values}")
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_set)


def _plain(value: Any, default: Any) -> Any:
    """A parameter file cannot hold an empty list, so users write `[]` (read as None) or `[""]`."""
    if isinstance(default, tuple) and value in (None, [""]):
        return []
    return value


def _check_strings(key: str, values: tuple[Any, ...]) -> None:
    if not all(isinstance(value, str) for value in values):
        raise SettingError(key, f"expected a list of names, got {list(values)}")


def _descriptor(spec: Spec, is_tunable: bool) -> ParameterDescriptor:
    when = "" if is_tunable else " It is read at start-up, so a change takes a restart."
    descriptor = ParameterDescriptor(description=spec.help + when, read_only=not is_tunable)
    if spec.choices:
        descriptor.additional_constraints = f"one of {spec.listed_choices()}"
    if isinstance(spec.default, tuple):
        descriptor.additional_constraints = 'a list of names; [""] is none'
    elif spec.low is not None or spec.high is not None:
        low = -sys.maxsize if spec.low is None else spec.low
        high = sys.maxsize if spec.high is None else spec.high
        if isinstance(spec.default, float):
            span = FloatingPointRange(from_value=float(low), to_value=float(high))
            descriptor.floating_point_range = [span]
        else:
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
    return descriptor
