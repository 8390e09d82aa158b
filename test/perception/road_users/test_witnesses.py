"""Vehicles that still run `cars-1`, heard by an ego that detects all road users."""

from dataclasses import replace

import numpy as np
import pytest

from prbi_ros import DefenseConfig, FeatureScene, ModelConfig, make_defense
from prbi_ros.errors import PacketError
from prbi_ros.geometry.boxes import CAR, PEDESTRIAN
from prbi_ros.geometry.matching import jaccard
from prbi_ros.perception.codec import pack
from prbi_ros.perception.road_users.witnesses import CARS_SPEC
from prbi_ros.perception.shipped import CARS, ROAD_USERS, maker_of
from prbi_ros.sources.builtin.source import BuiltinSource

EGO, OLD = "vehicle_0", "vehicle_1"


def packet_of(model, frame, vehicle, **changes):
    sweep = frame.sweeps[vehicle]
    features = replace(model.message(sweep.points, sweep.map_from_lidar), **changes)
    return pack(features, model.spec, vehicle, frame.stamp_ns, 0)


def test_the_shipped_weights_are_known_by_their_ids(road_users, cars_model):
    assert cars_model.spec == CARS_SPEC
    assert maker_of(["unknown", road_users.spec.model_id, CARS_SPEC.model_id]) == ROAD_USERS
    assert (maker_of([CARS_SPEC.model_id]), maker_of(["unknown"])) == (CARS, "")
    assert ModelConfig(path=CARS).for_features([road_users.spec.model_id]).path == CARS


@pytest.mark.parametrize("changes", [{}, {"listed": None}], ids=["with a list", "as 0.1.0"])
def test_its_cars_reach_the_ego(road_users, cars_model, changes):
    frame = BuiltinSource(100, vehicles=2, scene="urban").frame(0)
    packets = {OLD: packet_of(cars_model, frame, OLD, **changes)}
    theirs, ours = (
        FeatureScene.received(model, packets, OLD, 30).detect([{OLD}])[0]
        for model in (cars_model, road_users)
    )
    assert len(theirs) > 5 and jaccard(theirs, ours, 0.7) > 0.8


def test_it_confirms_cars_and_never_denies_people(road_users, cars_model):
    source = BuiltinSource(100, vehicles=2, scene="town")
    defense = make_defense(DefenseConfig())
    for frame in map(source.frame, range(4)):
        packets = {
            EGO: packet_of(road_users, frame, EGO),
            OLD: packet_of(cars_model, frame, OLD),
        }
        seen = FeatureScene.received(road_users, packets, EGO, 64).frame(frame.stamp_ns / 1e9)
        outcome = defense.run(seen)
    boxes, support = outcome.boxes, outcome.support[: len(outcome.boxes)]
    saw, denied = np.array([(OLD in s.seen_by, OLD in s.denied_by) for s in support]).T
    assert saw[boxes.classes == CAR].sum() > 3 and not outcome.excluded
    assert seen.vehicles[OLD].coverage.covers(boxes[boxes.classes == PEDESTRIAN].xy).any()
    assert not denied[boxes.classes != CAR].any()


def test_any_other_weights_are_still_refused(road_users, encoded_scene):
    with pytest.raises(PacketError) as refusal:
        road_users.unpacked(replace(encoded_scene[0][1][OLD], model_id="another"))
    assert refusal.value.cause == "model"
