"""The layout of DAIR-V2X-C."""

import json

import numpy as np
import pytest

from prbi_ros import PrbiError, SourceConfig
from prbi_ros.geometry.boxes import BUS, PEDESTRIAN, Boxes
from prbi_ros.geometry.poses import invert, pose_from_euler, transform_points
from prbi_ros.sources.hits import count_hits
from prbi_ros.sources.open import open_scenes, open_source, scene_names

START_US = 1_626_240_241_604_435
MAP_FROM_BODY = pose_from_euler(3400, 2100, 20)
BODY_FROM_LIDAR = pose_from_euler(0, 0.2, 0.3, yaw=np.pi / 2)
MAP_FROM_UNIT = pose_from_euler(3380, 2120, 20, yaw=0.5)
CAR, BUS_BOX = [3401, 2120, 19, 4.5, 1.8, 1.5, 0.4], [3410, 2130, 20, 11, 2.5, 3, -1.0]


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())


def calibration(pose):
    return {"rotation": pose[:3, :3].tolist(), "translation": pose[:3, 3:].tolist()}


def label(name, box):
    footprint = Boxes.of([box]).corners()[0][[0, 3, 2, 1]]
    corners = [[*xy, str(box[2] + up * box[5])] for up in (-0.5, 0.5) for xy in footprint]
    return {"type": name, "rotation": 2.0, "world_8_points": corners}


def own_label(name, x, size):
    sizes = dict.fromkeys("lwh", size)
    place = {"x": str(x), "y": 0, "z": 0}
    return {"type": name, "3d_location": place, "3d_dimensions": sizes, "rotation": "0"}


@pytest.fixture
def dair(tmp_path, make_pcd):
    """Two drives, listed backwards. The car hits a car, and the roadside unit a bus."""
    pairs, cars, units = [], [], []
    for n, time_ms in enumerate((0, 100, 200, 60_000, 60_100)):
        for rows, side, late_us, hit, pose, calibrations in (
            (
                *(cars, "vehicle-side", 0, CAR, MAP_FROM_BODY @ BODY_FROM_LIDAR),
                {
                    "novatel_to_world": calibration(MAP_FROM_BODY),
                    "lidar_to_novatel": {"transform": calibration(BODY_FROM_LIDAR)},
                },
            ),
            (
                *(units, "infrastructure-side", 25_000, BUS_BOX, MAP_FROM_UNIT),
                {"virtuallidar_to_world": calibration(MAP_FROM_UNIT)},
            ),
        ):
            row = {
                "pointcloud_path": f"velodyne/{n:06}.pcd",
                "pointcloud_timestamp": str(START_US + 1000 * time_ms + late_us),
            }
            points = transform_points(invert(pose), np.array([hit[:3]]))
            write(tmp_path / side / row["pointcloud_path"], make_pcd("binary_compressed", points))
            for name, content in calibrations.items():
                row[f"calib_{name}_path"] = f"calib/{name}/{n:06}.json"
                write(tmp_path / side / row[f"calib_{name}_path"], content)
            rows.append(row)
        cars[-1]["label_lidar_std_path"] = "label/own.json"
        pairs.append(
            {
                "vehicle_pointcloud_path": f"vehicle-side/velodyne/{n:06}.pcd",
                "infrastructure_pointcloud_path": f"infrastructure-side/velodyne/{n:06}.pcd",
                "cooperative_label_path": f"cooperative/label_world/{n:06}.json",
                "system_error_offset": {"delta_x": 0.5, "delta_y": 0.5} if n else "",
            }
        )
        labels = [label("van", CAR), label("Bus", BUS_BOX), label("Boat", CAR)]
        write(tmp_path / pairs[-1]["cooperative_label_path"], labels[:: -1 if n % 2 else 1])
    own = [own_label("Pedestrian", 8, 0.6), own_label("Cyclist", 0, 0), own_label("Car", 20, 2)]
    write(tmp_path / "vehicle-side/label/own.json", own)
    write(tmp_path / "cooperative/data_info.json", pairs[::-1])
    write(tmp_path / "vehicle-side/data_info.json", cars)
    write(tmp_path / "infrastructure-side/data_info.json", units)
    return tmp_path


def test_consecutive_pairs_become_scenes_with_their_true_stamps(dair):
    assert scene_names(dair) == ["000000", "000003"]
    first, second = open_scenes(dair)
    assert (len(first), len(second), first.vehicle_ids) == (3, 2, ("vehicle_0", "rsu"))
    frame = first.frame(1)
    assert frame.stamp_ns == (START_US + 100_000) * 1000
    assert frame.sweeps["rsu"].stamp_ns - frame.stamp_ns == 25_000_000


def test_poses_are_as_recorded_and_labels_take_their_heading_from_the_corners(dair, caplog):
    source = open_source(SourceConfig(path=str(dair), scene="0"))
    frame = source.frame(1, clouds=False)
    car, unit = frame.sweeps.values()
    assert np.allclose(car.map_from_lidar, MAP_FROM_BODY @ BODY_FROM_LIDAR)
    assert np.allclose(unit.map_from_lidar, MAP_FROM_UNIT)
    assert np.allclose(frame.seen_labels().values, [CAR])
    assert frame.others.classes.tolist() == [BUS, PEDESTRIAN]
    assert np.allclose(frame.others.xy[1], (3400, 2108.2))
    assert (car.hits, unit.hits) == ({frame.labels.ids[0]}, {frame.others.ids[0]})
    assert source.frame(2).labels.ids == frame.labels.ids
    assert frame.labelled(np.array([[3400, 2120], [3400, 2080]])).tolist() == [True, False]
    assert "'Boat' (3)" in caplog.text


@pytest.mark.parametrize(
    "file",
    [
        "vehicle-side/data_info.json",
        "vehicle-side/calib/novatel_to_world/000001.json",
        "infrastructure-side/velodyne/000002.pcd",
        "cooperative/label_world/000001.json",
    ],
)
def test_a_truncated_file_is_named_on_opening(dair, file):
    (dair / file).write_bytes((dair / file).read_bytes()[:-9])
    with pytest.raises(PrbiError, match=f"{file}: truncated"):
        open_source(SourceConfig(path=str(dair)))


def test_the_real_car_s_points_lie_on_the_labels_in_its_view(test_data):
    source = open_source(SourceConfig(path=str(test_data / "dair_v2x")))
    assert len(source) == 14
    frame = source.frame(0)
    car = frame.sweeps["vehicle_0"]
    near = frame.labels.around_ego(car.map_from_lidar, 32)
    assert len(near) == 3
    assert count_hits(car.points, car.map_from_lidar, near).min() > 30
