from functools import partial
from pathlib import Path

import pytest
from rosgraph_msgs.msg import Clock

from prbi_ros.link.topics import features_topic
from prbi_ros.msg import BevFeature, DetectionArray, ObjectReport, TrustReport, VehicleTrust
from prbi_ros.nodes import convert
from prbi_ros.nodes.vehicle.fusion import FusionNode
from prbi_ros.srv import DefendFrame

MS = 1_000_000


class Ego:
    """A fusion node whose clock the test moves."""

    def __init__(self, ros, drive, params=None, senders=None):
        self.ros, self.drive = ros, drive
        defaults = {"use_sim_time": True, "limits.max_rate_hz": 1000, "vehicles": list(drive.ids)}
        defaults["timing.deadline_ms"] = 100.0  # so that the order of sending does not matter
        self.node = ros.start(
            FusionNode,
            params={k: v for k, v in (defaults | (params or {})).items() if v is not None},
        )
        self.detections = ros.listen(DetectionArray, "/ego/fusion/output/detections")
        self.reports = ros.listen(TrustReport, "/ego/fusion/output/trust")
        self.objects = ros.listen(ObjectReport, "/ego/fusion/output/object_report")
        self.clock = ros.publisher(Clock, "/clock")
        self.senders = {
            v: ros.publisher(BevFeature, features_topic(v)) for v in senders or drive.ids
        }

    def set_clock(self, time_ns):
        self.clock.publish(Clock(clock=convert.time_message(time_ns)))
        self.ros.until(lambda: self.node.get_clock().now().nanoseconds == time_ns)
        self.ros.settle()

    def send(self, vehicle_id, message):
        self.senders[vehicle_id].publish(message)
        self.ros.settle()

    def frame(self, index, ids=None, lying=()):
        """Play one frame, and leave the clock before its deadline."""
        self.set_clock(self.drive.stamp_ns(index) + 20 * MS)
        for v in self.drive.ids[::-1] if ids is None else ids:
            self.send(v, convert.feature_message(self.drive.packet(v, index, v in lying)))

    def excluded(self):
        trust = [v for report in self.reports for v in report.vehicles]
        return {v.vehicle_id for v in trust if v.verdict == VehicleTrust.EXCLUDED}

    def received(self):
        return [" ".join(message.status.received) for message in self.detections]


@pytest.fixture
def start_ego(ros, drive):
    return partial(Ego, ros, drive)


@pytest.fixture
def own_defense():
    """The parameters of a node that runs the defense in `loudness.py`, and does not wait."""
    name = f"{Path(__file__).with_name('loudness.py')}:Loudness"
    return {"defense.name": name, "timing.deadline_ms": None}


@pytest.fixture
def submit(ros):
    def call(packets, **fields):
        features = [convert.feature_message(packet) for packet in packets]
        return ros.call(DefendFrame, "/ego/fusion/defend_frame", features=features, **fields)

    return call
