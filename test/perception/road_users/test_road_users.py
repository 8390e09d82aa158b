from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from prbi_ros import FeatureScene, ModelConfig, PrbiError, RunConfig, load_model
from prbi_ros.defense.base import Repair
from prbi_ros.evaluation.config import layered_config
from prbi_ros.evaluation.precision import AveragePrecision, agreement
from prbi_ros.evaluation.run import compare
from prbi_ros.evaluation.views import all_labels
from prbi_ros.geometry.boxes import BUS, CAR, PEDESTRIAN, Boxes
from prbi_ros.geometry.grid import Coverage
from prbi_ros.geometry.matching import jaccard
from prbi_ros.geometry.poses import pose_from_euler
from prbi_ros.perception.codec import pack
from prbi_ros.perception.config import FUSIONS
from prbi_ros.perception.model import own_view
from prbi_ros.perception.road_users.pillars import pillars_of
from prbi_ros.perception.road_users.votes import Candidates
from prbi_ros.perception.shipped import SHIPPED
from prbi_ros.sources.builtin.source import BuiltinSource

EGO = "vehicle_0"
CONFIG = ModelConfig(path="road-users-1")


@pytest.fixture(scope="module")
def model(road_users):
    return road_users


@pytest.fixture(scope="module")
def town(model):
    frame = BuiltinSource(100, vehicles=3, scene="town").frame(10)
    return frame, packets_of(model, frame)


def packets_of(model, frame):
    return {
        v: pack(model.message(sweep.points, sweep.map_from_lidar), model.spec, v, 0, 0)
        for v, sweep in frame.sweeps.items()
    }


def own_boxes(model, points, pose):
    scene = FeatureScene(model, {EGO: model.encode(points, pose)}, EGO, 32)
    boxes = scene.detect([{EGO}])[0]
    return boxes[(boxes.classes == CAR) & (boxes.scores > 0.5)]


@pytest.mark.parametrize("fusion", FUSIONS)
def test_every_fusion_finds_cars_and_people_to_64_m_from_the_same_messages(fusion, town):
    frame, packets = town
    model = load_model(replace(CONFIG, fusion=fusion))
    views = FeatureScene.received(model, packets, EGO, 64).detect([{EGO}, set(packets)])
    labels = all_labels(frame).around_ego(packets[EGO].map_from_lidar, 64)
    for kind, least in ((CAR, 0.75), (PEDESTRIAN, 0.55)):
        alone, together = AveragePrecision(), AveragePrecision()
        for precision, boxes in zip((alone, together), views, strict=True):
            precision.add(boxes[boxes.classes == kind], labels[labels.classes == kind])
        assert together.value("ap50") > max(least, alone.value("ap50"))


def test_a_peer_shows_the_ego_the_pedestrian_behind_the_bus(model):
    frame = BuiltinSource(100, vehicles=2, scene="bus_stop").frame(20)
    scene = FeatureScene.received(model, packets_of(model, frame), EGO, 64)
    alone, together = scene.detect([{EGO}, set(frame.sweeps)])
    bus, walker = (frame.others[frame.others.classes == kind] for kind in (BUS, PEDESTRIAN))
    assert agreement(alone, walker).max() < 0.5
    assert not scene.features[EGO].coverage.covers(walker.xy)[0]
    assert agreement(together[together.classes == PEDESTRIAN], walker).max() > 0.5
    assert agreement(together[together.classes == BUS], bus).max() > 0.5


def test_the_demos_liar_erases_that_pedestrian_unless_the_ego_is_defended():
    config = layered_config(Path(__file__).parents[3] / "config/bus_stop.yaml", (), {})
    shown = []

    def look(moment, scored):
        walker = moment.recorded.others[moment.recorded.others.classes == PEDESTRIAN]
        views = scored[""].attacked, scored[""].defended
        shown.append([(agreement(b[b.scores >= 0.3], walker) > 0.5).any() for b in views])

    summary = compare(config.updated({"source.frames": 10}), {"": config.defense}, None, look)[""]
    assert shown == [[True, True]] * 5 + [[False, True]] * 5
    assert summary["harm"] == {"open": 5, "harmed": 0, "verified": 0}


@pytest.mark.parametrize(
    "settings",
    [
        {"model.path": "road-users-1", "source.scene": "town", "faults.latency_ms": 300},
        {"model.path": "cars-1", "source.scene": "suburban", "model.message_bytes": 700},
    ],
    ids=["late", "cut"],
)
def test_features_that_came_late_or_were_cut_put_nobody_under_suspicion(settings):
    config = RunConfig(seed=100).updated({"source.frames": 8, "attack.name": "none", **settings})
    outcomes = []
    compare(config, {"": config.defense}, None, lambda _, s: outcomes.append(s[""].outcome))
    assert len(outcomes[-1].fused) == 5 and not any(o.verifications for o in outcomes)


def test_two_people_in_one_cell_both_cross_the_wire(model, town):
    sweep = town[0].sweeps[EGO]
    own = model.message(sweep.points, sweep.map_from_lidar)
    values = [[x, y, 0.85, 0.6, 0.6, 1.7, 0] for x, y in ((10.15, 5.2), (10.8, 5.7))]
    pair = Boxes.of(values, [0.9, 0.8], classes=[PEDESTRIAN] * 2)
    sent = replace(own, values=Candidates.listed(pair).drawn(own.values[0] < 99), listed=pair)
    sent = replace(sent, coverage=Coverage(own.coverage.grid, sent.values[0] > 0))
    scene = FeatureScene.received(model, {EGO: pack(sent, model.spec, EGO, 0, 0)}, EGO, 64)
    (found,) = scene.detect([{EGO}])
    expected = pair.transformed(own.coverage.grid.map_from_grid())
    assert len(found) == 2
    assert np.abs(expected.centres()[:, None] - found.centres()).min(axis=1).max() < 0.15


def test_a_cloud_in_the_vehicles_frame_gives_the_boxes_of_one_in_the_sensors(model, town):
    sweep = town[0].sweeps[EGO]
    lifted, pose = sweep.points + np.float32([0, 0, 1.9]), pose_from_euler(0, 0, -1.9)
    from_sensor = own_boxes(model, sweep.points, sweep.map_from_lidar)
    from_road = own_boxes(model, lifted, sweep.map_from_lidar @ pose)
    assert len(from_sensor) > 5 and jaccard(from_sensor, from_road, 0.5) > 0.85


def test_a_ramp_gives_the_boxes_of_a_level_road(model):
    sweep = BuiltinSource(101, vehicles=1, scene="urban").frame(0).sweeps[EGO]
    bent = sweep.points.copy()
    bent[:, 2] += 0.12 * (bent[:, 0] - 8).clip(0)
    level, ramp = (own_boxes(model, p, sweep.map_from_lidar) for p in (sweep.points, bent))
    assert len(level) > 8 and jaccard(level, ramp, 0.5) > 0.75


def test_one_stray_point_far_under_the_road_does_not_sink_it(town):
    sweep = town[0].sweeps[EGO]
    near = sweep.points[np.hypot(*sweep.points[:, :2].T) < 40]
    clouds = near, np.vstack([[[-55, 18, -20]], near])
    plain, strayed = (pillars_of(cloud, sweep.map_from_lidar) for cloud in clouds)
    assert (plain.ground == strayed.ground).mean() > 0.995


@pytest.mark.parametrize("points", [np.empty((0, 3)), np.full((9, 3), np.nan), np.ones((1, 3)) * 5])
@pytest.mark.filterwarnings("error")
def test_a_cloud_with_nothing_in_it_gives_no_boxes(model, points):
    packet = pack(model.message(points, np.eye(4)), model.spec, EGO, 0, 0)
    assert not len(FeatureScene.received(model, {EGO: packet}, EGO, 64).detect([{EGO}])[0])


def test_a_repaired_pose_moves_the_boxes_by_less_than_a_cell(model, town):
    frame = FeatureScene.received(model, town[1], EGO, 50).frame(0)
    (before,) = frame.detect([{EGO}])
    (after,) = frame.repaired({EGO: Repair(1 + 0j, 0.5 + 0.3j, Boxes.of(), 0.0)})([{EGO}])
    sure = before[(before.scores > 0.7) & (before.classes == CAR)]
    errors_m = np.abs(sure.centres()[:, None] + 0.5 + 0.3j - after.centres()).min(axis=1)
    assert len(sure) > 10 and np.median(errors_m) < 0.1


def test_an_attack_has_a_gradient_at_objects_and_at_empty_cells(model, town):
    scene = FeatureScene.received(model, town[1], EGO, 64)
    own = scene.features[EGO]
    values = torch.tensor(own.values, requires_grad=True)
    decoded = model.decode(model.fuse([[scene.aligned_as(EGO, values)]]), scene.view)
    (gradient,) = torch.autograd.grad(decoded.logits.sum(), values)
    assert gradient.isfinite().all()
    assert (gradient[0].numpy()[own.coverage.mask] != 0).mean() > 0.99


def test_hostile_features_give_a_bounded_number_of_bounded_boxes(model, town):
    own = FeatureScene.received(model, town[1], EGO, 64).features[EGO]
    noise = np.random.default_rng(0).uniform(-15, 15, own.values.shape).astype("f4")
    false = replace(own, values=noise, coverage=Coverage(own.coverage.grid, noise[0] < 99))
    (boxes,) = FeatureScene(model, {EGO: false}, EGO, 64).detect([{EGO}])
    assert len(boxes) <= 1024 and np.isfinite(boxes.values).all()
    assert boxes.values[:, 3:6].max(initial=0) <= 20.01


def test_the_range_follows_the_model_unless_it_is_set():
    assert (ModelConfig(path="cars-1").range_m, ModelConfig().range_m) == (32, 64)
    assert layered_config(None, (), {"model": "cars-1"}).model.range_m == 32
    assert layered_config(None, ["model.range_m=32"], {"model": "road-users-1"}).model.range_m == 32
    assert CONFIG.updated({"fusion": "max"}).updated({"path": "cars-1"}).range_m == 32


@pytest.mark.parametrize(("key", "least"), [("range_m", 8), ("message_bytes", 600)])
def test_too_small_a_range_or_budget_is_refused(key, least):
    with pytest.raises(PrbiError, match=f"{key}: must be at least {least}"):
        ModelConfig(**{key: 5})


def test_all_shipped_weights_take_under_20_mb():
    assert 0 < sum(file.stat().st_size for file in SHIPPED.rglob("*.safetensors")) < 20e6


def test_a_senders_list_is_what_its_features_decode_to(model, town):
    frame = FeatureScene.received(model, town[1], EGO, 64).frame(0)
    listed = frame.vehicles[EGO].boxes.around_ego(frame.map_from_ego, 64)
    (decoded,) = frame.detect([{EGO}])
    for boxes, others in ((listed, decoded), (decoded, listed)):
        sure = boxes[boxes.scores > 0.6]
        assert len(sure) > 15 and (agreement(sure, others).max(axis=1) > 0.5).all()
        boxes = boxes[boxes.scores > 0.25]
        fits = agreement(boxes, others)
        assert len(boxes) > 15 and np.mean(fits.max(axis=1) > 0.5) > 0.95
        assert np.mean(np.abs(boxes.scores - others.scores[fits.argmax(axis=1)]) < 0.03) > 0.9


@pytest.mark.parametrize("fusion", FUSIONS)
def test_every_fusion_lists_its_own_decode(fusion, town):
    model, sweep = load_model(replace(CONFIG, fusion=fusion)), town[0].sweeps[EGO]
    features = model.encode(sweep.points, sweep.map_from_lidar)
    listed = features.listed.transformed(features.coverage.grid.map_from_grid())
    decoded = own_view(model, features)
    np.testing.assert_allclose(listed.values, decoded.values, atol=1e-4)
    np.testing.assert_allclose(listed.scores, decoded.scores, atol=1e-5)


def test_a_sender_that_is_told_to_send_no_list_sends_none(town):
    model, sweep = load_model(replace(CONFIG, list_boxes=False)), town[0].sweeps[EGO]
    assert model.message(sweep.points, sweep.map_from_lidar).listed is None


def test_a_later_encoding_is_refused_as_that_whatever_its_coverage(model, town):
    with pytest.raises(PrbiError, match="'int8-deflate/9' is not"):
        model.unpacked(replace(town[1][EGO], encoding="int8-deflate/9"))
