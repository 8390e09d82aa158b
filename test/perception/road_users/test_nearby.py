import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from prbi_ros.perception.road_users.nearby import merged, nearest_sites, seats
from prbi_ros.perception.road_users.terms import OFFSET, SIZE, TERMS, TURN

SIDE = 16
cells = st.integers(0, SIDE - 1)


@given(st.lists(st.tuples(st.integers(0, 1), cells, cells), unique=True, max_size=60))
def test_each_site_gets_the_ten_nearest_of_its_own_map_within_seven_cells(sites):
    sites = np.array(sites, np.intp).reshape(-1, 3)
    for site, nearest in zip(sites, nearest_sites(sites, 2, SIDE), strict=True):
        squares = np.square(sites - site) @ (1000, 1, 1)
        assert squares[nearest[nearest >= 0]].tolist() == sorted(squares[squares < 49])[:10]


places = st.floats(-1, 5)


@given(st.lists(st.tuples(places, places), max_size=20))
def test_each_cell_seats_its_best_and_nobody_sits_over_a_cell_away(points):
    points = np.reshape(points, (-1, 2)).astype(float)
    given_cells = seats(points, 4)
    seated, inside = given_cells[:, 0] >= 0, ((points >= 0) & (points < 4)).all(axis=1)
    assert not seated[~inside].any()
    assert len(np.unique(given_cells[seated], axis=0)) == seated.sum()
    assert (np.abs(given_cells + 0.5 - points)[seated] <= 1).all()
    own, best = np.unique(np.floor(points[inside]), axis=0, return_index=True)
    assert (given_cells[inside][best] == own).all()


def test_the_second_of_two_people_in_a_cell_takes_the_nearest_free_one():
    pair = [[2.2, 2.4], [2.8, 2.6]]
    assert seats(np.array(pair), 8).tolist() == [[2, 2], [3, 2]]
    assert seats(np.array([*pair, [3.5, 2.5]]), 8).tolist() == [[2, 2], [2, 3], [3, 2]]


def votes(*rows):
    """Each row is a score, a place along the road, and a size against that of a car."""
    terms = np.zeros((len(rows), TERMS), np.float32)
    for each, (score, x, scale) in zip(terms, rows, strict=True):
        each[0], each[OFFSET.start], each[SIZE], each[TURN.start] = score, x, np.log(scale), 1
    return terms


def test_votes_for_one_car_merge_towards_the_surest_and_keep_its_score():
    terms, leaders = merged(votes((0.8, 10, 1), (0.7, 16, 1), (0.4, 10.9, 1)))
    assert leaders.tolist() == [0, 1] and terms.dtype == np.float32
    assert np.allclose(terms[:, [0, OFFSET.start]], [[0.8, 10.1], [0.7, 16]])


def test_a_person_is_not_merged_into_the_car_beside_it():
    assert len(merged(votes((0.9, 10, 1), (0.5, 11.5, 0.3)))[0]) == 2


def test_no_vote_gives_no_candidate():
    assert merged(votes())[0].shape == (0, TERMS)
