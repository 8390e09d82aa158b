"""Detections in the messages that other stacks read. A new one is a module here, and one line.

The module names its `PACKAGE`, `TYPE` and `TOPIC`, and has `converted(detections, messages)`.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable, Sequence

from rclpy.node import Node
from rclpy.qos import QoSProfile

from prbi_ros.msg import DetectionArray
from prbi_ros.settings.base import SettingError

OUTPUTS = (
    "vision_msgs",
    "autoware",
)


def further_outputs(
    node: Node, names: Sequence[str], profile: QoSProfile
) -> list[Callable[[DetectionArray], None]]:
    """Return a function for each named output, which converts detections and publishes them."""
    return [_output(node, name, profile) for name in dict.fromkeys(names)]


def _output(node: Node, name: str, profile: QoSProfile) -> Callable[[DetectionArray], None]:
    if name not in OUTPUTS:
        raise SettingError("outputs", f"must be among {', '.join(OUTPUTS)}, got {name!r}")
    output = importlib.import_module(f"{__name__}.{name}")
    try:
        messages = importlib.import_module(f"{output.PACKAGE}.msg")
    except ImportError:
        raise SettingError(
            "outputs",
            f"{name} needs the ROS package {output.PACKAGE}, which is not installed or not sourced "
            f"(apt install ros-$ROS_DISTRO-{output.PACKAGE.replace('_', '-')})",
        ) from None
    kind = getattr(messages, output.TYPE)
    publisher = node.create_publisher(kind, f"~/output/{output.TOPIC}", profile)
    return lambda detections: publisher.publish(output.converted(detections, messages))
