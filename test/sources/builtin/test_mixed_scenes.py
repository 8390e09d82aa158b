from random import Random

import numpy as np
import pytest

from prbi_ros import Boxes
from prbi_ros.geometry.boxes import BICYCLE, BUS, MOTORCYCLE, PEDESTRIAN, TRUCK
from prbi_ros.geometry.poses import transform_points
from prbi_ros.sources.builtin import heavy, people
from prbi_ros.sources.builtin.lidar import Lidar, scan
from prbi_ros.sources.builtin.source import MIXED_SCENES, BuiltinSource
from prbi_ros.sources.builtin.terrain import Terrain
from prbi_ros.sources.hits import count_hits

EGO = "vehicle_0"


def bare_road(lidar):
    far = np.array([[500.0, 0, 0, 1, 1, 0, 1, 1, 0]])
    return scan(lidar, far, np.zeros(1, int), np.random.default_rng(0))[0]


@pytest.mark.parametrize("scene", MIXED_SCENES)
def test_each_road_user_that_was_hit_has_points_in_its_label(scene):
    frame = BuiltinSource(1, vehicles=1, scene=scene).frame(50)
    sweep, seen = frame.sweeps[EGO], Boxes.join([frame.seen_labels(), frame.seen_others()])
    grown = Boxes.of(seen.values + (0, 0, 0, 0.4, 0.4, 0.6, 0))
    assert len(set(seen.ids)) == len(seen) > 10
    assert (count_hits(sweep.points, sweep.map_from_lidar, grown) > 0).all()


def test_a_town_has_every_class_and_the_older_scenes_label_only_cars():
    town, urban = (BuiltinSource(0, vehicles=1, scene=s).frame(0) for s in ("town", "urban"))
    assert set(town.seen_others().classes) == {TRUCK, BUS, MOTORCYCLE, BICYCLE, PEDESTRIAN}
    assert not len(urban.others)
    assert urban.sweeps[EGO].hits <= set(urban.labels.ids)


@pytest.mark.parametrize("make", [heavy.truck, heavy.bus, heavy.van, people.two_wheeler])
def test_a_label_is_as_long_and_as_high_as_its_body(make):
    for body in (make(Random(seed)) for seed in range(30)):
        reach = max(abs(prism.x) + prism.length / 2 for prism in body.prisms)
        assert 2 * reach == pytest.approx(body.size[0], abs=0.25)
        assert max(prism.top for prism in body.prisms) == pytest.approx(body.size[2], abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_at_the_bus_stop_one_peer_sees_the_pedestrian_long_before_the_ego(seed):
    source = BuiltinSource(seed, vehicles=3, scene="bus_stop")

    def witnesses(index):
        frame = source.frame(index, clouds=False)
        (walker,) = frame.others.ids[frame.others.classes == PEDESTRIAN]
        return {v for v, sweep in frame.sweeps.items() if walker in sweep.hits}

    assert witnesses(5) == witnesses(30) == {"vehicle_1"}
    assert EGO in witnesses(50)


def test_in_the_hills_the_road_rises_and_falls_under_the_labels():
    frame = BuiltinSource(0, vehicles=1, scene="hills").frame(0)
    sweep, cars = frame.sweeps[EGO], frame.labels.values
    assert np.ptp(cars[:, 2] - cars[:, 5] / 2) > 2
    assert np.ptp(transform_points(sweep.map_from_lidar, sweep.points)[:, 2]) > 2


def test_a_crest_hides_the_road_behind_it():
    points = bare_road(Lidar(rings=64, noise_m=0))
    ridge = Terrain(ramps=((0, 10, 0.15, 10), (0, 20, -0.15, 10)))
    seen = points[ridge.bend(points, np.zeros(3), 1.9)]
    assert (points[:, 0] > 28).any() and not (seen[:, 0] > 28).any()
    assert (seen[:, 0] < -28).sum() == (points[:, 0] < -28).sum()


def test_a_narrow_sensor_sees_only_ahead():
    points = bare_road(Lidar(rings=128, field_deg=100))
    assert np.degrees(np.abs(np.arctan2(points[:, 1], points[:, 0])).max()) == pytest.approx(
        50, 0.01
    )
