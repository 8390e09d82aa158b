from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prbi_ros import Boxes, FeatureScene, ModelConfig, jaccard, load_model
from prbi_ros.defense.base import Repair
from prbi_ros.errors import PacketError
from prbi_ros.geometry.poses import pose_from_euler
from prbi_ros.perception.codec import pack, unpack
from prbi_ros.perception.listing import MOST_BOXES, list_bytes, read_list

EGO = frozenset(["vehicle_0"])


@pytest.fixture(scope="module")
def scene(cars_model, encoded_scene):
    return FeatureScene.received(cars_model, encoded_scene[0][1], "vehicle_0", 32.0)


def sure(boxes):
    return boxes[boxes.scores > 0.8]


def test_a_list_is_what_its_sender_detects_alone(scene):
    frame = scene.frame(1.0)
    listed = frame.vehicles["vehicle_0"].boxes.around_ego(frame.map_from_ego, 32.0)
    (decoded,) = frame.detect([EGO])
    assert len(listed) > 5 and jaccard(listed, decoded, 0.8) > 0.85
    assert listed.values[:, 2].mean() == pytest.approx(decoded.values[:, 2].mean(), abs=0.05)


def test_without_lists_a_sender_speaks_the_first_version_of_the_payload(encoded_scene):
    model, sweep = (
        load_model(ModelConfig(path="cars-1", list_boxes=False)),
        encoded_scene[0][0].sweeps["vehicle_0"],
    )
    packet = pack(model.message(sweep.points, sweep.map_from_lidar), model.spec, "car", 0, 0)
    assert packet.encoding == "int8-deflate/1" and unpack(packet, model.spec).listed is None


@given(st.integers(0, 200), st.integers(0, 2**32))
def test_the_best_boxes_of_a_list_cross_the_wire_within_a_centimetre(count, seed):
    rng = np.random.default_rng(seed)
    values = rng.uniform((-60, -60, -3, 0.3, 0.3, 0.3, -3), (60, 60, 3, 18, 3, 4, 3), (count, 7))
    boxes = Boxes.of(values, np.sort(rng.random(count))[::-1], classes=rng.integers(1, 8, count))
    read, rest = read_list(list_bytes(boxes) + b"rest")
    assert rest == b"rest" and read.classes.tolist() == boxes.classes[:MOST_BOXES].tolist()
    assert read.values == pytest.approx(values[:MOST_BOXES], abs=0.0051)


@given(st.binary(max_size=80))
def test_any_bytes_are_a_sound_list_or_are_refused(payload):
    try:
        boxes, _ = read_list(payload)
    except PacketError as error:
        assert error.cause == "payload"
    else:
        assert np.isfinite(boxes.values).all() and (boxes.values[:, 3:6] > 0).all()


@settings(max_examples=8)
@given(st.floats(-2, 2), st.floats(-2, 2), st.floats(-0.05, 0.05))
def test_repaired_features_decode_to_the_moved_boxes(scene, x, y, yaw):
    frame, origin = scene.frame(1.0), complex(*scene.view.map_from_ego[:2, 3])
    turn = np.exp(1j * yaw)
    shift = complex(x, y) + origin * (1 - turn)
    before = sure(frame.detect([EGO])[0]).around_ego(frame.map_from_ego, 26)
    (after,) = frame.repaired({"vehicle_0": Repair(turn, shift, Boxes.of(), 0.0)})([EGO])
    expected = before.transformed(pose_from_euler(shift.real, shift.imag, yaw=yaw))
    assert np.abs(expected.centres()[:, None] - after.centres()).min(axis=1).max() < 0.5


def test_a_moving_object_takes_its_features_along_and_leaves_none_behind(scene):
    frame = scene.frame(1.0)
    cars = sure(frame.detect([EGO])[0]).around_ego(frame.map_from_ego, 24)
    room = np.sort(np.abs(cars.centres()[:, None] - frame.detect([EGO])[0].centres()))[:, 1]
    car = cars[int(room.argmax())]
    step = 3 * np.array([np.cos(car.values[0, 6]), np.sin(car.values[0, 6])])
    now = replace(car.transformed(pose_from_euler(*step)), velocities=step[None] / 0.3)
    (after,) = frame.repaired({"vehicle_0": Repair(1, 0, now, 0.3)})([EGO])
    assert np.abs(after.centres() - now.centres()).min() < 0.5
    assert np.abs(after.centres() - car.centres()).min() > 2


def test_a_distant_peer_uphill_lifts_no_box(scene):
    peer = scene.features["vehicle_1"]
    grid = replace(peer.coverage.grid, x=peer.coverage.grid.x + 200)
    far = replace(
        peer,
        coverage=replace(peer.coverage, grid=grid),
        map_from_lidar=pose_from_euler(200, 0, 8) @ peer.map_from_lidar,
        ground_z=peer.ground_z + 8,
    )
    alone, both = scene.replaced({"vehicle_1": far}).detect([EGO, EGO | {"vehicle_1"}])
    assert len(alone) and both.values[:, 2] == pytest.approx(alone.values[:, 2], abs=0.01)
