import numpy as np
import pytest

from prbi_ros import (
    AttackConfig,
    Boxes,
    FeatureScene,
    ModelConfig,
    PrbiError,
    load_model,
)
from prbi_ros.attacks.attacker import Attacker
from prbi_ros.evaluation.precision import AveragePrecision
from prbi_ros.geometry.matching import match
from prbi_ros.perception.codec import unpack
from prbi_ros.perception.config import FUSIONS

EGO, LIARS = "vehicle_0", ("vehicle_1", "vehicle_2")


def attacker(model, name, liars=LIARS, start=0, **settings):
    return Attacker(model, AttackConfig(name=name, start=start, **settings), liars, EGO, 32.0)


def detect(model, packets):
    scene = FeatureScene.received(model, packets, EGO, 32.0)
    assert scene.features.keys() == packets.keys(), "an attack must stay well formed"
    return scene.detect([frozenset(packets)])[0]


def ap50(model, packets, frame):
    precision, pose = AveragePrecision(), frame.sweeps[EGO].map_from_lidar
    precision.add(detect(model, packets), frame.seen_labels().around_ego(pose, 32.0))
    return precision.value("ap50")


@pytest.mark.parametrize("fusion", FUSIONS)
@pytest.mark.parametrize("name", ["pgd", "bim", "cw"])
def test_a_flood_ruins_every_fusion_through_the_wire(name, fusion, encoded_scene):
    model, (frame, clean) = load_model(ModelConfig(path="cars-1", fusion=fusion)), encoded_scene[0]
    sent = attacker(model, name).perturb(0, clean)
    assert ap50(model, sent, frame) <= 0.45 * ap50(model, clean, frame)


@pytest.mark.parametrize("name", ["pgd", "cw", "ghost"])
def test_only_the_attackers_features_change_and_within_the_budget(name, cars_model, encoded_scene):
    clean, spec = encoded_scene[0][1], cars_model.spec
    sent = attacker(cars_model, name, [EGO], budget=1.0).perturb(0, clean)
    assert [v for v in clean if sent[v] is not clean[v]] == [EGO]
    change = np.abs(unpack(sent[EGO], spec).values - unpack(clean[EGO], spec).values).max()
    assert 0.5 < change <= 1.0 + sent[EGO].step / 2


def test_nothing_changes_before_the_start(cars_model, encoded_scene):
    clean = encoded_scene[0][1]
    assert attacker(cars_model, "pgd", start=1).perturb(0, clean) == clean


def test_the_same_seed_gives_the_same_attack(cars_model, encoded_scene):
    first, second = (
        attacker(cars_model, "pgd", iterations=3).perturb(0, encoded_scene[0][1]) for _ in range(2)
    )
    assert [p.payload for p in first.values()] == [p.payload for p in second.values()]


@pytest.mark.parametrize(("name", "gained", "lost"), [("ghost", 1, 0), ("remove", 0, 1)])
def test_a_targeted_attack_changes_one_car(name, gained, lost, cars_model, encoded_scene):
    attack = attacker(cars_model, name)
    for index, (_, clean) in enumerate(encoded_scene[:2]):
        sent = attack.perturb(index, clean)
        before, after = (detect(cars_model, packets) for packets in (clean, sent))
        kept = len(match(before, after, 0.3)[0])
        assert (len(after) - kept, len(before) - kept) == (gained, lost)


def test_a_false_pose_shifts_the_features_unchanged(cars_model, encoded_scene):
    frame, clean = encoded_scene[0]
    sent = attacker(cars_model, "pose").perturb(0, clean)
    for v in LIARS:
        assert sent[v].payload == clean[v].payload
        assert 4 < np.linalg.norm(sent[v].map_from_lidar - clean[v].map_from_lidar) < 6
    assert ap50(cars_model, sent, frame) < ap50(cars_model, clean, frame) - 0.1


def test_a_replay_sends_old_features_under_a_new_stamp(cars_model, encoded_scene):
    attack = attacker(cars_model, "replay", start=3)
    sent = [attack.perturb(i, packets) for i, (_, packets) in enumerate(encoded_scene)]
    assert sent[3][LIARS[0]].payload == encoded_scene[0][1][LIARS[0]].payload
    assert sent[3][LIARS[0]].stamp_ns == encoded_scene[3][0].stamp_ns


def test_a_coverage_lie_claims_only_what_no_honest_vehicle_sees(cars_model, encoded_scene):
    sent = attacker(cars_model, "coverage", iterations=2).perturb(0, encoded_scene[0][1])
    scene = FeatureScene.received(cars_model, sent, EGO, 32.0)
    claimed = scene.features[LIARS[0]].coverage
    assert claimed.mask.any()
    assert not scene.witnesses(claimed.grid.centres()[claimed.mask], without=LIARS).any()


def listed(model, packets, vehicle_id):
    return FeatureScene.received(model, packets, EGO, 32.0).frame(0.0).vehicles[vehicle_id].boxes


@pytest.mark.parametrize("name", ["pgd", "pose", "replay", "remove"])
def test_an_attackers_list_is_forged_true_or_missing_as_set(name, cars_model, encoded_scene):
    lists = {}
    for setting in ("matching", "honest", "none"):
        attack = attacker(cars_model, name, start=3, lists=setting, iterations=3)
        for index, (_, clean) in enumerate(encoded_scene):
            sent = attack.perturb(index, clean)
        lists[setting] = Boxes.join([listed(cars_model, sent, v) or Boxes.of() for v in LIARS])
    true = Boxes.join([listed(cars_model, clean, v) for v in LIARS])
    assert len(lists["none"]) == 0
    assert len(match(lists["honest"], true, 0.95)[0]) == len(true) == len(lists["honest"])
    assert len(match(lists["matching"], true, 0.7)[0]) < len(true)


def test_without_clouds_a_slide_uses_gradients_and_a_reshape_is_refused(
    cars_model, encoded_scene, caplog
):
    clean = encoded_scene[0][1]
    assert attacker(cars_model, "slide", iterations=1).perturb(0, clean) != clean
    assert "using gradients" in caplog.text
    with pytest.raises(PrbiError, match="edits the vehicles' clouds"):
        attacker(cars_model, "reshape").perturb(0, clean)
