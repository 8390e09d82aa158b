import pytest

from prbi_ros import PrbiError, RunConfig, evaluate
from prbi_ros.attacks.attacker import Attacker
from prbi_ros.evaluation.plan import plan_run
from prbi_ros.evaluation.run import compare
from prbi_ros.sources.builtin.source import BuiltinSource


def config(**settings):
    return RunConfig().updated({key.replace("__", "."): value for key, value in settings.items()})


def test_attackers_are_drawn_by_the_seed_and_the_ego_can_be_one():
    source = BuiltinSource(0)
    draws = [plan_run(config(seed=seed), source).attackers for seed in range(20)]
    assert {len(draw) for draw in draws} == {2}
    assert {v for draw in draws for v in draw} == set(source.vehicle_ids)


@pytest.mark.parametrize(("vehicles", "attackers"), [(1, 0), (2, 1), (3, 2)])
def test_by_default_one_vehicle_stays_honest(vehicles, attackers):
    assert len(plan_run(config(source__vehicles=vehicles)).attackers) == attackers


@pytest.mark.parametrize("ego", ["honest", "lying"])
def test_the_ego_can_be_made_honest_or_lying(ego):
    source = BuiltinSource(0)
    draws = [plan_run(config(seed=seed, attack__ego=ego), source).attackers for seed in range(9)]
    assert {(len(draw), "vehicle_0" in draw) for draw in draws} == {(2, ego == "lying")}


def test_robosac_is_told_the_share_of_its_peers_that_attack():
    plans = [plan_run(config(seed=seed)) for seed in (0, 2)]
    assert ["vehicle_0" in plan.attackers for plan in plans] == [False, True]
    assert [plan.config.defense.robosac.attacker_ratio for plan in plans] == [0.5, 0.25]


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"attack__attackers": 5}, "leave none honest"), ({"attack__start": 100}, "the last is 99")],
)
def test_an_impossible_attack_is_refused(settings, message):
    with pytest.raises(PrbiError, match=message):
        plan_run(config(**settings))


def test_a_run_that_ends_before_the_default_start_says_that_nobody_attacks(caplog):
    assert plan_run(config(source__frames=3)).attackers == ()
    assert "nobody attacks" in caplog.text


@pytest.mark.parametrize("seed", [0, 2], ids=["peers lie", "the ego lies"])
@pytest.mark.parametrize(("model", "left"), [("cars-1", 0.35), ("road-users-1", 0.45)])
def test_the_attackers_are_named_and_the_loss_is_won_back(seed, model, left):
    summary = evaluate(config(seed=seed, source__frames=14, model__path=model))
    ap = summary["ap50"]
    assert ap["attacked"] <= left * ap["clean"]
    assert ap["defended"] >= 0.95 * ap["honest_only"]
    assert summary["excluded"] == summary["attackers"]


def test_a_flood_in_the_others_blind_spots_does_not_become_the_reference():
    summary = evaluate(config(source__frames=12, attack__name="coverage"))
    assert summary["ap50"]["defended"] >= 0.93 * summary["ap50"]["honest_only"]
    assert summary["excluded"] == summary["attackers"]


def test_a_single_vehicle_runs():
    summary = evaluate(config(source__vehicles=1, source__frames=8))
    assert summary["ap50"]["clean"] == summary["ap50"]["ego_only"] > 0.5
    assert summary["attackers"] == summary["excluded"] == []


def test_cached_frames_give_the_same_result_without_the_work(tmp_path, monkeypatch):
    run = config(source__frames=3, source__vehicles=3, attack__start=1, attack__iterations=2)
    defenses = {"prbi": run.defense}
    fresh = compare(run, defenses, tmp_path)
    weaker = compare(run.updated({"attack.budget": 0.1}), defenses, tmp_path)
    assert weaker["prbi"]["ap50"]["attacked"] > fresh["prbi"]["ap50"]["attacked"]

    next(tmp_path.rglob("*.json")).write_text("{ cut off")
    assert compare(run, defenses, tmp_path) == fresh
    compare(run.updated({"attack.budget": 0.1}), defenses, tmp_path)
    monkeypatch.setattr(BuiltinSource, "frame", None)
    monkeypatch.setattr(Attacker, "_features", None)
    assert compare(run, defenses, tmp_path) == fresh


def test_weights_from_the_simulator_work_on_opv2v(test_data):
    run = config(source__path=str(test_data / "opv2v/two_cars"))
    summary = evaluate(run)
    assert evaluate(run.updated({"attack.name": "none"}))["ap50"]["clean"] >= 0.9
    assert summary["excluded"] == summary["attackers"] != []
    assert summary["ap50"]["defended"] >= 0.93 * summary["ap50"]["honest_only"]
