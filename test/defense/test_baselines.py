from dataclasses import replace
from itertools import combinations, cycle, islice
from statistics import mean

import pytest

from prbi_ros.defense.base import Mode
from prbi_ros.defense.config import DefenseConfig, PasacConfig, RobosacConfig
from prbi_ros.defense.pasac import Pasac, consistency
from prbi_ros.defense.registry import make_defense
from prbi_ros.defense.robosac import Robosac
from prbi_ros.geometry.boxes import Boxes

PEERS = [f"v{i}" for i in range(1, 6)]


def run(car_park, defense, k, frames):
    sets = islice(cycle(combinations(PEERS, k)), frames)
    return [(set(bad), defense.run(car_park(i, 6, bad))) for i, bad in enumerate(sets)]


@pytest.mark.parametrize(("k", "count"), [(1, 4.8), (2, 6.6), (3, 7.6), (4, 8.0)])
def test_pasac_takes_the_papers_mean_verifications(car_park, k, count):
    results = run(car_park, Pasac(PasacConfig()), k, 300)
    assert mean(o.verifications for _, o in results) == pytest.approx(count, abs=0.15)
    assert all(o.excluded == attackers for attackers, o in results)


@pytest.mark.parametrize(("k", "count"), [(1, 5), (2, 10), (3, 10), (4, 5)])
def test_robosac_takes_the_papers_mean_verifications(car_park, k, count):
    results = run(car_park, Robosac(RobosacConfig(attacker_ratio=k / 5)), k, 300)
    assert mean(o.verifications for _, o in results) == pytest.approx(count, rel=0.12)
    assert all(o.fused.isdisjoint(attackers) for attackers, o in results)


@pytest.mark.parametrize("k", [0, 2])
def test_robosac_probes_an_unknown_ratio(car_park, k):
    results = run(car_park, Robosac(RobosacConfig()), k, 20)
    assert all(o.fused.isdisjoint(attackers) for attackers, o in results)
    assert max(len(o.fused) for _, o in results) == 6 - k


@pytest.mark.parametrize("name", ["robosac", "pasac"])
def test_baselines_cannot_exclude_a_lying_ego(car_park, name):
    assert "v0" in make_defense(DefenseConfig(name)).run(car_park(0, 5, ["v0"])).fused


@pytest.mark.parametrize("name", ["robosac", "pasac"])
def test_baselines_check_nothing_without_the_ego(car_park, name):
    outcome = make_defense(DefenseConfig(name)).run(replace(car_park(0, 3), ego_id="absent"))
    assert (outcome.mode, len(outcome.fused)) == (Mode.UNCHECKED, 3)


def test_pasac_score_is_the_overlap_of_painted_footprints():
    ego = Boxes.of([0, 0, 0, 4, 2, 1, 0], scores=[0.5])
    fused = Boxes.of([1, 0, 0, 4, 2, 1, 0], scores=[1.0])
    assert consistency(ego, fused) == pytest.approx(0.5 * 6 / (4 + 8))
