import os
from argparse import Namespace
from dataclasses import replace

import numpy as np
import pytest
import torch

from prbi_ros import ModelConfig, load_model
from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import pose_from_euler
from prbi_ros.perception.codec import pack, unpack
from prbi_ros.perception.coperception.grids import read_boxes
from prbi_ros.perception.coperception.loading import load_checkpoint
from prbi_ros.perception.model import Decoded
from prbi_ros.perception.scene import FeatureScene

# What coperception 0.0.11 (commit 7513a79) computes from the seeded weights and sweeps, with its
# own voxeliser: four logits, then four box terms, at these anchors, rows and columns.
PLACES = [0, 2, 3, 5], [60, 128, 150, 200], [170, 128, 90, 40]
UPSTREAM = {
    ("mean", 0): [0.1943, -0.27, 0.3627, 0.9281, 0.2993, -0.2467, 0.1948, -0.3491],
    ("max", 0): [0.1901, -0.3185, 0.3363, 1.0821, 0.3152, -0.2748, 0.205, -0.3697],
    ("sum", 0): [0.1843, -0.8208, 0.3509, 1.2894, 0.4386, -0.3642, 0.1368, -0.3505],
    ("v2vnet", 0): [0.1569, -0.3143, 0.2997, 0.8719, 0.5874, -0.1444, 0.1495, -0.4052],
    ("disconet", 0): [0.1747, -0.2676, 0.3663, 0.9434, 0.2955, -0.2544, 0.1945, -0.3378],
    ("mean", 32): [0.1527, -0.3196, 0.3182, 0.8058, 0.3062, -0.2484, 0.1838, -0.3849],
}
# Of the 184 boxes that it keeps from the seeded codes, the corners of the best two, x mirrored.
UPSTREAM_CORNERS = [
    [[-22.242, 21.672], [-17.785, 20.659], [-17.376, 22.46], [-21.833, 23.473]],
    [[-8.146, 21.815], [-10.996, 25.229], [-17.513, 19.789], [-14.664, 16.375]],
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "epoch_100.pth"


@pytest.fixture(scope="module")
def weights(seeded):
    return seeded.weights("mean")


@pytest.fixture(scope="module")
def scene(seeded, weights, tmp_path_factory):
    path = seeded.save(tmp_path_factory.mktemp("mean") / "epoch_100.pth", weights)
    return scene_of(load_checkpoint(path, "mean", "cpu"), seeded.sweeps)


def scene_of(model, sweeps):
    features = {vehicle: model.encode(*sweep) for vehicle, sweep in sweeps.items()}
    return FeatureScene(model, features, "a", 32.0, ego_points=sweeps["a"][0])


@pytest.mark.parametrize(("fusion", "narrow"), UPSTREAM)
def test_outputs_match_coperception_and_any_group_fuses(seeded, path, fusion, narrow):
    model = load_checkpoint(seeded.save(path, seeded.weights(fusion, narrow)), fusion, "cpu")
    scene = scene_of(model, seeded.sweeps)
    ego, *peers = (scene.aligned(vehicle) for vehicle in seeded.sweeps)
    fused = model.fuse([[*peers, ego], peers, [ego]])
    decoded = model.decode(fused[:1], scene.view)
    found = torch.cat([decoded.logits[0][PLACES], decoded.regression[0, :, 1][PLACES]])
    np.testing.assert_allclose(found, UPSTREAM[fusion, narrow], atol=2e-4)
    assert model.spec.channels == (narrow or 256)
    assert fused.isfinite().all()


def test_boxes_match_coperception():
    rng, logits = np.random.RandomState(1), np.full((6, 256, 256), -5, np.float32)
    scores = rng.uniform(0, 4, 600)
    logits[tuple(rng.randint(size, size=600) for size in logits.shape)] = scores
    boxes = read_boxes(logits, rng.uniform(-0.9, 0.9, (6, 6, 256, 256)).astype(np.float32))
    apart = np.array(UPSTREAM_CORNERS)[:, :, None] - boxes.corners()[:2, None]
    assert len(boxes) == 184
    assert np.linalg.norm(apart, axis=-1).min(axis=-1).max() < 0.002


def test_a_box_is_placed_in_the_map_and_on_the_road(scene):
    logits, codes = torch.full((1, 6, 256, 256), -5.0), torch.zeros(1, 6, 6, 256, 256)
    logits[0, 1, 140, 200], codes[:, :, 5] = 3, 1
    (boxes,) = scene.model.boxes(Decoded(logits, codes), scene.view)
    xy = scene.view.grid.to_map(np.array([200.5, 140.5]) / 8)
    np.testing.assert_allclose(boxes.values, [[*xy, 0.8, 4, 2, 1.6, 0.4 + np.pi]])


def test_every_anchor_firing_gives_a_bounded_number_of_finite_boxes():
    boxes = read_boxes(np.full((6, 256, 256), 9.0), np.full((6, 6, 256, 256), 1e30))
    assert 0 < len(boxes) <= 512
    assert np.isfinite(boxes.values).all()


def test_a_group_without_the_ego_still_depends_on_the_egos_cloud(scene, seeded):
    model, fused = scene.model, scene.model.fuse([[scene.aligned("b")]])
    spoofed = model.view(scene.view.map_from_ego, 32.0, seeded.sweeps["b"][0])
    change = model.decode(fused, spoofed).logits - model.decode(fused, scene.view).logits
    assert change.abs().max() > 0.1
    with pytest.raises(PrbiError, match="ego's own cloud"):
        model.view(scene.view.map_from_ego, 32.0)


def test_an_attack_can_take_gradients_to_a_senders_features(scene):
    values = torch.from_numpy(scene.features["b"].values).requires_grad_()
    fused = scene.model.fuse([[scene.aligned("a"), scene.aligned_as("b", values)]])
    scene.model.decode(fused, scene.view).logits.sum().backward()
    assert values.grad.abs().sum() > 0


def test_features_cross_the_wire_and_an_empty_cloud_encodes(scene):
    spec, sent = scene.model.spec, scene.features["rsu"]
    received = unpack(pack(sent, spec, "rsu", 1, 0), spec)
    assert np.abs(received.values - sent.values).max() <= spec.rms / 16 + 1e-6
    assert sent.ground_z == pytest.approx(0, abs=0.05)
    assert np.isfinite(scene.model.encode(np.full((1, 3), np.nan), np.eye(4)).values).all()


def test_pickled_code_is_refused_and_not_run(seeded, path, tmp_path):
    class Code:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    with pytest.raises(PrbiError, match=r"would run pickled code \(.*mkdir\)"):
        load_checkpoint(seeded.save(path, {}, loss=Code()), "mean", "cpu")
    assert not (tmp_path / "ran").exists()


def test_a_torch_whose_safe_loader_can_be_bypassed_is_refused(path, monkeypatch):
    monkeypatch.setattr(torch, "__version__", "2.5.1")
    with pytest.raises(PrbiError, match=r"needs torch 2\.6"):
        load_checkpoint(path, "mean", "cpu")


@pytest.mark.parametrize(
    ("extra", "fusion", "cause"),
    [
        ({}, "v2vnet", "set --fusion mean or max or sum"),
        ({"convgru.bias_ih_l0": torch.zeros(768)}, "mean", "set --fusion v2vnet"),
        ({"convgru.bias_ih_l0": torch.zeros(768)}, "v2vnet", "no weight convgru.weight_ih_l0"),
        ({"stpn.conv1_1.bias": torch.zeros(64)}, "mean", "plain FaFNet"),
        ({"query_net.bias": torch.zeros(1)}, "mean", "not supported .query_net"),
        ({"decoder.bn8_2.bias": torch.zeros(3)}, "mean", r"bn8_2.bias has the shape \(3,\)"),
        ({"decoder.bn8_2.bias": torch.full((32,), torch.nan)}, "mean", "not finite"),
    ],
)
def test_a_checkpoint_that_does_not_fit_says_why(seeded, weights, path, extra, fusion, cause):
    with pytest.raises(PrbiError, match=cause):
        load_checkpoint(seeded.save(path, weights | extra), fusion, "cpu")


@pytest.mark.parametrize("zipped", [True, False])
def test_a_damaged_file_is_named(path, zipped):
    torch.save({"a": torch.ones(9)}, path, _use_new_zipfile_serialization=zipped)
    content, rng = path.read_bytes(), np.random.default_rng(0)
    for cut in rng.integers(len(content), size=40):
        for damaged in (content[:cut], content[:cut] + rng.bytes(2) + content[cut + 2 :]):
            path.write_bytes(damaged)
            with pytest.raises(PrbiError, match=path.name):
                load_checkpoint(path, "mean", "cpu")


@pytest.mark.parametrize(
    ("name", "key", "prefix"),
    [
        ("best.pth.tar", "state_dict", "_orig_mod."),
        ("checkpoint", "model", "module._orig_mod."),
        ("last.ckpt", "state_dict", "detector.module."),
        ("weights.safetensors", None, ""),
    ],
)
def test_a_checkpoint_loads_however_it_was_wrapped(weights, scene, tmp_path, name, key, prefix):
    state = {prefix + part: tensor for part, tensor in weights.items()}
    torch.save({key: state, "args": Namespace(lr=0.1)} if key else state, tmp_path / name)
    assert load_model(ModelConfig(path=str(tmp_path / name))).spec == scene.model.spec


def test_a_sender_lists_what_it_detects_alone(scene, seeded):
    points, pose = seeded.sweeps["b"]
    model, spec = scene.model, scene.model.spec
    sent = model.message(points, pose)
    alone = FeatureScene(model, {"b": sent}, "b", 64.0, ego_points=points)
    best = alone.detect([frozenset("b")])[0][:20]
    received = {"a": scene.features["a"], "b": unpack(pack(sent, spec, "b", 1, 0), spec)}
    listed = scene.replaced(received).frame(0.0).vehicles["b"].boxes
    assert len(best) == 20
    assert np.abs(best.centres()[:, None] - listed.centres()).min(axis=1).max() < 0.05


def test_coverage_ends_at_a_wall_and_the_whole_map_still_crosses_the_wire(scene):
    model, spec, rng = scene.model, scene.model.spec, np.random.default_rng(0)
    road = rng.uniform((0, -30, -1.8), (10, 30, -1.8), (20_000, 3))
    wall = rng.uniform((10, -30, -1.8), (10, 30, 0), (20_000, 3))
    pose = pose_from_euler(100, 50, 1.8, yaw=np.pi / 2)
    points = np.concatenate([road, wall]).astype(np.float32)
    sent = model.message(points, pose)
    received = unpack(pack(sent, spec, "b", 1, 0), spec)
    ahead, hidden, behind = received.coverage.covers(np.array([[100, 57], [100, 70], [100, 40]]))
    assert (ahead, hidden, behind) == (True, False, False)
    assert np.abs(received.values - sent.values).max() <= spec.rms / 16 + 1e-6
    released = pack(model.encode(points, pose), spec, "b", 1, 0)
    assert unpack(released, replace(spec, dense=False)).coverage.mask.all()
