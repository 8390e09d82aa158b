import json
from argparse import ArgumentParser

import numpy as np
import pytest

from prbi_ros.cli import export
from prbi_ros.errors import PrbiError
from prbi_ros.geometry.matching import iou_matrix
from prbi_ros.geometry.poses import pose_from_euler
from prbi_ros.sources import json_rows
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.open import open_scenes, open_source, scene_names
from prbi_ros.sources.v2x_sim.export import export_scene


def opened(path, **settings):
    return open_source(SourceConfig(path=str(path), **settings))


def test_an_exported_scene_reads_back_the_same(builtin, exported):
    source = opened(exported)
    assert (len(source), source.vehicle_ids) == (3, ("vehicle_1", "vehicle_2", "rsu"))
    written, read = builtin.frame(2), source.frame(2)
    assert read.stamp_ns == written.stamp_ns
    for before, after in zip(written.sweeps.values(), read.sweeps.values(), strict=True):
        np.testing.assert_array_equal(after.points, before.points)
        np.testing.assert_allclose(after.map_from_lidar, before.map_from_lidar, atol=1e-9)
    ego = written.sweeps["vehicle_0"].map_from_lidar
    before, after = (frame.seen_labels().around_ego(ego, 32) for frame in (written, read))
    assert len(after) == len(before) > 3
    np.testing.assert_allclose(iou_matrix(before, after).max(axis=1), 1)


def test_exported_tables_follow_nuscenes_conventions(v2x_sim):
    annotations = v2x_sim.read("sample_annotation")
    assert all(width < length for width, length, _ in (row["size"] for row in annotations))
    assert all(row["rotation"][1:3] == [0, 0] for row in annotations)
    for table in ("sample", "sample_data", "sample_annotation"):
        rows = {row["token"]: row for row in v2x_sim.read(table)}
        links = [(token, row["next"]) for token, row in rows.items() if row["next"]]
        assert links
        assert all(rows[later]["prev"] == earlier for earlier, later in links)


def test_the_export_command_leaves_a_folder_with_files_alone(tmp_path):
    parser = ArgumentParser()
    export.add_arguments(parser)
    args = parser.parse_args(["--out", str(tmp_path), "--frames", "1", "--vehicles", "1"])
    assert export.run(args) == 0
    with pytest.raises(PrbiError, match="not empty"):
        export.run(args)
    assert len(opened(tmp_path)) == 1


def test_an_interrupted_export_leaves_nothing(builtin, tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        export_scene(builtin, tmp_path, interrupt)
    assert not list(tmp_path.iterdir())


def test_timestamps_that_count_frames_mean_five_a_second(v2x_sim):
    v2x_sim.change("sample", lambda number, _: {"timestamp": 6 + number})
    v2x_sim.write("sample", v2x_sim.read("sample")[::-1])
    stamps = [opened(v2x_sim.root).frame(index).stamp_ns for index in range(3)]
    assert np.diff(stamps).tolist() == [200_000_000] * 2


def test_the_lidar_is_mounted_on_the_vehicles_pose(v2x_sim, builtin):
    mount = {"translation": [1.0, 0.0, 2.0], "rotation": [0.5**0.5, 0, 0, 0.5**0.5]}
    v2x_sim.change("calibrated_sensor", lambda *_: mount)
    pose = opened(v2x_sim.root).frame(0).sweeps["rsu"].map_from_lidar
    vehicle = builtin.frame(0).sweeps["rsu"].map_from_lidar
    np.testing.assert_allclose(pose, vehicle @ pose_from_euler(1, 0, 2, yaw=np.pi / 2), atol=1e-9)


def test_a_semantic_lidar_is_not_taken_for_a_vehicle(v2x_sim):
    v2x_sim.change("sensor", lambda n, row: {"channel": "SEM" * (n == 1) + row["channel"]})
    assert opened(v2x_sim.root).vehicle_ids == ("vehicle_1", "rsu")


@pytest.mark.parametrize(
    ("category", "width_m", "is_car"),
    [
        ("vehicle.car", 1.4, True),
        ("vehicle.emergency.police", 2.0, True),
        ("vehicle.audi.tt", 2.0, True),
        ("vehicle.yamaha.yzf", 0.9, False),
        ("vehicle.bus.rigid", 2.5, False),
        ("human.pedestrian.adult", 2.0, False),
    ],
)
def test_cars_are_known_under_both_naming_styles(v2x_sim, category, width_m, is_car):
    v2x_sim.change("category", lambda *_: {"name": category})
    v2x_sim.change("sample_annotation", lambda *_: {"size": [width_m, 4.0, 1.5]})
    assert bool(len(opened(v2x_sim.root).frame(0).labels)) == is_car


def test_the_full_set_has_the_official_split_and_only_chosen_scenes_are_read(v2x_sim):
    scene = v2x_sim.read("scene")[0]
    scenes = [scene | {"token": f"{i}", "name": f"scene_{i}"} for i in range(100)]
    scenes[8]["token"] = scene["token"]
    v2x_sim.write("scene", scenes)
    broken = {"sample_token": "elsewhere", "instance_token": "dangling"}
    v2x_sim.write("sample_annotation", [broken, *v2x_sim.read("sample_annotation")])
    v2x_sim.path("scene").parent.rename(v2x_sim.root / "v2.0")
    splits = {split: scene_names(v2x_sim.root, split) for split in ("train", "val", "test")}
    assert splits["test"] == [f"scene_{i}" for i in (5, 8, 19, 27, 28, 29, 91, 92, 96, 97)]
    assert [len(names) for names in splits.values()] == [80, 10, 10]
    assert len(set().union(*splits.values())) == 100
    assert len(opened(v2x_sim.root, scene="8")) == len(opened(v2x_sim.root, scene="scene_8")) == 3


def test_the_mini_set_serves_every_split(exported):
    assert [len(source) for source in open_scenes(exported, "train")] == [3]


def test_bad_sweeps_are_named_on_opening_if_the_run_needs_them(v2x_sim):
    (v2x_sim.root / "sweeps/LIDAR_TOP_id_0/scene_0_000001.pcd.bin").unlink()
    (v2x_sim.root / "sweeps/LIDAR_TOP_id_2/scene_0_000002.pcd.bin").write_bytes(bytes(4096))
    with pytest.raises(PrbiError, match=r"(?s)000001\.pcd\.bin: missing.*000002\.pcd\.bin: trunc"):
        opened(v2x_sim.root)
    assert len(opened(v2x_sim.root, frames=1)) == 1
    assert len(opened(v2x_sim.root, vehicles=1)) == 3


@pytest.mark.parametrize("table", ["scene", "sample_data", "ego_pose", "sample_annotation"])
def test_a_truncated_or_missing_table_is_named(v2x_sim, table):
    path = v2x_sim.path(table)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(PrbiError, match=rf"{table}\.json: truncated"):
        opened(v2x_sim.root)
    path.unlink()
    with pytest.raises(PrbiError, match=rf"{table}\.json: missing"):
        opened(v2x_sim.root)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_rows_are_read_across_chunks(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(json_rows, "_CHUNK_CHARS", 100)
    rows = [{"token": "é}," * (i % 9), "value": [i, 0.5]} for i in range(200)]
    path = tmp_path / "table.json"
    path.write_text(json.dumps(rows, indent=1, ensure_ascii=False), encoding)
    assert list(json_rows.rows(path, "token")) == rows


def test_real_nuscenes_tables_open(test_data):
    (sweep,) = opened(test_data / "nuscenes_one_sample").frame(0).sweeps.values()
    assert sweep.points.shape == (34688, 3)
    assert sweep.map_from_lidar[2, 3] == pytest.approx(1.84, abs=0.05)


def test_a_t4_set_has_plain_names_and_a_joined_cloud(v2x_sim):
    config = SourceConfig(path=str(v2x_sim.root), vehicles=1)
    cars = open_source(config).frame(0).seen_labels()
    v2x_sim.change("category", lambda *_: {"name": "car"})
    v2x_sim.change("sensor", lambda n, _: {"channel": "CAM_FRONT" if n else "LIDAR_CONCAT"})
    assert open_source(config).frame(0).seen_labels().ids.tolist() == cars.ids.tolist() != []
    v2x_sim.change("category", lambda *_: {"name": "truck"})
    frame = open_source(config).frame(0)
    assert (len(frame.labels), len(frame.seen_others())) == (0, len(cars))
