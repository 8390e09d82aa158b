"""The node that shows an ego's output to RViz."""

from __future__ import annotations

import math
import time
from collections import OrderedDict
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from prbi_ros.geometry.poses import Array, invert, pose_from_euler, yaw_of
from prbi_ros.link import topics
from prbi_ros.link.messages import outcome_of, pose_of, stamp_of, with_objects
from prbi_ros.msg import DetectionArray, ObjectReport, TrustReport
from prbi_ros.nodes import convert, qos
from prbi_ros.nodes.compat import create_cloud_xyz32
from prbi_ros.nodes.running import run_node
from prbi_ros.nodes.tf_message import tf_message
from prbi_ros.nodes.vehicle.inputs import SILENCE_S
from prbi_ros.nodes.vehicle.own_cloud import OwnCloud
from prbi_ros.nodes.vehicle.senders import Senders
from prbi_ros.nodes.vehicle.view import View, notice_markers, shown_points, view_markers

_MOST_OPEN_FRAMES = 8
_LOOK_S = 0.5


class MarkersNode(Node):
    """Draws in a level frame that moves with the ego, so that its view needs no tf."""

    def __init__(self, **options: Any) -> None:
        super().__init__("markers", **options)
        ego_id = self._ego_id = topics.checked_vehicle_id("namespace", self.get_namespace()[1:])
        self._frame = topics.view_frame(ego_id)
        self._markers = self.create_publisher(MarkerArray, "~/output/markers", qos.RELIABLE)
        self._cloud = self.create_publisher(PointCloud2, "~/output/cloud", qos.RELIABLE)
        self._tf = self.create_publisher(tf_message(), topics.TF, qos.RELIABLE)
        self._senders, self._own_cloud = Senders(self), OwnCloud(self)
        self._open: OrderedDict[int, dict[int, Any]] = OrderedDict()
        self._heard_s = time.monotonic()
        inputs = (
            (DetectionArray, topics.detections(ego_id)),
            (TrustReport, topics.trust(ego_id)),
            (ObjectReport, topics.objects(ego_id)),
        )
        for part, (kind, topic) in enumerate(inputs):
            self.create_subscription(kind, topic, partial(self._receive, part), qos.RELIABLE)
        self.create_timer(_LOOK_S, self._warn, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _receive(self, part: int, message: Any) -> None:
        parts = self._open.setdefault(stamp_of(message), {})
        parts[part] = message
        if len(parts) == 3:
            del self._open[stamp_of(message)]
            self._heard_s = time.monotonic()
            if self._markers.get_subscription_count():
                self._show(parts[0], parts[1], parts[2])
            else:
                self._senders.follow(())
        elif len(self._open) > _MOST_OPEN_FRAMES:
            self._open.popitem(last=False)

    def _show(self, detections: DetectionArray, trust: TrustReport, objects: ObjectReport) -> None:
        status, outcome = detections.status, with_objects(outcome_of(detections, trust), objects)
        header = Header(stamp=detections.header.stamp, frame_id=self._frame)
        map_from_output = pose_of(objects.provenance.map_from_output)
        map_from_ego = map_from_output @ pose_of(status.ego_pose)
        x, y, z = map_from_ego[:3, 3].tolist()
        map_from_view = pose_from_euler(x, y, z, yaw=yaw_of(map_from_ego) - math.pi / 2)
        view_from_map = invert(map_from_view)
        view_from_output = view_from_map @ map_from_output

        self._senders.follow({status.ego_id, *status.received, *outcome.trust})
        claims = {vehicle_id: self._senders.claim(vehicle_id) for vehicle_id in status.received}
        if own := self._senders.claim(status.ego_id):
            self._place(Header(stamp=header.stamp, frame_id=own.map_frame), map_from_view)
        view = View(
            status.ego_id,
            view_from_map @ map_from_ego,
            status.range_m,
            replace(
                outcome,
                boxes=outcome.boxes.transformed(view_from_output),
                rejected=outcome.rejected.transformed(view_from_output),
            ),
            {v: (view_from_map @ c.pose)[:3, 3] if c else None for v, c in claims.items()},
        )
        self._markers.publish(view_markers(view, header))
        if self._cloud.get_subscription_count():
            points = self._own_cloud.points(None if status.ego_missing else own, view_from_map)
            points = shown_points(points, view.ego_pose, view.range_m)
            self._cloud.publish(create_cloud_xyz32(header, points))

    def _place(self, header: Header, map_from_view: Array) -> None:
        """Join the view to the map, for a user's own displays."""
        edge = TransformStamped(header=header, child_frame_id=self._frame)
        place = edge.transform.translation
        place.x, place.y, place.z = map_from_view[:3, 3].tolist()
        edge.transform.rotation = convert.pose_message(map_from_view).orientation
        self._tf.publish(tf_message()(transforms=[edge]))

    def _warn(self) -> None:
        """A picture that stands still would pass for the present."""
        if (silent_s := time.monotonic() - self._heard_s) > SILENCE_S:
            self._senders.follow(())
            header = Header(stamp=self.get_clock().now().to_msg(), frame_id=self._frame)
            text = f"No output from /{self._ego_id}/fusion for {silent_s:.0f} s\nSee /diagnostics"
            self._markers.publish(notice_markers(text, header))
            self._cloud.publish(create_cloud_xyz32(header, np.empty((0, 3))))


def main() -> int:
    """Run the node."""
    return run_node(MarkersNode)
