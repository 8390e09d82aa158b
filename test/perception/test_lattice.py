from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from prbi_ros import Aligned, Coverage, FeatureMap, Grid, ModelConfig, load_model


@cache
def model_with(fusion):
    return load_model(ModelConfig(fusion=fusion, device="cpu"))


def sender(model, x, y):
    spec, rng = model.spec, np.random.default_rng(abs(x * 1000 + y))
    mask = rng.random((spec.cells, spec.cells)) < 0.6
    values = (rng.normal(size=(spec.channels, *mask.shape)) * mask).astype(np.float32)
    return FeatureMap(values, Coverage(Grid(x, y, 0, spec.cell_m, spec.cells), mask), np.eye(4), 0)


@pytest.mark.parametrize("fusion", ["mean", "sum"])
@given(
    places=st.lists(st.tuples(*[st.integers(-110, 110)] * 2), min_size=1, max_size=4),
    range_m=st.sampled_from([10, 32, 50]),
)
def test_senders_near_and_far_fuse_unaligned_as_they_do_aligned(fusion, places, range_m):
    model = model_with(fusion)
    view, senders = model.view(np.eye(4), range_m), [sender(model, *place) for place in places]
    senders[0] = replace(senders[0], values=np.asfortranarray(senders[0].values))
    aligned = [Aligned(*model.align(torch.from_numpy(s.values), s, view)) for s in senders]
    quick = model.fuse_unaligned([senders, senders[-1:]], view)
    assert torch.allclose(quick, model.fuse([aligned, aligned[-1:]]), atol=1e-5)
