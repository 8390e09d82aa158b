import numpy as np
import pytest

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.matching import iou_matrix
from prbi_ros.sources.builtin.source import BuiltinSource
from prbi_ros.sources.builtin.world import HARDER_STYLES, World

SEEDS = range(4)


def paths(scene, seed, start_s=0, seconds=4):
    """Frames x vehicles x (x, y, yaw). The ego is vehicle 0."""
    world = World(f"evaluation {seed}", scene)
    return np.stack([world.poses(start_s + i / 10) for i in range(10 * seconds)])


def ego_speeds(scene, seed, **when):
    return 10 * np.diff(paths(scene, seed, **when)[:, 0, 0])


@pytest.mark.parametrize("scene", HARDER_STYLES)
def test_no_car_or_lorry_touches_another(scene):
    for seed in SEEDS:
        world = World(f"evaluation {seed}", scene)
        sizes = np.array([body.size for body in world.bodies])[: world.through]
        for time_s in [*np.arange(0, 12, 0.4), 500.0]:
            poses = world.near(world.poses(time_s), 0.0)[: world.through]
            boxes = Boxes.of(np.column_stack([poses[:, :2], sizes[:, 2], sizes, poses[:, 2]]))
            assert np.triu(iou_matrix(boxes, boxes), 1).max() < 1e-9


@pytest.mark.parametrize("when", [{}, {"start_s": 300, "seconds": 14}])
def test_the_ego_brakes_hard_to_a_stop_early_and_again_later(when):
    for seed in SEEDS:
        speeds = ego_speeds("braking", seed, **when)
        assert 10 * np.diff(speeds).min() == pytest.approx(-8)
        assert speeds.max() > 12
        assert speeds.min() == pytest.approx(0, abs=1e-6)


def test_in_a_queue_the_ego_stops_and_goes_while_others_move():
    for seed in SEEDS:
        speeds = 10 * np.diff(paths("stop_and_go", seed)[:, :8, 0], axis=0)
        stands = speeds[:, 0].argmin()
        assert speeds[stands, 0] == pytest.approx(0, abs=1e-6)
        assert speeds[-1, 0] > 1
        assert speeds[stands].max() > 3


def test_a_car_cuts_in_just_ahead_of_the_ego_facing_where_it_goes():
    for seed in SEEDS:
        path = paths("lane_changes", seed)
        ahead = path[:, 1] - path[:, 0]
        assert abs(ahead[0, 1]) > 2.8 and abs(ahead[32, 1]) < 0.8
        assert 5 < ahead[32, 0] < 17
        step = path[21, 1] - path[19, 1]
        assert path[20, 1, 2] == pytest.approx(np.arctan2(step[1], step[0]), abs=0.03)
        assert path[20, 1, 2] > 0.08


def test_light_traffic_has_a_fraction_of_the_cars():
    light, urban = (World("evaluation 0", scene).is_car.sum() for scene in ("light", "urban"))
    assert light < urban / 3


def test_far_peers_pass_by_or_keep_away():
    source = BuiltinSource(0, scene="far_peers")
    frames = [source.frame(index, clouds=False) for index in (0, 20, 39)]
    xy = np.array([[s.map_from_lidar[:2, 3] for s in f.sweeps.values()] for f in frames])
    apart = np.linalg.norm(xy - xy[:, :1], axis=2)
    assert apart[1, 1] < 20 < 30 < min(apart[0, 1], apart[2, 1])
    assert apart[:, 2].min() > 40 and apart[:, 4].min() > 100


def test_a_seed_still_chooses_among_the_three_released_scenes():
    names = [BuiltinSource(seed, vehicles=1).name.split()[1] for seed in range(3, 7)]
    assert names == ["intersection,", "urban,", "suburban,", "intersection,"]
