"""The model of docs/defenses.md, against its worked example and a sum over every case."""

import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from prbi_ros.defense.prbi.members import Member
from prbi_ros.defense.prbi.trust import FIRST_LIAR, LIE, LYING_EGO, NEXT_LIAR, Posterior


def at_the_prior(fleet):
    none = np.empty((0, fleet))
    return Posterior([Member() for _ in range(fleet)], 0, (none, none, np.empty(0)))


@pytest.mark.parametrize(
    ("saw", "denied", "probability"),
    [
        ([0, 0, 13], [0, 0, 0], 0.99),
        ([0, 0, 13], [9, 9, 4.5], 0.00),
        ([13, 0, 6.5], [0, 0, 9], 0.98),
        ([0, 0, 13], [9, 0, 0], 0.22),
        ([13, 0, 0], [0, 0, 9], 0.79),
    ],
)
def test_the_worked_example(saw, denied, probability):
    (found,) = at_the_prior(3).exists(np.array([saw], float), np.array([denied], float))
    assert found == pytest.approx(probability, abs=0.005)


@given(arrays(float, (2, 3, 4), elements=st.floats(0, 13)))
def test_the_posterior_is_the_sum_over_all_sets_of_liars(votes):
    def side(costs, lies):
        return math.exp(-costs[~lies].sum() - min(costs[lies].sum(), LIE))

    sets, weights = np.array(list(product([False, True], repeat=4))), []
    for lies in sets:
        prior = NEXT_LIAR * lies.sum() + (FIRST_LIAR - NEXT_LIAR) * lies.any() + LYING_EGO * lies[0]
        objects = [side(saw, lies) + side(denied, lies) for saw, denied in zip(*votes, strict=True)]
        weights.append(math.exp(-prior) * math.prod(objects))
    posterior = Posterior([Member() for _ in range(4)], 0, (*votes, np.ones(3)))
    assert posterior.honest == pytest.approx(np.array(weights) @ ~sets / sum(weights))


@given(st.integers(2, 30), st.floats(0, 1e4))
def test_no_claim_however_sure_outweighs_two_plain_denials(fleet, claim):
    saw, denied = np.zeros((2, 1, fleet + 1))
    saw[0, 1], denied[0, [0, 2]] = claim, 4.5
    assert at_the_prior(fleet + 1).exists(saw, denied)[0] < 0.1
