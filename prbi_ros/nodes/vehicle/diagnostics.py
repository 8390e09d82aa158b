"""A node's line on /diagnostics."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from prbi_ros.nodes import qos
from prbi_ros.nodes.convert import header

_PERIOD_S = 1.0
_LOG_PERIOD_S = 10.0


@dataclass
class Health:
    """What a node has to say about the last period."""

    values: Mapping[str, object]
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Diagnostics:
    """Publishes a node's health once a second, and logs its problems far less often."""

    def __init__(
        self, node: Node, vehicle_id: str, health: Callable[[float], Health], log: bool
    ) -> None:
        """`health` is given the seconds since its last call."""
        self._node, self._vehicle_id, self._health, self._log = node, vehicle_id, health, log
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", qos.RELIABLE)
        self._last_s = time.monotonic()
        self._logged_s = -_LOG_PERIOD_S
        self._logged_error = False
        # On the steady clock, so that a simulated clock that stands still is reported too.
        node.create_timer(_PERIOD_S, self._publish, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _publish(self) -> None:
        now_s = time.monotonic()
        health = self._health(max(now_s - self._last_s, 1e-3))
        self._last_s = now_s
        problems = "; ".join(health.errors + health.warnings)
        level = DiagnosticStatus.WARN if problems else DiagnosticStatus.OK
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if health.errors else level,
            name=self._node.get_fully_qualified_name(),
            hardware_id=self._vehicle_id,
            message=problems or "ok",
            values=[KeyValue(key=key, value=_text(v)) for key, v in health.values.items()],
        )
        stamp = header(self._node.get_clock().now().nanoseconds, "")
        self._publisher.publish(DiagnosticArray(header=stamp, status=[status]))
        worse = bool(health.errors) and not self._logged_error
        if problems and self._log and (worse or now_s - self._logged_s >= _LOG_PERIOD_S):
            self._logged_s, self._logged_error = now_s, bool(health.errors)
            self._node.get_logger().warning(problems)


def _text(value: object) -> str:
    return f"{value:.1f}" if isinstance(value, float) else str(value)
