from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prbi_ros.defense.prbi import evidence as model
from prbi_ros.defense.prbi.evidence import Evidence

FLEET = "abcd"
groups = st.frozensets(st.sampled_from(FLEET), min_size=2)


def enrolled(fleet=FLEET):
    evidence = Evidence()
    for vehicle in fleet:
        evidence.enrol(vehicle)
    return evidence


@given(st.lists(groups, max_size=6), groups)
def test_the_posterior_equals_a_sum_over_every_hypothesis(failures, passed):
    evidence = enrolled()
    evidence.passed(passed, 0.9)
    for group in failures:
        evidence.failed(group, 0.01)

    total, honest = 0.0, np.zeros(len(FLEET))
    for kinds in product(range(len(model._RATES)), repeat=len(FLEET)):
        rate = dict(zip(FLEET, model._RATES[list(kinds)], strict=True))
        weight = model._SHARE_PRIOR @ model._PRIOR[:, kinds].prod(axis=1)
        weight *= np.prod([1 - 0.9 * rate[v] for v in passed])
        weight *= np.prod([1 - 0.99 * np.prod([1 - rate[v] for v in g]) for g in failures])
        total += weight
        honest += weight * (np.array(kinds) == 0)
    assert list(evidence.posterior().benign.values()) == pytest.approx(honest / total, abs=1e-6)


@given(st.lists(st.tuples(groups, st.booleans()), max_size=60))
def test_contradictory_checks_leave_the_posterior_a_probability(checks):
    evidence = enrolled()
    for group, passed in checks:
        evidence.passed(group, 1.0) if passed else evidence.failed(group, 0.002)
    assert all(0 < p < 1 for p in evidence.posterior().benign.values())


def test_a_known_liar_explains_the_failure_of_its_group():
    evidence = enrolled()
    evidence.failed(frozenset("ab"), 0.002)
    before = evidence.posterior().benign["b"]
    evidence.failed(frozenset("a"), 0.002)
    assert evidence.posterior().benign["b"] > before


def test_a_failed_fleet_is_split_and_not_tested_one_by_one():
    fleet = [f"v{i}" for i in range(30)]
    evidence = enrolled(fleet)
    evidence.passed(frozenset(fleet), 1.0)
    evidence.failed(frozenset(fleet), 0.002)
    assert 8 <= len(evidence.posterior().most_informative(fleet, spoiled=True)) <= 20
