import numpy as np
import pytest

from prbi_ros import PrbiError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.matching import iou_matrix
from prbi_ros.geometry.poses import transform_points, yaw_of
from prbi_ros.sources.builtin.lidar import NOBODY, Lidar, scan
from prbi_ros.sources.builtin.shapes import Prism
from prbi_ros.sources.builtin.source import SCENES, BuiltinSource

EGO = "vehicle_0"


def ego_poses(source, *indices):
    return [source.frame(i, clouds=False).sweeps[EGO].map_from_lidar for i in indices]


def test_a_wall_stops_the_rays_and_hides_what_is_behind_it():
    prisms = np.array([Prism(10, 0, 0, 1, 8, 0, 5), Prism(20, 0, 0, 4, 2, 0, 1.5)])
    points, owners = scan(Lidar(noise_m=0), prisms, np.arange(2), np.random.default_rng(0))
    assert set(owners) == {0, NOBODY}
    assert points[owners == 0, 0] == pytest.approx(9.5, abs=0.01)
    assert points[owners == NOBODY, 2] == pytest.approx(-Lidar().height_m, abs=0.01)


def test_a_seed_gives_the_same_frame_in_any_order():
    source = BuiltinSource(3, vehicles=1)
    source.frame(9)
    first, again, other = (
        s.frame(4).sweeps[EGO].points
        for s in (source, BuiltinSource(3, vehicles=1), BuiltinSource(6, vehicles=1))
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("scene", SCENES)
def test_each_car_that_was_hit_has_points_in_its_label(scene):
    frame = BuiltinSource(1, vehicles=1, scene=scene).frame(20)
    sweep, seen = frame.sweeps[EGO], frame.seen_labels()
    points = transform_points(sweep.map_from_lidar, sweep.points)
    assert 5 < len(seen) < len(frame.labels)
    is_off_the_road = points[:, 2] > 0.002  # one return from the foot of a wheel is a hit
    for values in seen.values + (0, 0, 0, 0.3, 0.3, 0, 0):
        assert Boxes.of([values]).contain(points[is_off_the_road, :2]).any()


@pytest.mark.parametrize("scene", SCENES)
def test_cars_do_not_drive_through_each_other(scene):
    source = BuiltinSource(2, vehicles=1, scene=scene)
    for index in (0, 50, 99):
        labels = source.frame(index, clouds=False).labels
        assert np.triu(iou_matrix(labels, labels), 1).max() < 0.05


@pytest.mark.parametrize(("scene", "slowest", "fastest"), [("urban", 5, 15), ("suburban", 20, 33)])
def test_traffic_moves_at_town_and_highway_speeds(scene, slowest, fastest):
    start, end = ego_poses(BuiltinSource(0, vehicles=1, scene=scene), 0, 10)
    assert slowest < np.linalg.norm(end[:2, 3] - start[:2, 3]) < fastest


def test_at_the_intersection_the_ego_turns_and_a_roadside_unit_watches():
    source = BuiltinSource(0, scene="intersection")
    start, end = ego_poses(source, 0, 99)
    assert abs(np.sin(yaw_of(end) - yaw_of(start))) > 0.9
    assert source.frame(0, clouds=False).sweeps["rsu"].map_from_lidar[2, 3] > 4


def test_an_unknown_scene_lists_the_known_ones():
    with pytest.raises(PrbiError, match="choose from intersection, urban, suburban"):
        BuiltinSource(0, scene="moon")
