"""Plays a source frame by frame, and waits for the end of the graph before it goes on."""

from __future__ import annotations

import logging
import sys
import time
from typing import Any

import rclpy
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from tqdm import tqdm

from prbi_ros.errors import PrbiError
from prbi_ros.evaluation.views import all_labels
from prbi_ros.graph.config import GraphConfig
from prbi_ros.link import topics
from prbi_ros.msg import BevFeature, DetectionArray
from prbi_ros.nodes import convert
from prbi_ros.nodes.compat import create_cloud_xyz32
from prbi_ros.nodes.params import declare_settings
from prbi_ros.nodes.qos import LOCKSTEP
from prbi_ros.nodes.replay.lockstep import Lockstep, Messages
from prbi_ros.nodes.running import run_node
from prbi_ros.nodes.tf_message import tf_message
from prbi_ros.perception.intensity import joined
from prbi_ros.sources.base import SourceFrame, Sweep
from prbi_ros.sources.builtin.source import MIXED_SCENES
from prbi_ros.sources.open import open_source

_WARN_AFTER_S = 60.0
_GIVE_UP_AFTER_S = 900.0


class ReplayNode(Node):
    """Simulated time stands still until a frame is through, so a slow attack drops none."""

    def __init__(self) -> None:
        super().__init__("replay")
        config = declare_settings(self, GraphConfig())
        self._plan = plan = config.plan
        logging.disable(logging.WARNING)  # whoever planned the run has shown these warnings
        self._source = open_source(config.source, config.seed)
        logging.disable(logging.NOTSET)
        self._is_mixed = config.source.scene in MIXED_SCENES
        kinds = {topics.CLOCK: Clock, topics.LABELS: DetectionArray}
        kinds[topics.pose(plan.ego_id)] = Odometry
        for vehicle_id in plan.vehicles:
            kinds[topics.honest_features(vehicle_id)] = BevFeature
        for vehicle_id in plan.encoded:
            kinds[topics.cloud(vehicle_id)] = PointCloud2
            kinds[topics.pose(vehicle_id)] = Odometry
        kinds[topics.TF] = tf_message()
        self._outputs = {t: self.create_publisher(kind, t, LOCKSTEP) for t, kind in kinds.items()}
        self._done = Lockstep(self, self._on_done)
        for name in ("visualizer", "recorder") if config.record else ("visualizer",):
            self._done.expect(Header, topics.done(name))
        self._progress = tqdm(total=plan.frames, unit="frame", disable=None, leave=False)
        self._next = self._source.frame(0)
        self._play(0)
        self.create_timer(_WARN_AFTER_S, self._check_for_stall)

    def destroy_node(self) -> None:
        self._progress.close()
        super().destroy_node()

    def _on_done(self, index: int, _: Messages) -> None:
        count, total = index + 1, self._plan.frames
        self._progress.update()
        if self._progress.disable and (index == 0 or count * 10 // total > index * 10 // total):
            print(f"frame {count} of {total}", file=sys.stderr, flush=True)
        if count < total:
            self._play(count)
        else:
            rclpy.shutdown()

    def _play(self, index: int) -> None:
        for topic, message in self._messages(self._next).items():
            self._outputs[topic].publish(message)
        self._index, self._played_s = index, time.monotonic()
        if index + 1 < self._plan.frames:  # read ahead while the other nodes work
            self._next = self._source.frame(index + 1)

    def _messages(self, frame: SourceFrame) -> dict[str, Any]:
        header = convert.header(frame.stamp_ns)
        messages: dict[str, Any] = {topics.CLOCK: Clock(clock=header.stamp)}
        messages[topics.TF] = _followed(header, frame.sweeps[self._plan.ego_id])
        if (labels := all_labels(frame) if self._is_mixed else frame.seen_labels()) is not None:
            messages[topics.LABELS] = convert.detections_message(labels, header)
        for vehicle_id in self._plan.vehicles:
            sweep = frame.sweeps.get(vehicle_id)
            lidar = topics.lidar_frame(vehicle_id)
            if sweep and (sweep.points is not None or vehicle_id == self._plan.ego_id):
                odometry = Odometry(header=header, child_frame_id=lidar)
                odometry.pose.pose = convert.pose_message(sweep.map_from_lidar)
                messages[topics.pose(vehicle_id)] = odometry
            if sweep is None or sweep.points is None:
                packet = (sweep and sweep.packet) or convert.no_sweep(vehicle_id, frame.stamp_ns)
                messages[topics.honest_features(vehicle_id)] = convert.feature_message(packet)
            else:
                messages[topics.cloud(vehicle_id)] = create_cloud_xyz32(
                    convert.header(frame.stamp_ns, lidar), joined(sweep.points, sweep.intensity)
                )
        return messages

    def _check_for_stall(self) -> None:
        waited_s = time.monotonic() - self._played_s
        problem = (
            f"frame {self._index} has not come through in {waited_s:.0f} s. A node may be stopped "
            "or very slow, or a firewall may be blocking DDS on the loopback interface"
        )
        if waited_s > _GIVE_UP_AFTER_S:
            raise PrbiError(problem)
        if waited_s > _WARN_AFTER_S:
            self.get_logger().warning(problem)


def _followed(header: Header, ego: Sweep) -> Any:
    edge = TransformStamped(header=header, child_frame_id=topics.FOLLOWED_FRAME)
    place = edge.transform.translation
    place.x, place.y, place.z = ego.map_from_lidar[:3, 3].tolist()
    return tf_message()(transforms=[edge])


def main() -> int:
    """Run the node."""
    return run_node(ReplayNode)
