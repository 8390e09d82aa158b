import logging
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_allclose

from prbi_ros.errors import PrbiError
from prbi_ros.evaluation.config import RunConfig
from prbi_ros.evaluation.plan import plan_run
from prbi_ros.geometry.poses import pose_from_euler
from prbi_ros.link.messages import POSES
from prbi_ros.perception.shipped import CARS, ROAD_USERS, ROAD_USERS_ID
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.open import open_source

MOUNTING = pose_from_euler(1.0, 0.0, 1.8, yaw=0.2)


def driving(time_s):
    return pose_from_euler(500_000 + 20 * time_s, 5_400_000, 300, yaw=0.5)


def sequences(source, vehicle_id):
    sweeps = (source.frame(index).sweeps.get(vehicle_id) for index in range(len(source)))
    return [sweep and sweep.packet.sequence for sweep in sweeps]


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_each_namespace_with_clouds_and_poses_is_a_vehicle(recording, storage):
    for step in range(3):
        for name, late_s in (("car10", 0.04), ("car9", 0.0)):
            time_s = 1 + step / 10 + late_s
            recording.pose(f"/{name}/odom", time_s, driving(time_s))
            recording.cloud(f"/{name}/lidar/points", time_s, [(step, 0, 0)])
    source = recording.open(storage)
    assert (source.vehicle_ids, len(source)) == (("car9", "car10"), 3)
    for step in (2, 0, 1):
        frame = source.frame(step)
        assert frame.labels is None
        assert frame.sweeps["car10"].points.tolist() == [[step, 0, 0]]
        assert_allclose(frame.sweeps["car10"].map_from_lidar, driving(1.04 + step / 10), atol=1e-8)


@pytest.mark.parametrize("kind", POSES)
def test_a_pose_is_interpolated_and_takes_the_mounting_from_tf(recording, kind):
    recording.tf("/tf_static", 0, "base_link", "lidar", MOUNTING)
    for time_s in (1.0, 1.2):
        recording.pose("/localization/state", time_s, driving(time_s), kind, child="base_link")
    recording.cloud("/velodyne_points", 1.05)
    (sweep,) = recording.open().frame(0).sweeps.values()
    assert_allclose(sweep.map_from_lidar, driving(1.05) @ MOUNTING, rtol=0, atol=1e-6)


def test_tf_alone_places_a_cloud(recording):
    recording.tf("/tf_static", 0, "base_link", "lidar", MOUNTING)
    recording.tf("/tf", 1.0, "map", "base_link", driving(1))
    recording.cloud("/points", 1.0)
    (sweep,) = recording.open().frame(0).sweeps.values()
    assert_allclose(sweep.map_from_lidar, driving(1) @ MOUNTING, rtol=0, atol=1e-6)


def test_a_lone_lidar_without_poses_stands_still_with_a_warning(recording, caplog, monkeypatch):
    # Where `launch` has been imported, new loggers pass nothing on to pytest.
    monkeypatch.setattr(logging.getLogger("prbi_ros.sources.findings"), "propagate", True)
    recording.cloud("/points", 1.0)
    assert_allclose(recording.open().frame(0).sweeps["vehicle_0"].map_from_lidar, np.eye(4))
    assert "taken to stand still" in caplog.text


def test_a_cloud_may_be_padded_shuffled_mixed_and_big_endian(recording):
    layout = {"names": ["z", "ring", "x", "y"], "formats": [">f8", ">u2", ">f4", ">f4"]}
    points = np.zeros(4, {**layout, "offsets": [16, 12, 4, 0], "itemsize": 32})
    points["x"], points["y"], points["z"] = [1, 2, 3, np.nan], 5, 6
    rows = np.pad(np.frombuffer(points.tobytes(), np.uint8).reshape(2, 64), [(0, 0), (0, 8)])
    shape = {"height": 2, "width": 2, "row_step": 72, "is_bigendian": True}
    recording.cloud("/points", 1.0, points, data=rows.ravel(), **shape)
    found = recording.open().frame(0).sweeps["vehicle_0"].points
    assert_allclose(found, [[1, 5, 6], [2, 5, 6], [3, 5, 6], [np.nan, 5, 6]])


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ({"width": 9}, "12 of its 108 bytes"),
        ({"fields": []}, "no field x"),
        ({"point_step": 8}, "field z ends beyond"),
    ],
)
def test_a_damaged_cloud_is_named_before_the_run(recording, layout, cause):
    recording.cloud("/points", 1.0)
    recording.cloud("/points", 1.1, **layout)
    with pytest.raises(PrbiError, match=f"/points .*{cause}"):
        recording.open()


def test_features_that_are_late_lost_doubled_or_under_a_false_name(recording):
    for step in (0, 1, 1, 3, 2, 4):
        recording.features("ego", 1 + step / 10, sequence=step)
    recording.features("peer", 1.42, sequence=4)
    recording.features("peer", 1.02, sequence=0)
    recording.features("peer", 1.12, encoding="")
    recording.add("/peer/bev_features", "prbi_ros/msg/BevFeature", vehicle_id="ego", encoding="any")
    source = recording.open()
    assert sequences(source, "ego") == [0, 1, 3, 4]
    assert sequences(source, "peer") == [0, None, None, 4]


def test_a_bag_recorded_over_a_loop_keeps_its_passes_apart(recording):
    for count in range(16):
        for name in ("ego", "peer"):
            recording.features(name, 1 + count % 8 / 10, sequence=count)
    assert sequences(recording.open(), "peer") == list(range(16))


def test_features_come_before_clouds_unless_asked_otherwise(recording):
    for name in ("a", "b"):
        recording.features(name, 1.0)
    recording.cloud("/a/points", 1.0)
    recording.pose("/a/odom", 1.0, np.eye(4))
    assert recording.open().frame(0).sweeps["a"].points is None
    source = recording.open(input="clouds", ego="b")
    assert source.vehicle_ids == ("b", "a")
    assert [sweep.packet is None for sweep in source.frame(0).sweeps.values()] == [False, True]


def test_ambiguous_topics_are_refused_until_they_are_named(recording):
    for topic in ("/car/front", "/car/top"):
        recording.cloud(topic, 1.0)
    recording.pose("/car/gnss", 1.0, np.eye(4))
    recording.pose("/car/slam", 1.0, driving(1))
    with pytest.raises(PrbiError, match=r"source\.bag\.clouds, such as car=/car/top"):
        recording.open()
    with pytest.raises(PrbiError, match=r"source\.bag\.poses, such as van=/car/gnss"):
        recording.open(clouds=["van=/car/top"])
    with pytest.raises(PrbiError, match="the bag's clouds: /car/front, /car/top"):
        recording.open(clouds=["van=/car/roof"])
    source = recording.open(clouds=["van=/car/top"], poses=["van=/car/slam"])
    assert_allclose(source.frame(0).sweeps["van"].map_from_lidar, driving(1), atol=1e-9)
    with pytest.raises(PrbiError, match="has no 'bus', only van"):
        recording.open(clouds=["van=/car/top"], poses=["van=/car/slam"], ego="bus")


@pytest.mark.parametrize(
    ("pose", "cause"),
    [
        (None, "/b/points .* has no pose"),
        ({"time_s": 90.0}, "different clocks"),
        ({"time_s": 1.0, "frame": "b/odom"}, "not in one map frame"),
    ],
)
def test_a_fleet_that_cannot_be_put_in_one_map_is_refused(recording, pose, cause):
    for name in ("a", "b"):
        recording.cloud(f"/{name}/points", 1.0)
    recording.pose("/a/odom", 1.0, np.eye(4))
    if pose:
        recording.pose("/b/odom", pose=np.eye(4), **pose)
    with pytest.raises(PrbiError, match=cause):
        recording.open()


def test_a_bag_without_sweeps_lists_what_it_has(recording):
    recording.add("/chatter", "std_msgs/msg/String")
    with pytest.raises(PrbiError, match="It has /chatter"):
        recording.open()


def test_a_bag_of_a_later_format_is_refused(recording):
    recording.features("ego", 1.0)
    recording.add("/replay/settings", "std_msgs/msg/String", data='{"format_version": 2}')
    with pytest.raises(PrbiError, match="format version 2; this release reads 1"):
        recording.open()


def test_an_sqlite_bag_without_definitions_or_metadata_opens(recording):
    recording.features("ego", 1.0, sequence=7)
    (file,) = recording.write("SQLITE3").glob("*.db3")
    with closing(sqlite3.connect(file)) as database:  # as Humble writes them
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version=3")
    (recording.folder / "metadata.yaml").unlink()
    assert sequences(recording.open(), "ego") == [7]
    assert len(open_source(SourceConfig(path=str(file)))) == 1


def test_a_missing_file_is_named(recording):
    recording.features("ego", 1.0)
    (file,) = recording.write().glob("*.mcap")
    file.unlink()
    with pytest.raises(PrbiError, match=f"lacks {file.name}"):
        recording.open()


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_damage_anywhere_gives_frames_or_a_clear_error(recording, storage):
    for step in range(3):
        recording.features("a", 1 + step / 10)
    (file,) = (f for f in recording.write(storage).iterdir() if f.suffix != ".yaml")
    whole, rng, refused = np.fromfile(file, np.uint8), np.random.default_rng(0), 0
    for trial in range(80):
        damaged = whole[: None if trial % 4 else rng.integers(9, len(whole))].copy()
        damaged[rng.choice(np.flatnonzero(damaged), 3)] = rng.integers(256, size=3)
        damaged.tofile(file)
        try:
            source = recording.open()
            assert all(source.frame(index).sweeps for index in range(len(source)))
        except PrbiError as error:
            assert "drive" in str(error)
            refused += 1
    assert 0 < refused < 80


def test_a_ros_1_recording_is_refused_by_name(test_data):
    with pytest.raises(PrbiError, match=r"ouster_ros1\.mcap.*ros2"):
        open_source(SourceConfig(path=str(test_data / "clouds" / "ouster_ros1.mcap")))


@pytest.mark.parametrize(("named", "chosen"), [("", ROAD_USERS), (CARS, CARS)])
def test_features_choose_their_weights_unless_a_model_is_named(recording, named, chosen):
    recording.features("car", 1.0, model_id=ROAD_USERS_ID)
    settings = {"source.path": str(recording.write()), "model.path": named, "attack.name": "none"}
    model = plan_run(RunConfig().updated(settings)).config.model
    assert (model.path, model.range_m) == (chosen, 32 if named else 64)
