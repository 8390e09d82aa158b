"""Writes a replay to a bag, a whole frame at a time."""

from __future__ import annotations

from pathlib import Path

from geometry_msgs.msg import Pose
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.serialization import serialize_message
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header, String
from visualization_msgs.msg import MarkerArray

from prbi_ros.graph.config import GraphConfig, changed_settings
from prbi_ros.link import topics
from prbi_ros.link.messages import TRANSFORMS, nanoseconds, type_name
from prbi_ros.msg import DetectionArray, ObjectReport, TrustReport
from prbi_ros.nodes.params import declare_settings
from prbi_ros.nodes.qos import LOCKSTEP
from prbi_ros.nodes.replay.lockstep import Lockstep, Messages
from prbi_ros.nodes.running import run_node
from prbi_ros.sources.bag.definitions import installed_types
from prbi_ros.sources.bag.notes import NOTES_TYPE, Notes
from prbi_ros.sources.bag.writer import BagWriter, Record

_PERIOD_NS = 100_000_000


class RecorderNode(Node):
    """Records the features as the fusion node got them, so an attack is in the bag."""

    def __init__(self) -> None:
        super().__init__("recorder")
        config = declare_settings(self, GraphConfig())
        self._plan = plan = config.plan
        changed = changed_settings(config.run())
        for key in ("source.path", "model.path"):  # a bag that is shared gives away no folders
            if key in changed:
                changed[key] = Path(changed[key]).name
        self._notes = Notes(list(plan.vehicles), list(plan.attackers), changed)
        self._folder = Path(config.record)
        self._writer: BagWriter | None = None
        self._logged_ns = self._shift_ns = 0
        self._done = self.create_publisher(Header, topics.done("recorder"), LOCKSTEP)
        inputs = Lockstep(self, self._on_frame)
        inputs.expect_clouds(plan, topics.features_topic)
        for vehicle_id in plan.encoded:
            inputs.expect(Odometry, topics.pose(vehicle_id), topics.features_topic(vehicle_id))
        inputs.expect_features(plan, topics.features_topic)
        if plan.labelled:
            inputs.expect(DetectionArray, topics.LABELS)
        inputs.expect(DetectionArray, topics.detections(plan.ego_id))
        inputs.expect(TrustReport, topics.trust(plan.ego_id))
        inputs.expect(ObjectReport, topics.objects(plan.ego_id))
        inputs.expect(PointCloud2, topics.MERGED_CLOUD)
        inputs.expect(MarkerArray, topics.MARKERS)

    def destroy_node(self) -> None:
        if self._writer:
            self._writer.close()
        super().destroy_node()

    def _on_frame(self, index: int, messages: Messages) -> None:
        report = messages[topics.trust(self._plan.ego_id)]
        header = report.header
        records = []
        if self._writer is None:  # not sooner, so that a run that cannot start leaves no folder
            self._writer = BagWriter(self._folder)
            notes = serialize_message(String(data=self._notes.text()))
            records.append(Record(topics.SETTINGS, NOTES_TYPE, notes))
        poses = [message for message in messages.values() if isinstance(message, Odometry)]
        followed = Odometry(header=header, child_frame_id=topics.FOLLOWED_FRAME)
        followed.pose.pose = Pose(position=report.status.ego_pose.position)
        records.append(_transforms([*poses, followed]))
        for topic, message in messages.items():
            records.append(Record(topic, type_name(type(message)), serialize_message(message)))
        stamp_ns = nanoseconds(header.stamp)
        if index and stamp_ns + self._shift_ns <= self._logged_ns:  # log time never goes back
            self._shift_ns = self._logged_ns + _PERIOD_NS - stamp_ns
        self._logged_ns = stamp_ns + self._shift_ns
        self._writer.write(self._logged_ns, records)
        if index + 1 == self._plan.frames:
            self._writer.close()
        self._done.publish(header)


def _transforms(poses: list[Odometry]) -> Record:
    """Viewers place clouds and their camera by tf."""
    store = installed_types()
    edge, transform = (
        store.types[f"geometry_msgs/msg/{name}"] for name in ("TransformStamped", "Transform")
    )
    edges = [
        edge(o.header, o.child_frame_id, transform(o.pose.pose.position, o.pose.pose.orientation))
        for o in poses
    ]
    data = store.serialize_cdr(store.types[TRANSFORMS](edges), TRANSFORMS)
    return Record(topics.TF, TRANSFORMS, bytes(data))


def main() -> int:
    """Run the node."""
    return run_node(RecorderNode)
