import math
from dataclasses import replace
from itertools import combinations

import pytest

from prbi_ros.defense.base import Mode
from prbi_ros.defense.config import PaperConfig
from prbi_ros.defense.paper import PaperPrbi
from prbi_ros.geometry.boxes import Boxes

FIVE = [f"v{i}" for i in range(5)]


def attack(car_park, defense, fleet, attackers, frames):
    defense.run(car_park(0, fleet))
    return [defense.run(car_park(i, fleet, attackers)) for i in range(1, frames + 1)]


@pytest.mark.parametrize(("k", "worst"), [(1, 2), (2, 4), (3, 6), (4, 8)])
def test_worst_frame_takes_the_papers_verifications(car_park, k, worst):
    counts = [
        outcome.verifications
        for attackers in combinations(FIVE, k)
        for outcome in attack(car_park, PaperPrbi(PaperConfig()), 5, attackers, 6)
    ]
    assert max(counts) == worst


@pytest.mark.parametrize(
    ("k", "rounding", "limit"),
    [
        (1, "floor", 1),
        (1, "nearest", 0.5),
        (1, "ceiling", math.log2(6 / 5)),
        (5, "floor", 5),
        (5, "nearest", 4.5),
        (5, "ceiling", 4),
    ],
)
def test_m_tends_to_the_limit_that_the_theorems_give(car_park, k, rounding, limit):
    defense = PaperPrbi(PaperConfig(), rounding, stop=False)
    attack(car_park, defense, 6, FIVE[:k], 400)
    assert defense.m == pytest.approx(limit, abs=0.03)


@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_every_attacker_is_named_even_the_ego(car_park, k):
    for attackers in combinations(FIVE, k):
        outcomes = attack(car_park, PaperPrbi(PaperConfig()), 5, attackers, 30)
        assert outcomes[-1].excluded >= set(attackers)
        assert all(outcome.fused.isdisjoint(attackers) for outcome in outcomes)


def test_the_recursive_search_counts_as_one_more_detection(car_park):
    defense = PaperPrbi(PaperConfig())
    (outcome,) = attack(car_park, defense, 5, ["v0", "v4"], 1)
    counts = {v: (trust.passes, trust.failures) for v, trust in outcome.trust.items()}
    assert counts == {"v0": (0, 2), "v1": (0, 2), "v2": (1, 1), "v3": (1, 1), "v4": (0, 2)}
    assert defense.m == pytest.approx(math.log2(5 * 2 / 2))


def test_a_quiet_frame_costs_one_decode(car_park):
    outcome = attack(car_park, PaperPrbi(PaperConfig()), 5, (), 3)[-1]
    assert (outcome.mode, outcome.decodes, outcome.fused) == (Mode.VERIFIED, 1, set(FIVE))


def test_output_is_degraded_when_no_group_passes(car_park):
    defense = PaperPrbi(PaperConfig())
    defense.run(car_park(0, 5))
    blank = replace(car_park(1, 5), detect=lambda groups: [Boxes.of()] * len(groups))
    outcome = defense.run(blank)
    assert (outcome.mode, outcome.fused) == (Mode.DEGRADED, set())
