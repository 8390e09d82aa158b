"""Features that are kept as a few cells must act as their whole map does."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from prbi_ros import Coverage, FeatureMap, Grid
from prbi_ros.perception.packet import Cells
from prbi_ros.perception.resample import resampled
from prbi_ros.perception.road_users.votes import without_doubts
from prbi_ros.perception.sums import summed

SIDE, SEEDS = 12, st.integers(0, 1000)


def sender(seed, x=0, y=0):
    rng = np.random.default_rng(seed)
    mask = rng.random((SIDE, SIDE)) < 0.7
    places = rng.permutation(np.flatnonzero(mask))[: rng.integers(14)]
    cells = Cells(places, rng.normal(3, 3, (3, len(places))).astype(np.float32), SIDE)
    return FeatureMap(cells, Coverage(Grid(x, y, 0, 1.0, SIDE), mask), np.eye(4), 0)


def whole(features):
    return replace(features, values=features.cells.image())


def test_a_change_to_the_values_is_never_hidden_by_the_cells():
    features = pickle.loads(pickle.dumps(sender(1)))
    places = features.cells.places
    assert set(np.flatnonzero(features.values[0])) == set(places)
    features.values[:] = 2
    for changed in features, replace(sender(1), values=features.values):
        assert changed.cells is None
        assert (summed([changed], changed.coverage.grid)[0] == 2).all()


def test_a_sender_that_names_every_cell_is_kept_as_a_whole_map():
    values = sender(1).values + 1
    features = replace(sender(1), values=Cells.of(values))
    assert features.cells is None and np.array_equal(features.values, values)


@given(st.lists(st.tuples(SEEDS, *[st.integers(-20, 20)] * 2), min_size=1, max_size=4))
def test_cells_add_up_as_whole_maps_do(fleet):
    view = Grid(0, 0, 0, 1.0, 16)
    few, full = ([form(sender(*each)) for each in fleet] for form in (lambda f: f, whole))
    assert all(features.cells for features in few)
    for ours, theirs in zip(summed(few, view), summed(full, view), strict=True):
        assert np.array_equal(ours, theirs)


@given(SEEDS)
def test_faint_cells_leave_the_coverage_in_either_form(seed):
    mask, weights = sender(seed).coverage.mask, sender(seed).values[0]
    for features in sender(seed), whole(sender(seed)):
        assert np.array_equal(
            without_doubts(mask, features), mask & ((weights <= 0) | (weights > 4))
        )


@given(SEEDS, st.booleans())
def test_resampling_matches_torch(seed, dense):
    features, rng = sender(seed), np.random.default_rng(seed)
    cells, mask = features.cells, features.coverage.mask
    points = rng.uniform(-2, SIDE + 2, (9, 9, 2))
    layers = torch.from_numpy(np.concatenate([features.values, mask[None]], dtype=float))
    flow = torch.from_numpy(points * 2 / SIDE - 1)
    (sampled,) = torch.nn.functional.grid_sample(layers[None], flow[None], align_corners=False)
    values, share = sampled[:-1].numpy(), sampled[-1].numpy()
    for form in cells, Cells.of(features.values):
        moved, covered = resampled(form, mask, points @ (1, 1j), dense)
        assert np.array_equal(covered, share > 0.5)
        wanted = values if dense else values * covered / share.clip(0.5)
        assert moved.image() == pytest.approx(wanted, abs=1e-5)


def test_a_source_that_is_no_place_gives_nothing():
    everywhere = Cells.of(np.ones((1, 4, 4), np.float32))
    sources = np.array([[np.nan, np.inf], [-1e300j, 2 + 2j]])
    moved, covered = resampled(everywhere, np.ones((4, 4), bool), sources, True)
    assert moved.places.tolist() == np.flatnonzero(covered).tolist() == [3]
