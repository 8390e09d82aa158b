import numpy as np
import pytest

from prbi_ros.geometry.poses import pose_from_euler
from prbi_ros.link.sweep_check import inspect_sweep
from prbi_ros.sources.builtin.source import BuiltinSource
from prbi_ros.sources.open import open_scenes


def turned(**angles):
    return pose_from_euler(0, 0, **angles)


def on_a_ramp(points):
    return points + np.outer(0.12 * np.maximum(points[:, 0] - 8, 0), (0, 0, 1))


@pytest.fixture(scope="module")
def sweeps():
    scenes = (BuiltinSource(100, 1, 3, scene) for scene in ("urban", "intersection"))
    return [sweep for scene in scenes for sweep in scene.frame(0).sweeps.values()]


SOUND = {
    "as it is": lambda p, pose: (p, pose),
    "narrow view": lambda p, pose: (p[np.abs(np.arctan2(p[:, 1], p[:, 0])) < 0.6], pose),
    "origin at the road": lambda p, pose: (p + np.array([0, 0, 1.8]), pose),
    "ramp": lambda p, pose: (on_a_ramp(p), pose),
    "inverted, as its pose says": lambda p, pose: (p * (1, -1, -1), pose @ turned(roll=np.pi)),
    "no return as NaN or zero": lambda p, pose: (np.vstack([p, p * np.nan, p * 0]), pose),
}
FAULTY = {
    "map_down": lambda p, pose: (p, turned(roll=np.pi) @ pose),
    "upside_down": lambda p, pose: (p * (1, -1, -1), pose),
    "tilt by pitch": lambda p, pose: (p, pose @ turned(pitch=0.5)),
    "tilt by a camera's axes": lambda p, pose: (p[:, [1, 2, 0]] * (-1, -1, 1), pose),
    "range in centimetres": lambda p, pose: (p * 100, pose),
    "range in kilometres": lambda p, pose: (p / 1000, pose),
    "range in the map": lambda p, pose: (p + np.array([300, 200, 0]), pose),
    "empty": lambda p, pose: (p * np.nan, pose),
}


@pytest.mark.parametrize("change", SOUND.values(), ids=SOUND)
def test_a_sound_sweep_passes(sweeps, change):
    assert {inspect_sweep(*change(s.points, s.map_from_lidar)).fault for s in sweeps} == {""}


@pytest.mark.parametrize("name", FAULTY)
def test_a_sweep_that_cannot_be_right_is_given_its_cause(sweeps, name):
    found = {inspect_sweep(*FAULTY[name](s.points, s.map_from_lidar)).fault for s in sweeps}
    assert found == {name.partition(" ")[0]}


def test_the_road_is_measured(sweeps):
    found = inspect_sweep(sweeps[-1].points, sweeps[-1].map_from_lidar @ turned(pitch=0.1))
    assert (found.height_m, found.tilt_deg) == pytest.approx((5.0, 5.7), abs=0.3)


@pytest.mark.parametrize(
    "name", ["dair_v2x", "kitti_object", "opv2v/two_cars", "clouds/velodyne_street"]
)
def test_no_real_sweep_is_refused(test_data, name):
    frames = [s.frame(i) for s in open_scenes(test_data / name) for i in range(0, len(s), 3)]
    sweeps = [sweep for frame in frames for sweep in frame.sweeps.values()]
    assert {inspect_sweep(s.points, s.map_from_lidar).remark for s in sweeps} == {""}
