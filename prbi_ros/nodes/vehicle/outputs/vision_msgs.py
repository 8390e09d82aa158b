"""`vision_msgs/Detection3DArray`."""

from __future__ import annotations

from types import ModuleType
from typing import Any

from prbi_ros.msg import Detection, DetectionArray
from prbi_ros.nodes.vehicle.outputs.boxes import box_pose

PACKAGE, TYPE, TOPIC = "vision_msgs", "Detection3DArray", "detections_3d"
_NAMES = ("car", "truck", "bus", "motorcycle", "bicycle", "pedestrian")
_CLASS_IDS = {getattr(Detection, name.upper()): name for name in _NAMES}


def converted(detections: DetectionArray, messages: ModuleType) -> Any:
    """Return the boxes, with their classes by name."""
    array = messages.Detection3DArray(header=detections.header)
    for box in detections.detections:
        result = messages.ObjectHypothesisWithPose()
        result.hypothesis.class_id = _CLASS_IDS.get(box.classification, "unknown")
        result.hypothesis.score = box.score
        result.pose.pose = box_pose(box)
        array.detections.append(
            messages.Detection3D(
                header=detections.header,
                results=[result],
                bbox=messages.BoundingBox3D(center=result.pose.pose, size=box.size),
                id="" if box.track_id == Detection.NO_TRACK else str(box.track_id),
            )
        )
    return array
