import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from prbi_ros.tracking.gates import assigned


@given(st.integers(0, 9), st.integers(0, 9), st.floats(0, 1), st.integers(0, 2**16))
def test_the_pairing_is_as_cheap_as_that_of_the_whole_table(rows, columns, share, seed):
    rng = np.random.default_rng(seed)
    costs = -rng.random((rows, columns)) * (rng.random((rows, columns)) < share)
    found = assigned(costs)
    (paired,) = (found >= 0).nonzero()
    assert len(set(found[paired])) == len(paired) and (costs[paired, found[paired]] < 0).all()
    best = costs[linear_sum_assignment(costs)].sum()
    assert costs[paired, found[paired]].sum() == pytest.approx(best)
