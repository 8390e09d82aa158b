import numpy as np
import pytest
import torch

from prbi_ros import FeatureScene, ModelConfig, SourceConfig, load_model, open_source
from prbi_ros.evaluation.precision import AveragePrecision
from prbi_ros.geometry.matching import jaccard
from prbi_ros.geometry.poses import pose_from_euler, transform_points
from prbi_ros.perception.config import FUSIONS
from prbi_ros.perception.detector import Detector
from prbi_ros.perception.network import Network

EGO = "vehicle_0"


def alone(model, points, pose):
    scene = FeatureScene(model, {EGO: model.encode(points, pose)}, EGO, 32.0)
    return scene.detect([frozenset({EGO})])[0]


@pytest.mark.parametrize("fusion", FUSIONS)
def test_every_fusion_finds_the_cars_and_gains_from_its_peers(fusion, encoded_scene):
    model = load_model(ModelConfig(path="cars-1", fusion=fusion))
    together, ego_only, without_ego = (AveragePrecision() for _ in range(3))
    for frame, packets in encoded_scene:
        scene = FeatureScene.received(model, packets, EGO, 32.0)
        everyone = frozenset(packets)
        found = scene.detect([everyone, frozenset({EGO}), everyone - {EGO}])
        for precision, boxes in zip((together, ego_only, without_ego), found, strict=True):
            precision.add(boxes, frame.seen_labels().around_ego(scene.view.map_from_ego, 32.0))
    assert together.value("ap50") >= 0.85
    assert together.value("ap50") > ego_only.value("ap50")
    assert without_ego.value("ap50") >= 0.7


@pytest.mark.parametrize("fusion", FUSIONS)
def test_a_group_decodes_the_same_in_any_batch(fusion, encoded_scene):
    model = load_model(ModelConfig(path="cars-1", fusion=fusion))
    scene = FeatureScene.received(model, encoded_scene[0][1], EGO, 32.0)
    pair = frozenset({"vehicle_1", "vehicle_2"})
    everyone, nobody, batched = scene.detect([frozenset(scene.features), frozenset(), pair])
    assert batched.values == pytest.approx(scene.detect([pair])[0].values, abs=1e-3)
    assert len(nobody) == 0 < len(batched) <= len(everyone)


def test_a_longer_range_adds_far_cars_and_keeps_the_near_ones(cars_model, encoded_scene):
    packets = encoded_scene[0][1]
    near, far = (FeatureScene.received(cars_model, packets, EGO, r) for r in (32.0, 100.0))
    (inner,), (outer,) = (scene.detect([frozenset(packets)]) for scene in (near, far))
    assert len(outer) > len(inner)
    assert jaccard(inner, outer.around_ego(near.view.map_from_ego, 32.0), 0.7) >= 0.85


def test_utm_coordinates_move_the_boxes_and_change_nothing_else(cars_model, encoded_scene):
    sweep, shift = encoded_scene[0][0].sweeps[EGO], pose_from_euler(691_000, 5_334_000, 520)
    here = alone(cars_model, sweep.points, sweep.map_from_lidar)
    there = alone(cars_model, sweep.points, shift @ sweep.map_from_lidar)
    assert there.values == pytest.approx(here.transformed(shift).values, abs=0.02)


def test_a_tilted_sensor_still_finds_the_road(cars_model, encoded_scene):
    sweep, tilt = encoded_scene[0][0].sweeps[EGO], pose_from_euler(0, 0, pitch=0.03)
    level = alone(cars_model, sweep.points, sweep.map_from_lidar)
    tilted = alone(cars_model, transform_points(tilt, sweep.points), sweep.map_from_lidar)
    assert jaccard(level, tilted, 0.5) >= 0.8


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30])
@pytest.mark.parametrize("count", [0, 50])
def test_a_cloud_without_usable_points_detects_nothing(cars_model, value, count):
    assert len(alone(cars_model, np.full((count, 3), value, np.float32), np.eye(4))) == 0


def test_bfloat16_finds_the_same_cars(cars_model, encoded_scene, monkeypatch):
    """A processor without bfloat16 is made to emulate it, or float32 would face itself."""
    monkeypatch.setattr("prbi_ros.perception.devices._has_bfloat16", lambda device: True)
    sweep, quick = (
        encoded_scene[0][0].sweeps[EGO],
        load_model(ModelConfig(path="cars-1", precision="bfloat16")),
    )
    exact, rough = (alone(m, sweep.points, sweep.map_from_lidar) for m in (cars_model, quick))
    assert jaccard(exact, rough, 0.5) >= 0.85
    assert not np.array_equal(exact.scores, rough.scores)


@pytest.mark.parametrize("fusion", FUSIONS)
def test_align_fuse_and_decode_stay_on_the_device(fusion, cars_model, encoded_scene):
    """On the meta device, a stray CPU tensor or a read-back to the host raises an error."""
    model = Detector(Network(fusion), cars_model.spec.model_id, torch.device("meta"))
    scene = FeatureScene.received(model, encoded_scene[0][1], EGO, 32.0)
    members = [scene.aligned(v) for v in scene.features]
    decoded = model.decode(model.fuse([members[:2], members[2:]]), scene.view)
    assert (decoded.logits.device.type, decoded.logits.shape) == ("meta", (2, 1, 64, 64))


def test_parked_cars_are_found_in_a_real_street_and_its_walls_are_not(cars_model, test_data):
    source = open_source(SourceConfig(path=str(test_data / "clouds/velodyne_street")))
    (sweep,) = source.frame(0).sweeps.values()
    boxes = alone(cars_model, sweep.points, np.eye(4))
    sure = boxes[boxes.scores > 0.6]
    # Model-labelled from a picture of the sweep: a point inside each of the nearest cars.
    for car in [(-2.5, 4.8), (5.0, -2.5), (8.5, 5.3), (12.0, 2.8), (-13.5, -2.4), (22.0, -2.4)]:
        assert sure.contain(np.array(car)).any(), car
    assert (np.abs(sure.xy[:, 1]) < 8.5).all()  # walls and gardens line both sides
