import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prbi_ros.errors import PacketError
from prbi_ros.perception.gaps import changes_of, gaps_of, mask_of, places_of


def test_the_bytes_are_those_of_the_format():
    assert gaps_of(np.array([0, 1, 256, 512, 1100])) == bytes([0, 0, 254, 255, 0, 255, 255, 77])


@given(st.sets(st.integers(0, 3000)))
def test_places_come_back_and_none_lies_beyond_the_grid(chosen):
    places = np.array(sorted(chosen), np.intp)
    gaps, area = gaps_of(places), max(chosen, default=0) + 1
    assert places_of(gaps, area).tolist() == sorted(chosen)
    with pytest.raises(PacketError, match="beyond the grid"):
        places_of(gaps + bytes([0, 0]), area)


@given(st.integers(1, 40), st.floats(0, 1))
def test_a_mask_of_any_size_comes_back(side, share):
    mask = np.random.default_rng(side).random((side, side)) < share
    assert np.array_equal(mask_of(changes_of(mask), side), mask)
