import pickle
from dataclasses import replace
from itertools import combinations
from random import Random
from statistics import mean

import numpy as np
import pytest

from prbi_ros.defense.base import Mode, Verdict
from prbi_ros.defense.config import DefenseConfig, PrbiConfig
from prbi_ros.defense.prbi.defense import Prbi
from prbi_ros.geometry.boxes import Boxes

FIVE = [f"v{i}" for i in range(5)]


def identify(car_park, fleet, attackers, start=3):
    """Return the attacked frames' outcomes, up to the one that names exactly the attackers."""
    defense, outcomes = Prbi(PrbiConfig()), []
    for i in range(start + 40):
        outcome = defense.run(car_park(i, fleet, attackers if i >= start else ()))
        if i >= start:
            outcomes.append(outcome)
            assert outcome.excluded <= set(attackers)
            if outcome.excluded == set(attackers):
                return outcomes
    raise AssertionError(f"{attackers} were never identified")


@pytest.mark.parametrize(
    ("fleet", "k", "frames"),
    [(5, 1, 3.5), (5, 2, 3.5), (5, 3, 3.5), (5, 4, 3.5), (30, 2, 7), (20, 10, 15)],
)
def test_attackers_are_named_within_a_few_frames(car_park, fleet, k, frames):
    ids = [f"v{i}" for i in range(fleet)]
    sets = combinations(ids, k) if fleet == 5 else [Random(s).sample(ids, k) for s in range(6)]
    runs = [(attackers, identify(car_park, fleet, attackers)) for attackers in sets]
    assert mean(len(outcomes) for _, outcomes in runs) <= frames
    assert mean(o.verifications for _, outcomes in runs for o in outcomes) <= 2.5
    assert all(o.fused.isdisjoint(attackers) for attackers, outcomes in runs for o in outcomes)


@pytest.mark.parametrize(("fleet", "k"), [(3, 1), (5, 2), (15, 5)])
def test_a_minority_that_lies_from_the_first_frame_is_named(car_park, fleet, k):
    assert len(identify(car_park, fleet, [f"v{i}" for i in range(k)], start=0)) <= 10


def test_decodes_in_a_frame_do_not_grow_with_the_fleet(car_park):
    assert max(o.decodes for o in identify(car_park, 50, ["v7", "v31"])) <= 3


@pytest.mark.parametrize("culprit", FIVE)
def test_one_bad_frame_convicts_nobody(prbi, road, flood, culprit):
    outcomes = [prbi.run(road().frame(i, 5, {culprit: flood} if i == 5 else {})) for i in range(40)]
    assert outcomes[5].alarm
    assert not any(o.excluded for o in outcomes)
    assert len(outcomes[-1].fused) == 5


@pytest.mark.parametrize("pair", list(combinations(FIVE, 2)))
@pytest.mark.parametrize("pause", [0, 3])
def test_attackers_who_take_turns_are_both_named(prbi, road, flood, pair, pause):
    turns = [{pair[0]: flood}, *[{}] * pause, {pair[1]: flood}, *[{}] * pause]
    for i in range(60):
        lies = turns[i % len(turns)] if i > 3 else {}
        outcome = prbi.run(road().frame(i, 5, lies))
        assert outcome.fused.isdisjoint(lies) and outcome.excluded <= set(pair)
        if outcome.excluded == set(pair):
            return
    raise AssertionError(f"only {set(outcome.excluded)} was named")


def test_it_keeps_watching_after_a_verdict(prbi, road, flood):
    for i in range(40):
        liars = ["v1"] * (i > 3) + ["v3"] * (i > 30)
        outcome = prbi.run(road().frame(i, 5, dict.fromkeys(liars, flood)))
    assert outcome.excluded == {"v1", "v3"}


def test_readmission_takes_longer_after_each_offence(prbi, road, flood):
    frames, sentences = iter(range(1000)), []
    for _ in range(4):
        prbi.run(road().frame(next(frames)))
    for _ in range(3):
        while not prbi.run(road().frame(next(frames), 5, {"v1": flood})).excluded:
            pass
        served = []
        while (outcome := prbi.run(road().frame(next(frames)))).excluded:
            served.append(outcome.decodes)
        assert mean(served) < 1.4
        sentences.append(len(served))
    assert 10 < sentences[0] < sentences[1] / 1.5 < sentences[2] / 1.5**2


def test_an_honest_newcomer_is_fused_in_the_frame_in_which_it_passes(prbi, road):
    outcomes = [prbi.run(road().frame(i, 3 if i < 5 else 4)) for i in range(6)]
    assert outcomes[5].trust["v3"].passes == 1
    assert "v3" in outcomes[5].fused


def test_a_fresh_id_in_every_frame_buys_nothing(prbi, road, flood):
    prbi.run(road().frame(0, 3))
    for i in range(1, 30):
        name = f"new{i}"
        outcome = prbi.run(road().frame(i, [*FIVE[:3], name], {name: flood}))
        assert (outcome.fused, len(outcome.boxes)) == (set(FIVE[:3]), 12)
        assert outcome.trust[name].verdict is not Verdict.TRUSTED


def test_an_offender_is_remembered_after_a_long_silence(prbi, road, flood):
    for i in range(100):
        prbi.run(road().frame(i, 5 if i < 10 else 4, {"v4": flood} if i > 3 else {}))
    assert prbi.run(road().frame(100)).excluded == {"v4"}


def test_claiming_to_see_nothing_earns_no_credit_and_hides_no_flood(prbi, road, flood):
    masks = {"v1": np.zeros((80, 80), bool)}
    for i in range(10):
        outcome = prbi.run(road().frame(i, 5, {"v1": flood} if i > 3 else {}, masks))
    assert outcome.excluded == {"v1"}


def test_a_blind_vehicle_that_passes_cannot_convict_those_who_see(prbi, road):
    masks, lies = {"v1": np.zeros((80, 80), bool)}, dict.fromkeys(FIVE, lambda boxes: Boxes.of())
    outcomes = [prbi.run(road().frame(i, 5, lies if i > 5 else {}, masks)) for i in range(40)]
    assert not any(o.excluded for o in outcomes)
    assert len(outcomes[-1].fused) == 5


@pytest.mark.parametrize("seed", range(4))
def test_lost_frames_and_noisy_poses_convict_only_the_attacker(prbi, road, flood, seed):
    rng, moving = np.random.default_rng(seed), road(velocity=(0, 2))

    def jitter(boxes):
        return Boxes.of(boxes.values + [*rng.normal(0, 0.2, 2), 0, 0, 0, 0, 0], boxes.scores)

    for i in range(80):
        lies = dict.fromkeys(FIVE, jitter) | ({"v2": flood} if i > 10 else {})
        outcome = prbi.run(moving.frame(i, [v for v in FIVE if rng.random() > 0.2], lies))
        assert outcome.excluded <= {"v2"}
    assert outcome.excluded == {"v2"}


def test_a_frame_without_vehicles_is_predicted_and_degraded(prbi, road):
    outcomes = [prbi.run(road().frame(i, 0 if i in (0, 6) else 5)) for i in range(8)]
    assert [(o.mode, len(o.boxes)) for o in outcomes[::6]] == [
        (Mode.DEGRADED, 0),
        (Mode.DEGRADED, 12),
    ]
    assert outcomes[7].mode is Mode.VERIFIED


def test_state_stays_bounded_as_ids_come_and_go(prbi, road, flood, monkeypatch):
    monkeypatch.setattr("prbi_ros.defense.prbi.members._REMEMBERED_OFFENDERS", 32)
    sizes = []
    for i in range(1, 421):
        guest, liar = f"guest{i // 7:04}", f"liar{i // 4:04}"
        prbi.run(road().frame(i, ["v0", "v1", guest, liar], {liar: flood} if i > 3 else {}))
        if i in (336, 420):
            sizes.append(len(pickle.dumps(prbi)))
    assert sizes[1] == pytest.approx(sizes[0], rel=0.03)


STRIP = np.tile(np.arange(80) < 28, (80, 1))
CAR_PARK = Boxes.of([(x, y, 0.8, 4.5, 1.9, 1.6, 0) for x in (-6, 4, 12) for y in range(-20, 21, 5)])


def test_a_sudden_claim_to_see_what_nobody_does_hides_no_flood(prbi, road):
    scene = road(road().cars[:3])
    for i in range(8):
        masks = dict.fromkeys(FIVE, STRIP) | ({"v1": ~STRIP} if i > 4 else {})
        lies = {"v1": lambda boxes: Boxes.join([boxes, CAR_PARK])} if i > 4 else {}
        outcome = prbi.run(scene.frame(i, 5, lies, masks))
        assert len(outcome.boxes) == 3


def test_a_newcomer_may_bring_a_full_car_park_into_view(prbi, road):
    scene = road(Boxes.join([road().cars[:3], CAR_PARK]))
    masks = {"v0": STRIP, "v1": STRIP, "v2": ~STRIP}
    outcomes = [prbi.run(scene.frame(i, 2 if i < 5 else 3, masks=masks)) for i in range(7)]
    assert [len(o.boxes) for o in outcomes[4:]] == [3, 30, 30]


@pytest.mark.parametrize("lists", ["honest", "none"])
@pytest.mark.parametrize(("fleet", "liars"), [(5, ["v0"]), (5, ["v1", "v4"]), (20, ["v3", "v11"])])
def test_a_flood_is_traced_whatever_its_sender_lists(prbi, road, flood, lists, fleet, liars):
    for i in range(18):
        lies = dict.fromkeys(liars, flood) if i > 4 else {}
        outcome = prbi.run(road().frame(i, fleet, lies, lists=lists))
        assert len(outcome.boxes) == 12 and outcome.excluded <= set(liars)
        assert outcome.verifications <= 2 and outcome.decodes <= (3 if lists == "honest" else 9)
    assert outcome.excluded == set(liars)


def test_distant_peers_cost_nothing_and_take_nobodys_turn(prbi, road, flood):
    far = road(origin=(200, 0)).frame(0, [f"a{i}" for i in range(10)], lists="none").vehicles
    for i in range(6):
        frame = road().frame(i, 5, dict.fromkeys(["v1", "v2"], flood), lists="none")
        outcome = prbi.run(replace(frame, vehicles={**far, **frame.vehicles}))
        assert outcome.decodes <= 8
    assert (outcome.excluded, outcome.fused) == ({"v1", "v2"}, {"v0", "v3", "v4"})


def test_verdicts_outlast_a_restart_and_new_settings(prbi, road, flood):
    for i in range(8):
        prbi.run(road().frame(i, 5, {"v2": flood} if i > 3 else {}))
    again = Prbi(PrbiConfig())
    again.restore(prbi.verdicts())
    assert again.retune(DefenseConfig().updated({"prbi.threshold": 0.6}))
    assert all(again.run(road().frame(i)).excluded == {"v2"} for i in range(10))


def test_an_excluded_flood_is_checked_only_now_and_then_and_returns_once_it_ends(prbi, road, flood):
    for i in range(100):
        trust = prbi.run(road().frame(i, 5, {"v1": flood} if 5 <= i < 40 else None)).trust["v1"]
        if i == 39:
            assert trust.verdict is Verdict.EXCLUDED and trust.failures < 10
    assert trust.verdict is Verdict.TRUSTED
