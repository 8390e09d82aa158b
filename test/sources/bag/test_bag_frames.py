"""Frames, clocks and sweeps that went wrong in a recording, and what `prbi doctor` says of them."""

import json
import logging

import numpy as np
import pytest
from numpy.testing import assert_allclose

from prbi_ros.cli.main import main
from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import pose_from_euler, transform_points
from prbi_ros.sources.builtin.source import BuiltinSource

SWEEP = BuiltinSource(100, 1, 1).frame(0).sweeps["vehicle_0"]
POINTS = SWEEP.points[::3]
ROOF = pose_from_euler(1.0, 0, 1.8)
BACKWARDS = pose_from_euler(-1.0, 0, 1.8, yaw=np.pi)
OVER = pose_from_euler(0, 0, roll=np.pi)


def driving(time_s, lane=0):
    return pose_from_euler(300 + 20 * time_s, 200 + 4 * lane)


@pytest.fixture(autouse=True)
def heard_by_pytest(monkeypatch):
    # Where `launch` has been imported, new loggers pass nothing on.
    monkeypatch.setattr(logging.getLogger("prbi_ros.sources.findings"), "propagate", True)


def drive(recording, name, times_s=(1.0, 1.1, 1.2), points=POINTS, world=None, lane=0):
    for time_s in times_s:
        pose = driving(time_s, lane) @ ROOF
        recording.pose(f"/{name}/odom", time_s, pose if world is None else world @ pose)
        recording.cloud(f"/{name}/points", time_s, points)


def doctor(recording, capsys):
    status = main(["doctor", str(recording.write()), "--json"])
    report = json.loads(capsys.readouterr().out)
    assert status == bool(report["problems"]) != report["ok"]
    return report


@pytest.mark.parametrize("fleet", ["", "/fleet"])
def test_robots_may_use_the_same_frame_names_on_their_own_tf(recording, fleet):
    for lane, (name, mounting) in enumerate({"a": ROOF, "b": BACKWARDS}.items()):
        recording.tf(f"{fleet}/{name}/tf_static", 0, "base_link", "/lidar", mounting)
        recording.tf(f"{fleet}/{name}/tf", 1.0, "odom", "base_link", driving(1, lane))
        recording.cloud(f"{fleet}/{name}/top/points", 1.0)
    recording.tf("/tf", 0.5, "map", "odom", ROOF)
    sweeps = recording.open().frame(0).sweeps
    assert_allclose(sweeps["a"].map_from_lidar, ROOF @ driving(1) @ ROOF, atol=1e-9)
    assert_allclose(sweeps["b"].map_from_lidar, ROOF @ driving(1, 1) @ BACKWARDS, atol=1e-9)


def test_a_simulators_fleet_is_told_apart_by_tf_alone(recording):
    for lane, name in enumerate(("hero0", "hero1")):
        recording.tf("/tf", 1.0, "map", name, driving(1, lane))
        recording.tf("/tf", 1.0, name, f"{name}/lidar", ROOF)
        recording.cloud(f"/carla/{name}/lidar", 1.0, frame=f"{name}/lidar")
    sweeps = recording.open().frame(0).sweeps
    assert_allclose(sweeps["hero1"].map_from_lidar, driving(1, 1) @ ROOF, atol=1e-9)


def test_two_lidars_of_one_vehicle_are_not_two_vehicles(recording):
    recording.tf("/tf", 1.0, "map", "base_link", driving(1))
    for name in ("left", "top"):
        recording.tf("/tf_static", 0, "base_link", name, ROOF)
        recording.cloud(f"/sensing/{name}/points", 1.0, frame=name)
    with pytest.raises(PrbiError, match="Choose each vehicle's cloud"):
        recording.open()


@pytest.mark.parametrize("odometry", [False, True])
def test_robots_that_share_a_frame_on_one_tf_are_refused(recording, odometry):
    for lane, (name, mounting) in enumerate({"a": ROOF, "b": BACKWARDS}.items()):
        recording.tf("/tf_static", 0, "base_link", "lidar", mounting)
        if odometry:
            recording.pose(f"/{name}/odom", 1.0, driving(1, lane), child="base_link")
        else:
            recording.tf("/tf", 1.0, "map", "base_link", driving(1, lane))
        recording.cloud(f"/{name}/points", 1.0)
    with pytest.raises(PrbiError, match="share the tf frame 'lidar'"):
        recording.open()


def test_a_cloud_in_the_map_is_moved_to_the_lidar_and_a_goal_is_no_pose(recording):
    recording.pose("/goal_pose", 1.0, np.eye(4))
    recording.pose("/Odometry", 1.0, driving(1) @ BACKWARDS, child="body")
    recording.cloud("/registered", 1.0, transform_points(driving(1) @ BACKWARDS, POINTS), "map")
    assert_allclose(recording.open().frame(0).sweeps["vehicle_0"].points, POINTS, atol=1e-3)


@pytest.mark.parametrize("stamp_s", [0, 5])
def test_stamps_that_never_change_give_way_to_the_log_time(recording, caplog, stamp_s):
    drive(recording, "a", [stamp_s] * 4)
    source = recording.open()
    assert np.diff([source.frame(i).stamp_ns for i in range(1, len(source))]).min() == 2 * 10**8
    assert "their log time is used" in caplog.text


@pytest.mark.parametrize("offset_s", [37, -3])
def test_a_peer_on_another_clock_is_named_and_joins_no_frame(recording, caplog, offset_s):
    for step in range(50):
        recording.features("a", 10 + step / 10)
        recording.features("b", 10 + step / 10 + offset_s)
    source = recording.open()
    assert not any("b" in source.frame(index).sweeps for index in range(len(source)))
    assert f"b is in 0 of 50 frames: its stamps are {offset_s - 0.1:+.3f} s" in caplog.text


@pytest.mark.parametrize(
    ("points", "world", "cause"),
    [
        (POINTS, OVER, "map's z points down"),
        (POINTS * (1, -1, -1), None, "road is not below the sensor"),
        (POINTS, pose_from_euler(0, 0, pitch=0.6), "the road is tilted by 3"),
    ],
)
def test_a_map_that_is_not_upright_is_turned_with_a_warning(
    recording, caplog, points, world, cause
):
    drive(recording, "a", points=points, world=world)
    source = recording.open()
    pose = source.frame(1, clouds=False).sweeps["a"].map_from_lidar
    heights_m = transform_points(pose, source.frame(1).sweeps["a"].points)[:, 2] - pose[2, 3]
    assert np.quantile(heights_m, 0.1) == pytest.approx(np.quantile(POINTS[:, 2], 0.1), abs=0.1)
    assert cause in caplog.text


@pytest.mark.parametrize(
    ("points", "cause"),
    [(POINTS * 1000, "millimetres"), (POINTS @ pose_from_euler(0, 0, pitch=0.6)[:3, :3], "tilted")],
)
def test_an_ego_whose_sweeps_cannot_be_mended_is_refused(recording, points, cause):
    drive(recording, "a", points=points)
    with pytest.raises(PrbiError, match=f"a of bag drive: .*{cause}"):
        recording.open().frame(0)


def test_a_peers_bad_sweeps_are_left_out_and_counted(recording, caplog):
    drive(recording, "a")
    drive(recording, "b", points=POINTS * (1, -1, -1), lane=1)
    source = recording.open()
    assert [list(source.frame(index).sweeps) for index in range(3)] == [["a"]] * 3
    assert "3 sweeps of b were left out" in caplog.text


def test_the_doctor_describes_a_sound_fleet(recording, capsys):
    for time_s in (1.0, 1.1, 1.2):
        drive(recording, "a", [time_s])
        drive(recording, "b", [time_s], lane=1)
    report = doctor(recording, capsys)
    found = report["vehicles"]["b"]
    assert report["problems"] == []
    assert (found["cloud_topic"], found["pose_topic"]) == ("/b/points", "/b/odom")
    assert (found["rate_hz"], found["clock_offset_s"]) == (10, -0.2)
    assert found["height_m"] == pytest.approx(SWEEP.map_from_lidar[2, 3], abs=0.1)


def test_the_doctor_names_slow_poses_a_wrong_unit_and_another_model(recording, capsys):
    for time_s in (1.0, 2.0):
        recording.pose("/a/odom", time_s, driving(time_s))
    for step in range(5):
        recording.cloud("/a/points", 1 + step / 10, POINTS * 100)
    recording.features("b", 1.0, model_id="other\x1b[2J")
    problems = " ".join(doctor(recording, capsys)["problems"])
    assert all(cause in problems for cause in ("1.0 Hz", "centimetres", "b runs the model 'other"))
    assert main(["doctor", str(recording.folder)]) == 1
    screen = capsys.readouterr().out
    assert "wrong: a: poses come at 1.0 Hz" in screen and "\x1b" not in screen


def test_a_bags_clouds_keep_their_intensity(recording):
    levels = (np.arange(len(POINTS)) % 256).astype("u2")
    cloud = np.rec.fromarrays([*POINTS.T, levels], names=["x", "y", "z", "intensity"])
    drive(recording, "a", points=cloud)
    assert_allclose(recording.open().frame(0).sweeps["a"].intensity, levels / 255, atol=1e-6)
