"""A network that is not ours, written as docs/onnx.md says: it finds bright, raised points."""

import json

import numpy as np
import pytest

from prbi_ros import FeatureScene, ModelConfig, PrbiError, load_model, transform_points
from prbi_ros.geometry.poses import invert, pose_from_euler
from prbi_ros.perception.codec import pack, unpack

ENCODER = """
encoder (float[n, 4] points) => (float[1, 1, 32, 32] features)
<int64[1] x = {0}, int64[1] y = {1}, int64[1] z = {2}, int64[1] i = {3}, int64 side = {32},
 float half = {16}, float low = {0.5}, int64[1] all = {1024}, int64[4] shape = {1, 1, 32, 32}>
{
    moved = Add(points, half)
    cells = Cast<to = 7>(moved)
    column = Gather<axis = 1>(cells, x)
    row = Gather<axis = 1>(cells, y)
    start = Mul(row, side)
    index = Add(start, column)
    height = Gather<axis = 1>(points, z)
    is_raised = Greater(height, low)
    raised = Cast<to = 1>(is_raised)
    intensity = Gather<axis = 1>(points, i)
    bright = Mul(raised, intensity)
    updates = Squeeze(bright, y)
    empty = ConstantOfShape(all)
    flat = ScatterND<reduction = "max">(empty, index, updates)
    features = Reshape(flat, shape)
}
"""
FUSION = """
fusion (float[g, m, 1, r, c] values) => (float[g, 1, r, c] fused) <int64[1] members = {1}>
{ fused = ReduceMax<keepdims = 0>(values, members) }
"""
OF_SUMS = """
fusion (float[g, 1, r, c] sums, float[g, 1, r, c] counts) => (float[g, 1, r, c] fused)
<float one = {1}>
{
    covered = Min(counts, one)
    fused = Mul(sums, covered)
}
"""
DECODER = """
decoder (float[g, 1, r, c] fused) => (float[g, 1, r, c] logits, float[g, 1, 7, r, c] boxes)
<float cut = {0.3}, float gain = {20}, float zero = {0}, int64[1] terms = {2},
 float[7, 1, 1] box = {0, 0, 0.9, 0.8, 0.6, 1.8, 0}>
{
    above = Sub(fused, cut)
    logits = Mul(above, gain)
    wide = Unsqueeze(fused, terms)
    zeros = Mul(wide, zero)
    boxes = Add(zeros, box)
}
"""
POSES = {"a": pose_from_euler(1000, -50, 1.8, yaw=0.5), "b": pose_from_euler(1006, -47, 2, yaw=-2)}
WALKERS = {"a": (1005.4, -55.6), "b": (1010.5, -43.5)}


@pytest.fixture
def make(onnx_extra, tmp_path):
    import onnx.parser

    def make(encoder=ENCODER, fusion=FUSION, decoder=DECODER, without="", **features):
        for name, text in {"encoder": encoder, "fusion": fusion, "decoder": decoder}.items():
            header = '<ir_version: 8, opset_import: ["" : 18]>'
            onnx.save(onnx.parser.parse_model(header + text), tmp_path / f"{name}.onnx")
        manifest = {
            "format": "prbi-onnx",
            "format_version": 1,
            "features": {"model_id": "w-1", "channels": 1, "cells": 32, "cell_m": 1, **features},
            "encoder": "encoder.onnx",
            "fusions": {"max": {"fusion": "fusion.onnx", "decoder": "decoder.onnx"}},
            "anchors": {"classes": [7], "min_score": 0.5, "max_iou": 0.1},
        }
        manifest.pop(without, None)
        (tmp_path / "manifest.json").write_text(json.dumps(manifest))
        return load_model(ModelConfig(path=str(tmp_path), fusion="max"))

    return make


def cloud(vehicle):
    """A road, a bright walker, and a dark post."""
    road = np.random.default_rng(0).uniform((985, -65, 0), (1020, -30, 0), (5000, 3))
    points = np.vstack([road, (*WALKERS[vehicle], 1.0), (997.5, -44.5, 1.0)])
    intensity = [1.0] * (len(points) - 1) + [0.1]
    return np.column_stack([transform_points(invert(POSES[vehicle]), points), intensity])


@pytest.mark.parametrize("fusion", [FUSION, OF_SUMS], ids=["members", "sums"])
@pytest.mark.parametrize("snapped", [True, False])
@pytest.mark.parametrize("dense", [False, True])
def test_each_vehicle_adds_what_it_sees_at_its_place_in_the_map(make, fusion, snapped, dense):
    model = make(fusion=fusion, snapped=snapped, dense=dense)
    assert model.needs_intensity and model.for_attacks() is model
    packets = {
        v: pack(model.message(cloud(v), pose), model.spec, v, 0, 0) for v, pose in POSES.items()
    }
    assert len(unpack(packets["b"], model.spec).listed) == 1
    scene = FeatureScene.received(model, packets, "a", 20.0)
    for group in ("a", "b", "ab"):
        (found,) = scene.detect([frozenset(group)])
        apart_m = np.linalg.norm(found.xy[:, None] - [WALKERS[v] for v in group], axis=2)
        assert max(apart_m.min(axis=0).max(), apart_m.min(axis=1).max()) < 1.2
        assert set(found.classes) == {7}
        assert found.values[:, 2:6] == pytest.approx(
            np.tile([0.9, 0.8, 0.6, 1.8], (len(found), 1)), abs=0.01
        )
    assert not model.message(np.empty((0, 3)), POSES["a"]).values.any()


@pytest.mark.parametrize("dense", [False, True])
def test_a_sender_lists_only_what_its_features_will_show(make, dense):
    everywhere = ENCODER.replace("features = R", "lit = Add(flat, low)\nfeatures = R")
    model = make(everywhere.replace("(flat, shape)", "(lit, shape)"), OF_SUMS, dense=dense)
    sent = model.encode(cloud("a"), POSES["a"])
    assert not sent.coverage.mask.all()
    assert np.array_equal(sent.values[0] > 0, sent.coverage.mask | dense)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fusion": OF_SUMS.replace("counts", "masks")}, "must take sums"),
        ({"without": "anchors"}, "needs the key anchors"),
        ({"decoder": DECODER.replace("[g, 1, r, c] fused", "[1, 1, r, c] fused")}, "fails on"),
        ({"decoder": DECODER.replace("Mul(above, gain)", "Div(above, zero)")}, "not finite"),
        ({"decoder": DECODER.replace("logits", "scores")}, "logits"),
    ],
)
def test_a_graph_that_breaks_the_contract_is_refused_at_start_up(make, change, message):
    with pytest.raises(PrbiError, match=message):
        make(**change)
