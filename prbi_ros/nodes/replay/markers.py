"""One frame as RViz markers, all in the map frame."""

from __future__ import annotations

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from prbi_ros.defense.base import Verdict
from prbi_ros.drawing import picture
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array

_EDGES = [0, 1, 1, 2, 2, 3, 3, 0, 4, 5, 5, 6, 6, 7, 7, 4, 0, 4, 1, 5, 2, 6, 3, 7]
_LIFETIME_S = 2


def frame_markers(snapshot: picture.Snapshot, header: Header) -> MarkerArray:
    """Return markers that replace all those of the frame before."""
    ego = snapshot.map_from_ego[:3, 3]
    markers = [Marker(header=header, action=Marker.DELETEALL)]
    for name, boxes, colour, width_m in (
        ("labels", snapshot.labels, picture.MUTED, 0.06),
        ("undefended", snapshot.attacked, picture.ATTACKED, 0.06),
        ("defended", snapshot.outcome.boxes, picture.DEFENDED, 0.14),
    ):
        if boxes is not None and len(boxes):
            lines = _marker(header, name, 0, Marker.LINE_LIST, ego, colour)
            lines.scale.x = width_m
            # Relative to the ego, because RViz draws in single precision.
            lines.points = [Point(x=x, y=y, z=z) for x, y, z in (_edges(boxes) - ego).tolist()]
            markers.append(lines)
    for number, (vehicle_id, sweep) in enumerate(snapshot.sweeps.items()):
        trust = snapshot.outcome.trust.get(vehicle_id)
        verdict = trust.verdict if trust else Verdict.TRUSTED
        colour, lidar = picture.VERDICTS[verdict], sweep.map_from_lidar[:3, 3]
        ball = _marker(header, "vehicles", number, Marker.SPHERE, lidar, colour)
        ball.scale = Vector3(x=1.8, y=1.8, z=1.8)
        text = _marker(header, "names", number, Marker.TEXT_VIEW_FACING, lidar + (0, 0, 3), colour)
        text.scale.z = 1.2
        text.text = f"{vehicle_id}\n{verdict.value}"
        markers += [ball, text]
    return MarkerArray(markers=markers)


def _marker(
    header: Header, name: str, number: int, kind: int, position: Array, colour: picture.Colour
) -> Marker:
    red, green, blue = (level / 255 for level in colour)
    marker = Marker(header=header, ns=name, id=number, type=kind, action=Marker.ADD)
    marker.color = ColorRGBA(r=red, g=green, b=blue, a=1.0)
    marker.lifetime.sec = _LIFETIME_S
    place = marker.pose.position
    place.x, place.y, place.z = position.tolist()
    return marker


def _edges(boxes: Boxes) -> Array:
    """Return both ends of each box's twelve edges."""
    z = boxes.values[:, 2:3] + boxes.values[:, 5:6] * np.repeat([-0.5, 0.5], 4)
    corners = np.dstack([np.tile(boxes.corners(), (1, 2, 1)), z])
    return np.asarray(corners[:, _EDGES].reshape(-1, 3))
