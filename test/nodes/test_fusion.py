import math
import sys
import zlib
from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger

from prbi_ros.defense.base import Mode, Verdict
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.defense.registry import make_defense
from prbi_ros.errors import PrbiError
from prbi_ros.messages import MODES, VERDICTS, boxes_of, outcome_of, pose_of, stamp_of
from prbi_ros.msg import BevFeature, DetectionArray, FrameStatus, TrustReport, VehicleTrust
from prbi_ros.nodes import convert, fleet, fusion_health, qos
from prbi_ros.nodes.compat import create_cloud_xyz32
from prbi_ros.nodes.fusion import FusionNode
from prbi_ros.perception.scene import FeatureScene
from prbi_ros.srv import DefendFrame, GetTrust
from prbi_ros.topics import features_topic

MS = 1_000_000


class Ego:
    """A fusion node whose clock the test moves."""

    def __init__(self, ros, drive, params=None, senders=None):
        self.ros, self.drive = ros, drive
        defaults = {"use_sim_time": True, "limits.max_rate_hz": 1000, "vehicles": list(drive.ids)}
        self.node = ros.start(FusionNode, params=defaults | (params or {}))
        self.detections = ros.listen(DetectionArray, "/ego/fusion/output/detections")
        self.reports = ros.listen(TrustReport, "/ego/fusion/output/trust")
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
        for v in self.drive.ids if ids is None else ids:
            self.send(v, convert.feature_message(self.drive.packet(v, index, v in lying)))

    def excluded(self):
        trust = [v for report in self.reports for v in report.vehicles]
        return {v.vehicle_id for v in trust if v.verdict == VehicleTrust.EXCLUDED}

    def received(self):
        return [" ".join(message.status.received) for message in self.detections]


def packets_of(drive, index):
    return {v: drive.packet(v, index, lying=v == "near" and index > 3) for v in drive.ids}


@pytest.fixture(scope="module")
def offline(drive):
    defense = make_defense(DefenseConfig())
    scenes = (
        FeatureScene.received(drive.model, packets_of(drive, index), "ego", 32.0)
        for index in range(drive.length)
    )
    return [defense.run(scene.frame(drive.stamp_ns(i) / 1e9)) for i, scene in enumerate(scenes)]


def assert_same(outcomes, offline):
    assert len(offline[-1].boxes) > 3 and offline[-1].excluded == {"near"}
    for outcome, expected in zip(outcomes, offline, strict=True):
        assert (outcome.mode, outcome.fused) == (expected.mode, expected.fused)
        assert (outcome.excluded, outcome.decodes) == (expected.excluded, expected.decodes)
        np.testing.assert_allclose(outcome.boxes.values, expected.boxes.values, atol=1e-9)
        np.testing.assert_array_equal(outcome.boxes.ids, expected.boxes.ids)


def test_lockstep_equals_the_offline_run_even_if_the_node_starts_last(ros, drive, offline):
    senders = {
        v: ros.probe.create_publisher(BevFeature, features_topic(v), qos.LOCKSTEP)
        for v in drive.ids
    }
    detections = ros.listen(DetectionArray, "/ego/fusion/output/detections", qos.LOCKSTEP)
    reports = ros.listen(TrustReport, "/ego/fusion/output/trust", qos.LOCKSTEP)
    for index in range(drive.length):
        for vehicle_id, packet in packets_of(drive, index).items():
            senders[vehicle_id].publish(convert.feature_message(packet))
        if index == 0:
            ros.start(FusionNode, params={"lockstep": True, "vehicles": list(drive.ids)})
        ros.until(lambda index=index: min(len(detections), len(reports)) > index)
    assert_same(list(map(outcome_of, detections, reports)), offline)


@pytest.mark.parametrize(
    ("map_frame", "age_ms", "placed_by"),
    [("map", 0, "localisation"), ("odom", 0, "features"), ("map", 900, "features")],
)
def test_a_lying_encoder_cannot_move_an_ego_that_is_localised(
    ros, drive, map_frame, age_ms, placed_by
):
    ego, honest = Ego(ros, drive), drive.packet("ego", 0)
    claimed = honest.map_from_lidar.copy()
    claimed[0, 3] += 100
    lie = replace(honest, map_from_lidar=claimed, grid=replace(honest.grid, x=honest.grid.x + 100))
    poses = ros.publisher(PoseStamped, "/ego/fusion/input/pose")
    header = convert.header(honest.stamp_ns - age_ms * MS, map_frame)
    poses.publish(PoseStamped(header=header, pose=convert.pose_message(honest.map_from_lidar)))
    ego.frame(0, drive.ids[1:])
    ego.send("ego", convert.feature_message(lie))
    (output,) = ros.until(lambda: ego.detections)
    expected = honest.map_from_lidar if placed_by == "localisation" else claimed
    np.testing.assert_allclose(pose_of(output.status.ego_pose), expected, atol=1e-9)
    assert ros.health("/ego/fusion")[1]["ego_pose"] == placed_by


def test_modes_and_verdicts_are_read_by_the_numbers_in_the_messages():
    assert {getattr(FrameStatus, mode.name): mode for mode in Mode} == MODES
    assert {getattr(VehicleTrust, verdict.name): verdict for verdict in Verdict} == VERDICTS


def submit(ros, packets, **fields):
    features = [convert.feature_message(packet) for packet in packets]
    return ros.call(DefendFrame, "/ego/fusion/defend_frame", features=features, **fields)


def test_the_services_defend_report_and_reset(ros, drive, offline):
    ros.start(FusionNode)
    assert not ros.call(GetTrust, "/ego/fusion/get_trust").success
    answers = [submit(ros, packets_of(drive, index).values()) for index in range(drive.length)]
    assert_same([outcome_of(a.detections, a.trust) for a in answers], offline)
    assert ros.call(GetTrust, "/ego/fusion/get_trust").trust.vehicles == answers[-1].trust.vehicles
    assert ros.call(Trigger, "/ego/fusion/reset").success
    assert not ros.call(GetTrust, "/ego/fusion/get_trust").success
    again = submit(ros, packets_of(drive, drive.length - 1).values())
    assert all(v.verdict != VehicleTrust.EXCLUDED for v in again.trust.vehicles)


def test_a_submitted_frame_says_what_was_wrong_with_it(ros, drive):
    ros.start(FusionNode)
    refused = submit(ros, [drive.packet("near", 0)])
    assert not refused.success and "ego" in refused.message
    bad = [drive.packet("ego", 0, model_id="x"), drive.packet("near", 0), drive.packet("far", 5)]
    answer = submit(ros, [drive.packet("near", 0), *bad], ego_id="near")
    assert answer.success and answer.detections.status.received == ["near"]
    assert all(cause in answer.message for cause in ("model:", "duplicate:", "stamp:"))


def test_a_silent_peer_waits_for_the_deadline_on_the_nodes_clock(ros, drive):
    ego = Ego(ros, drive)
    ego.frame(0, ["ego"])
    early_ns = drive.stamp_ns(0) - 40 * MS
    ego.send("near", convert.feature_message(drive.packet("near", 0, stamp_ns=early_ns)))
    _, values = ros.health("/ego/fusion")
    assert (values["mode"], ego.detections) == ("waiting", [])
    ego.set_clock(drive.stamp_ns(0) + 125 * MS)
    assert ego.received() == ["ego near"]
    assert stamp_of(ego.detections[0]) == drive.stamp_ns(0)
    assert ego.detections[0].status.received_stamps[1] == convert.time_message(early_ns)


def test_a_bad_radio_neither_stalls_the_output_nor_convicts(ros, drive):
    ego, rng = Ego(ros, drive), np.random.default_rng(1)
    for index in range(drive.length):
        ego.frame(index, ["ego", *(v for v in ("near", "far") if rng.random() > 0.3)])
        ego.send("near", convert.feature_message(drive.packet("near", max(index - 3, 0))))
        ahead_ns = drive.stamp_ns(index + 4)
        ego.send("last", convert.feature_message(drive.packet("last", index, stamp_ns=ahead_ns)))
    ego.set_clock(drive.stamp_ns(drive.length + 1))
    assert len(ego.detections) == drive.length and not ego.excluded()
    assert "last" not in " ".join(ego.received())
    _, values = ros.health("/ego/fusion")
    counted = ("dropped.duplicate", "dropped.late", "dropped.stamp", "vehicle.far.lost")
    assert all(int(values[key]) > 0 for key in counted)


@pytest.mark.parametrize("encoder_lives", [True, False])
def test_the_output_goes_on_without_the_egos_lidar_and_says_so(ros, drive, encoder_lives):
    ego = Ego(ros, drive)
    for index in range(10):
        ego.frame(index, drive.ids if index < 4 else drive.ids[1:])
        if index >= 4 and encoder_lives:
            pose = drive.frames[index]["ego"].map_from_lidar
            notice = convert.no_sweep("ego", drive.stamp_ns(index), pose)
            ego.send("ego", convert.feature_message(notice))
    last = ego.detections[-1]
    assert stamp_of(last) == drive.stamp_ns(9)
    assert last.status.ego_missing and len(last.detections) > 3 and not ego.excluded()
    where = pose_of(last.status.ego_pose)[:2, 3]
    assert math.dist(where, drive.frames[9]["ego"].map_from_lidar[:2, 3]) < 1
    health = ego.node._report_health(1.0)
    assert "the ego's LiDAR is silent" in health.warnings[0]


def test_a_bag_loop_gives_the_same_output_again(ros, drive):
    ego = Ego(ros, drive)
    for index in [*range(8), *range(8)]:
        ego.frame(index)
    first, second = ego.detections[:8], ego.detections[8:]
    for before, after in zip(first, second, strict=True):
        np.testing.assert_allclose(boxes_of(after).values, boxes_of(before).values)
    assert [m.status.mode for m in first] == [m.status.mode for m in second]
    assert not ego.excluded()


def test_the_range_can_be_raised_to_100_m(ros, drive):
    ego = Ego(ros, drive, {"model.range_m": 100.0})
    ego.frame(0)
    here = drive.frames[0]["ego"].map_from_lidar[:2, 3]
    assert np.hypot(*(boxes_of(ego.detections[0]).xy - here).T).max() > 40


def hostile_messages(drive):
    """Yield (cause, message or its bytes), all for the topic of `near`."""
    good = drive.packet("near", 0)

    def changed(frame="map", **changes):
        return convert.feature_message(replace(good, **changes), frame)

    def edited(path, value):
        *parents, name = path.split(".")
        message = holder = changed()
        for parent in parents:
            holder = getattr(holder, parent)
        setattr(holder, name, value)
        return message

    raw = serialize_message(changed())
    yield "size", changed(payload=bytes(60_000))
    yield "malformed", raw[:200]
    yield "identity", raw.replace(b"near", b"\xff\xfe\xfd\xfc")
    yield "identity", changed(vehicle_id="far")
    yield "identity", changed(vehicle_id="\x1b[2J\n<b>{%s}")
    yield "frame", changed(frame="odom")
    yield "model", changed(model_id="another")
    yield "shape", changed(channels=2**32 - 1)
    yield "shape", changed(coverage=b"")
    yield "pose", edited("pose.position.x", math.nan)
    yield "pose", edited("pose.position.y", 1e300)
    yield "pose", edited("pose.orientation.w", 1e200)
    yield "pose", changed(ground_z=math.inf)
    yield "encoding", changed(step=math.nan)
    yield "encoding", changed(encoding="")
    yield "payload", changed(payload=good.payload[:-9] + bytes(9))
    yield "payload", changed(payload=zlib.compress(bytes(15_000_000)))
    yield "stamp", changed(stamp_ns=2 * 10**18)
    yield "stamp", edited("header.stamp.sec", -1)


def test_hostile_messages_are_dropped_counted_and_reported(ros, drive):
    ego, expected = Ego(ros, drive), {}
    ego.frame(0, ["ego", "far", "last"])
    for cause, message in hostile_messages(drive):
        ego.send("near", message)
        expected[f"dropped.{cause}"] = expected.get(f"dropped.{cause}", 0) + 1
    ego.frame(1)
    assert ego.received() == ["ego far last", "ego far last near"]
    _, values = ros.health("/ego/fusion")
    assert {k: int(n) for k, n in values.items() if "dropped" in k and n != "0"} == expected

    forged = convert.feature_message(drive.packet("near", 2, vehicle_id="\x1b[2J\n"))
    status, _ = ros.health(
        "/ego/fusion", lambda status: "identity" in status.message, lambda: ego.send("near", forged)
    )
    assert "from near" in status.message and status.message.isprintable()


def test_mutated_bytes_never_stop_the_node(ros, drive):
    ego, rng = Ego(ros, drive), np.random.default_rng(0)
    raw = serialize_message(convert.feature_message(drive.packet("near", 0)))
    ego.frame(0, ["ego"])
    for _ in range(300):
        mutated = np.frombuffer(raw, np.uint8).copy()
        mutated[rng.integers(4, 260, 3)] = rng.choice([0, 1, 127, 128, 255], 3)
        ego.send("near", mutated.tobytes())
    ego.frame(1)
    assert len(ego.detections) == 2 and "ego far last" in ego.received()[1]


def test_a_sender_far_away_is_left_out(ros, drive):
    ego, packet = Ego(ros, drive), drive.packet("near", 0)
    pose = packet.map_from_lidar.copy()
    pose[0, 3] += 5000
    moved = replace(packet, map_from_lidar=pose, grid=replace(packet.grid, x=packet.grid.x + 5000))
    ego.frame(0, ["ego", "far", "last"])
    ego.send("near", convert.feature_message(moved))
    assert ego.received() == ["ego far last"]
    answer = submit(ros, [drive.packet("ego", 0), moved])
    assert answer.detections.status.received == ["ego"]
    assert "dropped near (distance" in answer.message


def test_a_flood_is_cut_to_the_rate_limit_and_leaves_no_gap(ros, drive):
    ego = Ego(ros, drive, {"limits.max_rate_hz": 1, "defense.name": "none"})
    for index in range(5):
        ego.frame(index)
        for _ in range(20):
            ego.send("near", convert.feature_message(drive.packet("near", index)))
    ego.set_clock(drive.stamp_ns(6))
    assert ["ego far last" in received for received in ego.received()] == [True] * 5
    assert int(ros.health("/ego/fusion")[1]["dropped.rate"]) > 20


def test_vehicles_are_discovered_up_to_the_limit_and_forgotten(ros, drive, monkeypatch):
    monkeypatch.setattr(fleet, "_GIVE_WAY_S", math.inf)
    ego = Ego(ros, drive, {"vehicles": [""], "limits.max_vehicles": 3}, ["ego", "near", "far"])
    ego.frame(0, ["ego", "near", "far"])
    ego.set_clock(drive.stamp_ns(2))
    assert ego.received() == ["ego far near"]
    last = ros.probe.create_publisher(BevFeature, features_topic("last"), 1)
    ros.health("/ego/fusion", lambda status: "1 vehicles over limits" in status.message)
    assert not last.get_subscription_count()
    ros.probe.destroy_publisher(ego.senders["far"])
    ros.until(last.get_subscription_count)
    ros.until(lambda: not ros.probe.count_subscribers(features_topic("far")))


def test_a_topic_that_sends_nothing_gives_way(ros, drive, monkeypatch):
    monkeypatch.setattr(fleet, "_GIVE_WAY_S", 0.3)
    Ego(ros, drive, {"vehicles": [""], "limits.max_vehicles": 2}, ["ego", "squatter"])
    assert ros.publisher(BevFeature, features_topic("near")).get_subscription_count()


def test_a_model_that_needs_the_egos_cloud_waits_for_it(ros, drive, monkeypatch):
    monkeypatch.setattr(type(drive.model), "needs_ego_points", True)
    ego = Ego(ros, drive)
    clouds = ros.publisher(PointCloud2, "/ego/fusion/input/pointcloud")

    def send_cloud(index):
        header = convert.header(drive.stamp_ns(index))
        clouds.publish(create_cloud_xyz32(header, drive.frames[index]["ego"].points[:500]))
        ros.settle()

    ego.frame(0)
    assert ego.received() == []
    assert "needs the ego's cloud" in submit(ros, [drive.packet("ego", 0)]).message
    send_cloud(0)
    send_cloud(1)
    ego.frame(1)
    ros.until(lambda: ego.received() == ["ego far last near"] * 2)
    assert submit(ros, [drive.packet("ego", 0)]).success


def test_a_node_without_input_says_what_is_missing(ros, monkeypatch):
    monkeypatch.setattr(fusion_health, "SILENCE_S", 0.5)
    ros.start(FusionNode, params={"vehicles": ["near"]})
    status, _ = ros.health("/ego/fusion")
    assert status.level == DiagnosticStatus.ERROR
    assert "no usable features on /ego/bev_features" in status.message
    assert "/near/bev_features" in status.message


@pytest.mark.parametrize(
    ("output", "package"),
    [("vision_msgs", "vision_msgs"), ("autoware", "autoware_perception_msgs")],
)
def test_an_output_whose_package_is_missing_stops_start_up(ros, monkeypatch, output, package):
    monkeypatch.setitem(sys.modules, f"{package}.msg", None)
    with pytest.raises(PrbiError, match=f"outputs: {output} needs the ROS package {package}"):
        ros.start(FusionNode, params={"outputs": [output]})


def with_output(ros, drive, output, kind, topic):
    ego = Ego(ros, drive, {"outputs": [output]})
    heard = ros.listen(kind, f"/ego/fusion/output/{topic}")
    for index in range(4):
        ego.frame(index)
    assert [m.header for m in heard] == [m.header for m in ego.detections]
    assert len(ego.detections[-1].detections) > 3
    return ego.detections[-1].detections, heard[-1]


def assert_placed(pose, box):
    turn = pose_of(pose)[:2, 0]
    assert pose.position == box.center
    assert turn == pytest.approx([math.cos(box.yaw), math.sin(box.yaw)])


def test_vision_msgs_output_holds_the_same_boxes(ros, drive):
    messages = pytest.importorskip("vision_msgs.msg", reason="vision_msgs is not installed")
    boxes, output = with_output(
        ros, drive, "vision_msgs", messages.Detection3DArray, "detections_3d"
    )
    for box, found in zip(boxes, output.detections, strict=True):
        assert_placed(found.bbox.center, box)
        assert (found.bbox.size, found.results[0].hypothesis.score) == (box.size, box.score)
        assert found.id == str(box.track_id)


def test_autoware_output_holds_the_same_boxes_with_twist_in_their_own_frame(ros, drive):
    messages = pytest.importorskip(
        "autoware_perception_msgs.msg", reason="Autoware is not installed"
    )
    boxes, output = with_output(ros, drive, "autoware", messages.DetectedObjects, "objects")
    for box, found in zip(boxes, output.objects, strict=True):
        pose = found.kinematics.pose_with_covariance.pose
        twist = found.kinematics.twist_with_covariance.twist.linear
        assert_placed(pose, box)
        assert found.shape.dimensions == box.size
        assert found.classification[0].label == messages.ObjectClassification.CAR
        in_map = pose_of(pose)[:2, :2] @ (twist.x, twist.y)
        assert in_map == pytest.approx([box.velocity.x, box.velocity.y])
