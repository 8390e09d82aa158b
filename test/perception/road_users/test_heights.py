from dataclasses import replace

import numpy as np
import pytest

from prbi_ros import DefenseConfig, FeatureScene, make_defense
from prbi_ros.evaluation.views import all_labels
from prbi_ros.perception.codec import pack
from prbi_ros.sources.builtin.source import BuiltinSource

EGO = "vehicle_0"


@pytest.fixture(scope="module")
def hills(road_users):
    frame = BuiltinSource(200, vehicles=3, scene="hills").frame(0)
    packets = {
        v: pack(road_users.message(sweep.points, sweep.map_from_lidar), road_users.spec, v, 0, 0)
        for v, sweep in frame.sweeps.items()
    }
    return FeatureScene.received(road_users, packets, EGO, 64), all_labels(frame)


def undersides(boxes):
    return boxes.values[:, 2] - boxes.values[:, 5] / 2


@pytest.mark.parametrize("defense", ["none", "prbi"])
def test_on_a_hill_each_box_stands_on_the_road_under_it(hills, defense):
    scene, labels = hills
    boxes = make_defense(DefenseConfig(name=defense)).run(scene.frame(0)).boxes
    away_m = np.abs(boxes.centres()[:, None] - labels.centres())
    found = (away_m.min(axis=1) < 1) & (boxes.scores > 0.4)
    roads = undersides(labels)[away_m.argmin(axis=1)[found]]
    assert len(roads) > 15 and np.ptp(roads) > 2
    assert np.quantile(np.abs(undersides(boxes[found]) - roads), 0.9) < 0.25


def test_a_peer_cannot_lift_what_the_ego_lists(hills):
    scene, _ = hills
    peer = scene.features["vehicle_1"]
    lifted = scene.replaced({"vehicle_1": replace(peer, ground_z=peer.ground_z + 5)})
    true, false = (each.detect([set(scene.features)])[0] for each in (scene, lifted))
    own = scene.frame(0).vehicles[EGO].boxes
    is_own = np.abs(true.centres()[:, None] - own.centres()).min(axis=1) < 1
    is_moved = np.abs(false.values[:, 2] - true.values[:, 2]) > 1
    assert is_own.sum() > 10 and is_moved.any() and not is_moved[is_own].any()
