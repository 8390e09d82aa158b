import shutil

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.boxes import PEDESTRIAN, TRUCK
from prbi_ros.geometry.poses import transform_points
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.hits import count_hits
from prbi_ros.sources.open import open_scenes, open_source, scene_names


def opened(path, **settings):
    return open_source(SourceConfig(path=str(path), **settings))


def test_the_first_car_is_the_ego_and_the_roadside_unit_comes_last(opv2v):
    source = opened(opv2v)
    assert source.vehicle_ids == ("vehicle_650", "vehicle_659", "rsu_1")
    assert source.frame(1).stamp_ns - source.frame(0).stamp_ns == 100_000_000


@pytest.mark.parametrize("index", [0, 1], ids=["ascii", "binary"])
def test_points_land_where_carla_puts_them_with_y_mirrored(opv2v, points, index):
    sweep = opened(opv2v).frame(index).sweeps["vehicle_659"]
    carla = Rotation.from_euler("ZYX", (40, -5, -10), degrees=True).apply(points) + (0, 0, 1.9)
    placed = transform_points(sweep.map_from_lidar, sweep.points)
    np.testing.assert_allclose(placed, carla * (1, -1, 1), atol=1e-5)


def test_labels_are_the_union_of_what_each_lidar_hit(opv2v):
    frame = opened(opv2v).frame(0)
    assert [sweep.hits for sweep in frame.sweeps.values()] == [{7}, {7, 8}, set()]
    assert frame.labels.ids.tolist() == [7, 8]
    np.testing.assert_allclose(frame.labels.values[0], [3, -30, 0.75, 4.5, 2, 1.5, -np.pi / 6])


def test_v2v4real_labels_move_to_the_map_and_share_ids(v2v4real, points):
    source = opened(v2v4real)
    frame = source.frame(1)
    assert source.name.startswith("V2V4Real")
    assert frame.stamp_ns - source.frame(0).stamp_ns == 100_000_000
    assert [sweep.hits for sweep in frame.sweeps.values()] == [{1, 2, 3}, {1, 102}]
    assert frame.seen_others().classes.tolist() == [PEDESTRIAN]
    np.testing.assert_allclose(frame.labels.xy, [(100, 60), (91, 50), (80, 65)])
    assert frame.labels.values[0, 6] == pytest.approx(np.pi / 2)
    np.testing.assert_array_equal(frame.sweeps["vehicle_1"].points, points)


def test_a_python_tag_is_refused_and_not_run(opv2v, tmp_path):
    tag = f"!!python/object/apply:os.mkdir ['{tmp_path}/ran']"
    (opv2v / "650/000070.yaml").write_text(f"lidar_pose: {tag}\nvehicles: {{}}")
    with pytest.raises(PrbiError, match=r"000070\.yaml.*os\.mkdir"):
        opened(opv2v)
    assert not (tmp_path / "ran").exists()


def test_missing_and_truncated_files_are_all_named_on_opening(opv2v):
    (opv2v / "659/000072.pcd").unlink()
    (opv2v / "650/000070.yaml").unlink()
    cut = opv2v / "650/000072.pcd"
    cut.write_bytes(cut.read_bytes()[:-9])
    with pytest.raises(PrbiError) as error:
        opened(opv2v)
    for problem in ("659/000072.pcd: missing", "000070.yaml: missing", "000072.pcd: truncated"):
        assert problem in str(error.value)
    assert len(opened(opv2v, frames=1)) == 1


def test_a_yaml_file_cut_inside_a_vehicle_is_named(opv2v):
    cut = opv2v / "659/000070.yaml"
    cut.write_bytes(cut.read_bytes()[:-12])
    with pytest.raises(PrbiError, match=r"659/000070\.yaml: vehicle 8"):
        opened(opv2v)


def test_a_peer_with_neither_file_is_absent_with_a_warning(opv2v, caplog):
    for path in opv2v.glob("659/000070.*"):
        path.unlink()
    assert list(opened(opv2v).frame(1).sweeps) == ["vehicle_650", "rsu_1"]
    assert "659 lacks 1 of 3 frames" in caplog.text


def test_a_scenario_without_clouds_gives_labels_and_says_what_it_cannot_do(opv2v):
    for path in opv2v.glob("*/*.pcd"):
        path.unlink()
    assert len(opened(opv2v).frame(0, clouds=False).labels) == 2
    with pytest.raises(PrbiError, match="--model labels"):
        opened(opv2v).frame(0)


def test_a_fleet_can_shrink_to_one_but_not_grow(opv2v):
    assert list(opened(opv2v, vehicles=1).frame(0).sweeps) == ["vehicle_650"]
    with pytest.raises(PrbiError, match="has 3 vehicles"):
        opened(opv2v, vehicles=4)


def test_scenes_are_chosen_by_split_name_or_position(opv2v):
    root = opv2v.parents[1]
    shutil.copytree(opv2v, root / "validate" / "other")
    assert scene_names(root, "val") == ["validate/other"]
    assert [source.name for source in open_scenes(root, "test")] == ["OPV2V 2021_08_18"]
    assert {opened(root, scene=s).name for s in ("1", "other", "validate/other")} == {"OPV2V other"}
    with pytest.raises(PrbiError, match=r"no scene 'x'.*test/2021_08_18, validate/other"):
        opened(root, scene="x")
    with pytest.raises(PrbiError, match="named train"):
        scene_names(root, "train")


def test_a_path_that_holds_no_recording_says_what_is_expected(tmp_path):
    with pytest.raises(PrbiError, match="Expected V2X-Sim"):
        opened(tmp_path)
    with pytest.raises(PrbiError, match="existing path"):
        opened(tmp_path / "absent")


def test_real_clouds_hit_the_cars_that_their_files_list(test_data):
    frame = opened(test_data / "opv2v/two_cars", frames=3).frame(2)
    for sweep in frame.sweeps.values():
        listed = frame.labels[np.isin(frame.labels.ids, list(sweep.hits))]
        near = listed.around_ego(sweep.map_from_lidar, 35)
        assert len(near) >= 3
        assert count_hits(sweep.points, sweep.map_from_lidar, near).all()


def test_one_agents_folder_warns_that_its_poses_and_the_scene_are_ignored(opv2v, caplog):
    assert opened(opv2v / "650", scene="4").frame(0).labels is None
    assert "give the folder above it" in caplog.text
    assert "--scene 4 is ignored" in caplog.text


def test_v2x_real_has_bin_clouds_classes_and_ten_frames_a_second(tmp_path, points, caplog):
    names = ("Car", "PoliceCar", "Child", "ConcreteTruck", "TrashCan", "Hovercraft")
    box = {"location": [9, 0, 0], "center": [0, 0, 0], "extent": [2, 1, 1], "angle": [0, 0, 0]}
    vehicles = {number: box | {"obj_type": name} for number, name in enumerate(names)}
    for agent in (tmp_path / "-1", tmp_path / "1"):
        agent.mkdir()
        for stem in ("000000", "000001"):
            content = {"lidar_pose": [0, 0, 2, 0, 0, 0], "vehicles": vehicles}
            (agent / f"{stem}.yaml").write_text(yaml.dump(content))
            np.pad(points, ((0, 0), (0, 1))).tofile(agent / f"{stem}.bin")
    source = opened(tmp_path)
    first, second = source.frame(0), source.frame(1)
    assert source.vehicle_ids == ("vehicle_1", "rsu_1")
    assert second.stamp_ns - first.stamp_ns == 100_000_000
    assert first.seen_labels().ids.tolist() == [0, 1]
    assert first.seen_others().classes.tolist() == [PEDESTRIAN, TRUCK]
    np.testing.assert_array_equal(first.sweeps["rsu_1"].points, points * (1, -1, 1))
    assert "'Hovercraft' (4)" in caplog.text
