"""Detections in the messages that other stacks read."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

from geometry_msgs.msg import Pose, Quaternion
from rclpy.node import Node
from rclpy.qos import QoSProfile

from prbi_ros.msg import Detection, DetectionArray
from prbi_ros.settings.base import SettingError


def vision_detections(detections: DetectionArray, messages: ModuleType) -> Any:
    """Return a `vision_msgs/Detection3DArray`."""
    converted = messages.Detection3DArray(header=detections.header)
    for box in detections.detections:
        result = messages.ObjectHypothesisWithPose()
        result.hypothesis.class_id, result.hypothesis.score = "car", box.score
        result.pose.pose = _pose(box)
        converted.detections.append(
            messages.Detection3D(
                header=detections.header,
                results=[result],
                bbox=messages.BoundingBox3D(center=result.pose.pose, size=box.size),
                id="" if box.track_id == Detection.NO_TRACK else str(box.track_id),
            )
        )
    return converted


def autoware_objects(detections: DetectionArray, messages: ModuleType) -> Any:
    """Return an `autoware_perception_msgs/DetectedObjects`."""
    converted = messages.DetectedObjects(header=detections.header)
    for box in detections.detections:
        found = messages.DetectedObject(
            existence_probability=box.score,
            classification=[
                messages.ObjectClassification(label=box.classification, probability=1.0)
            ],
            shape=messages.Shape(type=messages.Shape.BOUNDING_BOX, dimensions=box.size),
        )
        motion = found.kinematics
        motion.pose_with_covariance.pose = _pose(box)
        # The detector finds a car's long axis, not its front.
        motion.orientation_availability = motion.SIGN_UNKNOWN
        # Autoware takes the twist in the object's own frame. Zero means unknown to us.
        cos, sin, velocity = math.cos(box.yaw), math.sin(box.yaw), box.velocity
        motion.has_twist = bool(velocity.x or velocity.y)
        motion.twist_with_covariance.twist.linear.x = cos * velocity.x + sin * velocity.y
        motion.twist_with_covariance.twist.linear.y = cos * velocity.y - sin * velocity.x
        converted.objects.append(found)
    return converted


_OUTPUTS = {
    "vision_msgs": ("vision_msgs", "Detection3DArray", "detections_3d", vision_detections),
    "autoware": ("autoware_perception_msgs", "DetectedObjects", "objects", autoware_objects),
}


def further_outputs(
    node: Node, names: Sequence[str], profile: QoSProfile
) -> list[Callable[[DetectionArray], None]]:
    """Return a function for each named output, which converts detections and publishes them."""
    return [_output(node, name, profile) for name in dict.fromkeys(names)]


def _output(node: Node, name: str, profile: QoSProfile) -> Callable[[DetectionArray], None]:
    if name not in _OUTPUTS:
        raise SettingError("outputs", f"must be among {', '.join(_OUTPUTS)}, got {name!r}")
    package, kind, topic, converted = _OUTPUTS[name]
    try:
        messages = importlib.import_module(f"{package}.msg")
    except ImportError:
        raise SettingError(
            "outputs",
            f"{name} needs the ROS package {package}, which is not installed or not sourced "
            f"(apt install ros-$ROS_DISTRO-{package.replace('_', '-')})",
        ) from None
    publisher = node.create_publisher(getattr(messages, kind), f"~/output/{topic}", profile)
    return lambda detections: publisher.publish(converted(detections, messages))


def _pose(box: Detection) -> Pose:
    turn = Quaternion(z=math.sin(box.yaw / 2), w=math.cos(box.yaw / 2))
    return Pose(position=box.center, orientation=turn)
