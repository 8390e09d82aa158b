"""Shows each frame to RViz, and draws the run's animation."""

from __future__ import annotations

from pathlib import Path

from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from prbi_ros.attacks.schedule import Schedule
from prbi_ros.drawing.animation import Animation
from prbi_ros.drawing.picture import Snapshot, merged_cloud
from prbi_ros.graph.config import GraphConfig
from prbi_ros.link import topics
from prbi_ros.link.messages import boxes_of, outcome_of, pose_of, stamp_of, with_objects
from prbi_ros.msg import DetectionArray, ObjectReport, TrustReport
from prbi_ros.nodes.compat import create_cloud_xyz32
from prbi_ros.nodes.params import declare_settings
from prbi_ros.nodes.qos import LOCKSTEP
from prbi_ros.nodes.replay.lockstep import Lockstep, Messages, cloud_in, packets_in
from prbi_ros.nodes.replay.scenery import Scenery
from prbi_ros.nodes.running import run_node
from prbi_ros.nodes.vehicle.view import View, shown_points, view_markers
from prbi_ros.sources.base import Sweep


class VisualizerNode(Node):
    """The last node that a frame passes."""

    def __init__(self) -> None:
        super().__init__("visualizer")
        config = declare_settings(self, GraphConfig())
        self._plan = plan = config.plan
        self._out = Path(config.out)
        self._range_m, self._is_recorded = config.model.range_m, bool(config.record)
        self._scenery = Scenery(config, self.get_logger().info)
        self._schedule = Schedule(config.attack, plan.attackers, config.seed)
        self._animation = Animation(plan.title, plan.ego_id, config.model.range_m, plan.frames)
        self._cloud = self.create_publisher(PointCloud2, topics.MERGED_CLOUD, LOCKSTEP)
        self._markers = self.create_publisher(MarkerArray, topics.MARKERS, LOCKSTEP)
        self._done = self.create_publisher(Header, topics.done("visualizer"), LOCKSTEP)
        inputs = Lockstep(self, self._on_frame)
        inputs.expect_features(plan, topics.honest_features)
        inputs.expect_clouds(plan, topics.honest_features)
        inputs.expect(DetectionArray, topics.detections(plan.ego_id))
        inputs.expect(TrustReport, topics.trust(plan.ego_id))
        inputs.expect(ObjectReport, topics.objects(plan.ego_id))
        inputs.expect(DetectionArray, topics.UNDEFENDED)
        if plan.labelled:
            inputs.expect(DetectionArray, topics.SCORED_LABELS)

    def _on_frame(self, index: int, messages: Messages) -> None:
        header = messages[topics.UNDEFENDED].header
        snapshot = self._snapshot(index, messages)
        view = View(
            self._plan.ego_id,
            snapshot.map_from_ego,
            self._range_m,
            snapshot.outcome,
            {v: sweep.map_from_lidar[:3, 3] for v, sweep in snapshot.sweeps.items()},
            snapshot.attacked,
            snapshot.labels,
        )
        self._markers.publish(view_markers(view, header))
        if self._is_recorded or self._cloud.get_subscription_count():
            points = shown_points(merged_cloud(snapshot.sweeps), view.ego_pose, view.range_m)
            self._cloud.publish(create_cloud_xyz32(header, points))
        if index + 1 < self._plan.frames:  # the next frame can start while this one is drawn
            self._done.publish(header)
            self._animation.add(snapshot)
        else:
            self._animation.add(snapshot)
            self._animation.save(self._out)
            self._done.publish(header)

    def _snapshot(self, index: int, messages: Messages) -> Snapshot:
        plan = self._plan
        packets = packets_in(messages, plan, topics.honest_features)
        sweeps = {v: Sweep(p.map_from_lidar, cloud_in(messages, v)) for v, p in packets.items()}
        defended = messages[topics.detections(plan.ego_id)]
        outcome = outcome_of(defended, messages[topics.trust(plan.ego_id)])
        return Snapshot(
            index=index,
            sweeps=sweeps | self._scenery.sweeps(stamp_of(defended)),
            map_from_ego=pose_of(defended.status.ego_pose),
            labels=boxes_of(messages[topics.SCORED_LABELS]) if plan.labelled else None,
            attacked=boxes_of(messages[topics.UNDEFENDED]),
            outcome=with_objects(outcome, messages[topics.objects(plan.ego_id)]),
            lying=frozenset(self._schedule.strengths(index)),
        )


def main() -> int:
    """Run the node."""
    return run_node(VisualizerNode)
