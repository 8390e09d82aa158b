"""The shipped detector, exported and run on ONNX Runtime."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch

from prbi_ros import FeatureScene, ModelConfig, PrbiError, RunConfig, evaluate, load_model
from prbi_ros.cli.main import main
from prbi_ros.perception.codec import pack, unpack
from prbi_ros.perception.config import FUSIONS
from prbi_ros.perception.loading import fingerprint
from prbi_ros.perception.onnx.graph import providers, runtime
from prbi_ros.perception.shipped import SHIPPED

EGO = "vehicle_0"


def load(folder, **settings):
    return load_model(ModelConfig(path=str(folder), **settings))


@pytest.fixture(scope="module")
def model(exported):
    return load(exported)


@pytest.fixture
def folder(exported, tmp_path):
    return shutil.copytree(exported, tmp_path / "model")


def edit(folder, change):
    manifest = json.loads((folder / "manifest.json").read_text())
    change(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize("fusion", FUSIONS)
def test_each_fusion_gives_torchs_boxes_for_any_groups_and_range(exported, encoded_scene, fusion):
    models, packets = (
        [load(path, fusion=fusion) for path in (exported, "cars-1")],
        encoded_scene[0][1],
    )
    ids = list(packets)
    groups = [frozenset(group) for group in (ids, ids[:1], ids[1:3], ids[2:], ids[:4])]
    for range_m in (20.5, 45.0):
        ours, theirs = (
            FeatureScene.received(m, packets, EGO, range_m).detect(groups) for m in models
        )
        assert len(theirs[0]) > 2
        for found, wanted in zip(ours, theirs, strict=True):
            assert found.values == pytest.approx(wanted.values, abs=1e-4)
            assert found.scores == pytest.approx(wanted.scores, abs=1e-4)


def test_a_torch_receiver_reads_an_onnx_sender(model, cars_model, encoded_scene):
    frame, packets = encoded_scene[0]
    sweep = frame.sweeps[EGO]
    sent = pack(model.message(sweep.points, sweep.map_from_lidar), model.spec, EGO, 0, 0)
    ours, theirs = (unpack(packet, cars_model.spec) for packet in (sent, packets[EGO]))
    assert np.array_equal(ours.coverage.mask, theirs.coverage.mask)
    assert (ours.values != theirs.values).mean() < 1e-3
    assert ours.listed.values == pytest.approx(theirs.listed.values, abs=0.011)


def test_a_sender_out_of_reach_and_an_empty_cloud_add_nothing(model, encoded_scene):
    sweep = encoded_scene[0][0].sweeps[EGO]
    far = sweep.map_from_lidar.copy()
    far[:2, 3] += (500, -90)
    features = {
        EGO: model.message(np.full((3, 3), np.nan), sweep.map_from_lidar),
        "far": model.message(sweep.points, far),
    }
    assert len(FeatureScene(model, features, EGO, 32.0).detect([frozenset(features)])[0]) == 0


def test_an_attack_without_gradients_scores_as_on_torch(exported):
    settings = {"source.frames": 4, "source.vehicles": 3, "attack.name": "pose", "attack.start": 1}
    ours, theirs = (
        evaluate(RunConfig().updated({**settings, "model.path": path}))["ap50"]
        for path in (str(exported), "cars-1")
    )
    assert ours == pytest.approx(theirs, abs=0.005)


def test_gradients_come_from_the_weights_beside_the_graphs(model, encoded_scene):
    scene = FeatureScene.received(model, encoded_scene[0][1], EGO, 32.0)
    with pytest.raises(PrbiError, match="needs gradients"):
        scene.aligned_as(EGO, torch.zeros(8, 64, 64))
    twin = model.for_attacks()
    assert twin.spec == model.spec and twin.array_backend is not model.array_backend


def test_a_defended_frame_loads_no_torch_and_sends_no_telemetry(exported):
    program = f"""
import os, sys, prbi_ros as p
model = p.load_model(p.ModelConfig(path={str(exported)!r}))
sweeps = p.open_source(p.SourceConfig(frames=1, vehicles=2)).frame(0).sweeps
features = {{v: model.message(s.points, s.map_from_lidar) for v, s in sweeps.items()}}
frame = p.FeatureScene(model, features, {EGO!r}, 32.0).frame(1.0)
found = p.make_defense(p.DefenseConfig()).run(frame).boxes
print(len(found) > 2, "torch" in sys.modules, os.environ["ORT_DISABLE_TELEMETRY"])
"""
    fresh = {k: v for k, v in os.environ.items() if k != "ORT_DISABLE_TELEMETRY"}
    printed = subprocess.check_output([sys.executable, "-c", program], text=True, env=fresh)
    assert printed == "True False 1\n"


def test_ever_larger_clouds_and_groups_leave_little_memory_behind(exported):
    program = f"""
import numpy as np, prbi_ros as p
def allocated_kb():
    return int(open("/proc/self/status").read().partition("RssAnon:")[2].split()[0])
model = p.load_model(p.ModelConfig(path={str(exported)!r}, fusion="v2vnet"))
before, rng = allocated_kb(), np.random.default_rng(0)
for count in range(500, 60_000, 500):
    features = model.encode(rng.uniform(-1, 1, (count, 3)) * (60, 60, 1.8), np.eye(4))
for size in range(1, 33):
    group = dict.fromkeys(map(str, range(size)), features)
    p.FeatureScene(model, group, "0", 32.0).detect([frozenset(group)])
print(allocated_kb() - before)
"""
    assert int(subprocess.check_output([sys.executable, "-c", program])) < 40_000


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.update(format_version=2), "is 2, and this release reads version 1"),
        (lambda m: m.update(format="other"), "not a model's manifest"),
        (lambda m: m.update(colour="red"), "colour is not supported"),
        (lambda m: m.update(encoder="../encoder.onnx"), "must name a file beside"),
        (lambda m: m.update(encoder="gone.onnx"), "gone.onnx, which cannot be read"),
        (lambda m: m.update(encoder="mean.decoder.onnx"), "takes fused, but must take occupancy"),
        (lambda m: m.update(encoder="manifest.json"), "cannot be loaded on CPU"),
        (lambda m: m.update(view_multiple=3), "must be even"),
        (lambda m: m["fusions"].pop("mean"), "no mean fusion; set the fusion to max or sum"),
        (lambda m: m["fusions"].update(median={}), "median must be named one of"),
        (lambda m: m["features"].pop("cell_m"), r"features\.cell_m is missing"),
        (lambda m: m["features"].update(cells="many"), "cells must be a whole number"),
        (lambda m: m["features"].update(cells=32), "fails on occupancy 1 x 128 x 32 x 32"),
        (lambda m: m["features"].update(channels=9), "1 x 8 x 64 x 64, and the manifest implies"),
    ],
)
def test_a_manifest_that_does_not_fit_says_why(folder, change, message):
    edit(folder, change)
    with pytest.raises(PrbiError, match=message):
        load(folder)


def test_a_damaged_or_mixed_folder_says_why(folder):
    before = fingerprint(ModelConfig(path=str(folder)))
    assert before != fingerprint(ModelConfig(path=str(folder), fusion="max"))
    shutil.copy(folder / "max.decoder.onnx", folder / "mean.decoder.onnx")
    assert before != fingerprint(ModelConfig(path=str(folder)))
    with pytest.raises(PrbiError, match=r"mean\.decoder\.onnx is damaged, or from another export"):
        load(folder)
    with pytest.raises(PrbiError, match="name the folder"):
        load(folder / "encoder.onnx")
    for text, cause in (('{"format": "prbi', "not valid JSON"), ('{"a": 1, "a": 2}', "twice")):
        (folder / "manifest.json").write_text(text)
        with pytest.raises(PrbiError, match=cause):
            load(folder)
    (folder / "manifest.json").unlink()
    with pytest.raises(PrbiError, match=r"no manifest\.json"):
        load(folder)


def test_the_device_names_a_provider_and_never_falls_back(exported):
    built = [f"{name}ExecutionProvider" for name in ("Tensorrt", "CUDA", "Azure", "CPU")]
    assert providers("auto", built)[0][0] == "CUDAExecutionProvider"
    assert providers("auto", built[2:]) == providers("CPUExecutionProvider", built)
    assert providers("tensorrt:1", built)[0] == (built[0], {"device_id": "1"})
    for device in ("azure", "cuda:first", "abacus"):
        with pytest.raises(PrbiError, match=r"has only tensorrt, cuda, cpu$"):
            providers(device, built)
    with pytest.raises(PrbiError, match=r"'abacus' cannot be used.* cpu"):
        load(exported, device="abacus")


@pytest.mark.filterwarnings("ignore:Specified provider")
def test_a_provider_that_is_listed_but_does_not_start_is_an_error(exported, monkeypatch):
    if "CUDAExecutionProvider" in (built := runtime().get_available_providers()):
        pytest.skip("this ONNX Runtime has CUDA")
    listed = ["CUDAExecutionProvider", *built]
    monkeypatch.setattr(runtime(), "get_available_providers", lambda: listed)
    with pytest.raises(PrbiError, match="CUDAExecutionProvider did not start"):
        load(exported, device="cuda")


def test_without_the_runtime_the_extra_is_named(exported, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(PrbiError, match=r"prbi_ros\[onnx\]"):
        load(exported)


def test_one_file_of_weights_exports_as_its_fusion(model, tmp_path):
    flags = ["export-model", "--model", str(SHIPPED / "max.safetensors"), "--out", str(tmp_path)]
    assert main(flags) == main(flags) == 0
    assert load(tmp_path, fusion="max").spec == model.spec


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--model", "examples/own_model.py:make_model"], "only the built-in detector"),
        (["--model", str(SHIPPED / "max.safetensors"), "--fusion", "sum"], "holds max fusion"),
        (["--fusion", "sum"], "neither empty nor an earlier export"),
    ],
)
def test_an_export_that_cannot_be_made_writes_nothing(onnx_extra, tmp_path, capsys, flags, message):
    (tmp_path / "sum.safetensors").write_text("mine")
    assert main(["export-model", "--out", str(tmp_path), *flags]) == 2
    assert message in capsys.readouterr().err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("attack", ["pgd", "slide"])
def test_attacks_work_on_an_export_and_only_gradients_need_its_weights(folder, attack):
    settings = {"source.frames": 3, "source.vehicles": 3, "attack.start": 1, "attack.name": attack}
    settings |= {"attack.iterations": 3, "attack.method": "clouds"}

    def scores(path):
        return evaluate(RunConfig().updated({**settings, "model.path": str(path)}))["ap50"]

    theirs = scores("cars-1")
    assert scores(folder) == pytest.approx(theirs, abs=0.005)
    edit(folder, lambda manifest: manifest["fusions"]["mean"].pop("weights"))
    if attack == "pgd":
        with pytest.raises(PrbiError, match="needs gradients"):
            scores(folder)
    else:
        assert scores(folder) == pytest.approx(theirs, abs=0.005)
