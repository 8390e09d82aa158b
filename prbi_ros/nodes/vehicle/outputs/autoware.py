"""`autoware_perception_msgs/DetectedObjects`."""

from __future__ import annotations

import math
from types import ModuleType
from typing import Any

from prbi_ros.link.defender import MOVING_M_PER_S
from prbi_ros.msg import DetectionArray
from prbi_ros.nodes.vehicle.outputs.boxes import box_pose

PACKAGE, TYPE, TOPIC = "autoware_perception_msgs", "DetectedObjects", "objects"


def converted(detections: DetectionArray, messages: ModuleType) -> Any:
    """Return the boxes, each with its twist in its own frame."""
    objects = messages.DetectedObjects(header=detections.header)
    for box in detections.detections:
        found = messages.DetectedObject(
            existence_probability=box.score,
            classification=[
                messages.ObjectClassification(label=box.classification, probability=1.0)
            ],
            shape=messages.Shape(type=messages.Shape.BOUNDING_BOX, dimensions=box.size),
        )
        motion, velocity = found.kinematics, box.velocity
        motion.pose_with_covariance.pose = box_pose(box)
        # Only motion tells the front. Autoware's tracker turns a box round to suit its track, and
        # leaves the twist as it is, so a box whose front is unknown must not offer one.
        motion.has_twist = math.hypot(velocity.x, velocity.y) >= MOVING_M_PER_S
        motion.orientation_availability = (
            motion.AVAILABLE if motion.has_twist else motion.SIGN_UNKNOWN
        )
        cos, sin = math.cos(box.yaw), math.sin(box.yaw)
        motion.twist_with_covariance.twist.linear.x = cos * velocity.x + sin * velocity.y
        motion.twist_with_covariance.twist.linear.y = cos * velocity.y - sin * velocity.x
        objects.objects.append(found)
    return objects
