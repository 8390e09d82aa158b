import math
from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger

from prbi_ros.defense.base import Mode, Verdict
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.defense.registry import make_defense
from prbi_ros.link.defender import facing_forwards
from prbi_ros.link.messages import MODES, VERDICTS, boxes_of, outcome_of, pose_of, stamp_of
from prbi_ros.link.topics import features_topic
from prbi_ros.msg import BevFeature, DetectionArray, FrameStatus, TrustReport, VehicleTrust
from prbi_ros.nodes import convert, qos
from prbi_ros.nodes.compat import create_cloud_xyz32
from prbi_ros.nodes.vehicle import fusion_health
from prbi_ros.nodes.vehicle.fusion import FusionNode
from prbi_ros.perception.scene import FeatureScene
from prbi_ros.srv import GetTrust

MS = 1_000_000


def packets_of(drive, index):
    return {v: drive.packet(v, index, lying=v == "near" and index > 3) for v in drive.ids}


@pytest.fixture(scope="module")
def offline(drive):
    defense = make_defense(DefenseConfig())
    scenes = (
        FeatureScene.received(drive.model, packets_of(drive, index), "ego", 64.0)
        for index in range(drive.length)
    )
    return [defense.run(scene.frame(drive.stamp_ns(i) / 1e9)) for i, scene in enumerate(scenes)]


def assert_same(outcomes, offline):
    assert len(offline[-1].boxes) > 3 and offline[-1].excluded == {"near"}
    for outcome, expected in zip(outcomes, offline, strict=True):
        assert (outcome.mode, outcome.fused) == (expected.mode, expected.fused)
        assert (outcome.excluded, outcome.decodes) == (expected.excluded, expected.decodes)
        shown = facing_forwards(expected.boxes)
        np.testing.assert_allclose(outcome.boxes.values, shown.values, atol=1e-9)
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
    ros, drive, start_ego, map_frame, age_ms, placed_by
):
    ego, honest = start_ego(), drive.packet("ego", 0)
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


def test_the_services_defend_report_and_reset(ros, drive, submit, offline):
    ros.start(FusionNode)
    assert not ros.call(GetTrust, "/ego/fusion/get_trust").success
    answers = [submit(packets_of(drive, index).values()) for index in range(drive.length)]
    assert_same([outcome_of(a.detections, a.trust) for a in answers], offline)
    assert ros.call(GetTrust, "/ego/fusion/get_trust").trust.vehicles == answers[-1].trust.vehicles
    assert ros.call(Trigger, "/ego/fusion/reset").success
    assert not ros.call(GetTrust, "/ego/fusion/get_trust").success
    again = submit(packets_of(drive, drive.length - 1).values())
    assert all(v.verdict != VehicleTrust.EXCLUDED for v in again.trust.vehicles)


def test_a_submitted_frame_says_what_was_wrong_with_it(ros, drive, submit):
    ros.start(FusionNode)
    refused = submit([drive.packet("near", 0)])
    assert not refused.success and "ego" in refused.message
    bad = [drive.packet("ego", 0, model_id="x"), drive.packet("near", 0), drive.packet("far", 6)]
    answer = submit([drive.packet("near", 0), *bad], ego_id="near")
    assert answer.success and answer.detections.status.received == ["near"]
    assert all(cause in answer.message for cause in ("model:", "duplicate:", "stamp:"))


def test_a_silent_peer_waits_for_the_deadline_on_the_nodes_clock(ros, drive, start_ego):
    ego = start_ego()
    ego.frame(0, ["ego"])
    early_ns = drive.stamp_ns(0) - 40 * MS
    ego.send("near", convert.feature_message(drive.packet("near", 0, stamp_ns=early_ns)))
    _, values = ros.health("/ego/fusion")
    assert (values["mode"], ego.detections) == ("waiting", [])
    ego.set_clock(drive.stamp_ns(0) + 125 * MS)
    assert ego.received() == ["ego near"]
    assert stamp_of(ego.detections[0]) == drive.stamp_ns(0)
    assert ego.detections[0].status.received_stamps[1] == convert.time_message(early_ns)


def test_a_bad_radio_neither_stalls_the_output_nor_convicts(ros, drive, start_ego):
    ego, rng = start_ego(), np.random.default_rng(1)
    for index in range(drive.length):
        ego.frame(index, ["ego", *(v for v in ("near", "far") if rng.random() > 0.3)])
        ego.send("near", convert.feature_message(drive.packet("near", max(index - 7, 0))))
        ahead_ns = drive.stamp_ns(index + 8)
        ego.send("last", convert.feature_message(drive.packet("last", index, stamp_ns=ahead_ns)))
    ego.set_clock(drive.stamp_ns(drive.length + 1))
    assert len(ego.detections) == drive.length and not ego.excluded()
    assert "last" not in " ".join(ego.received())
    _, values = ros.health("/ego/fusion")
    counted = ("dropped.duplicate", "dropped.late", "dropped.stamp", "vehicle.far.lost")
    assert all(int(values[key]) > 0 for key in counted)


@pytest.mark.parametrize("encoder_lives", [True, False])
def test_the_output_goes_on_without_the_egos_lidar_and_says_so(drive, start_ego, encoder_lives):
    ego = start_ego()
    for index in range(10):
        ego.frame(index, drive.ids if index < 4 else drive.ids[1:])
        if index >= 4 and encoder_lives:
            pose = drive.frames[index]["ego"].map_from_lidar
            notice = convert.no_sweep("ego", drive.stamp_ns(index), pose)
            ego.send("ego", convert.feature_message(notice))
    last = ego.detections[-1]
    assert stamp_of(last) == drive.stamp_ns(9)
    assert not any(
        m.status.ego_missing and m.status.mode == m.status.VERIFIED for m in ego.detections
    )
    assert last.status.ego_missing and len(last.detections) > 3 and not ego.excluded()
    where = pose_of(last.status.ego_pose)[:2, 3]
    assert math.dist(where, drive.frames[9]["ego"].map_from_lidar[:2, 3]) < 1
    health = ego.node._report_health(1.0)
    assert "the ego's LiDAR is silent" in health.warnings[0]


def test_a_bag_loop_gives_the_same_output_again(start_ego):
    ego = start_ego()
    for index in [*range(8), *range(8)]:
        ego.frame(index)
    first, second = ego.detections[:8], ego.detections[8:]
    for before, after in zip(first, second, strict=True):
        np.testing.assert_allclose(boxes_of(after).values, boxes_of(before).values)
    assert [m.status.mode for m in first] == [m.status.mode for m in second]
    assert not ego.excluded()


def test_the_range_can_be_raised_to_100_m(drive, start_ego):
    ego = start_ego({"model.range_m": 100.0})
    ego.frame(0)
    here = drive.frames[0]["ego"].map_from_lidar[:2, 3]
    assert np.hypot(*(boxes_of(ego.detections[0]).xy - here).T).max() > 40


def test_a_model_that_needs_the_egos_cloud_waits_for_it(ros, drive, start_ego, submit, monkeypatch):
    monkeypatch.setattr(type(drive.model), "needs_ego_points", True)
    ego = start_ego()
    clouds = ros.publisher(PointCloud2, "/ego/fusion/input/pointcloud")

    def send_cloud(index):
        header = convert.header(drive.stamp_ns(index))
        clouds.publish(create_cloud_xyz32(header, drive.frames[index]["ego"].points[:500]))
        ros.settle()

    ego.frame(0)
    assert ego.received() == []
    assert "needs the ego's cloud" in submit([drive.packet("ego", 0)]).message
    send_cloud(0)
    send_cloud(1)
    ego.frame(1)
    ros.until(lambda: ego.received() == ["ego far last near"] * 2)
    assert submit([drive.packet("ego", 0)]).success


def test_a_node_without_input_says_what_is_missing(ros, monkeypatch):
    monkeypatch.setattr(fusion_health, "SILENCE_S", 0.5)
    ros.start(FusionNode, params={"vehicles": ["near"]})
    status, _ = ros.health("/ego/fusion")
    assert status.level == DiagnosticStatus.ERROR
    assert "no usable features on /ego/bev_features" in status.message
    assert "/near/bev_features" in status.message
