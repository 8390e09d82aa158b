import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch
import yaml

from prbi_ros import Boxes, FeatureScene, ModelConfig, PrbiError, RunConfig, evaluate, load_model
from prbi_ros.defense.base import Repair
from prbi_ros.perception import intensity
from prbi_ros.perception.codec import pack, unpack
from prbi_ros.perception.loading import fingerprint
from prbi_ros.perception.opencood.folder import find_training
from prbi_ros.perception.warp import warped

UPSTREAM = {
    "max": (
        [-2.4579, -3.34913, -2.22776, -2.1952],
        13,
        [112.0462, 50.9067, 3.5499, 1.5599, 1.648, 1.8113, 0.2438],
    ),
    "att": (
        [-2.45897, -3.30397, -2.29618, -2.25904],
        6,
        [112.0151, 50.9836, 3.486, 1.5408, 1.6097, 1.8479, 0.2301],
    ),
    "disconet": (
        [-2.1391, -1.69973, -2.0219, -2.31607],
        25,
        [107.6122, 52.9964, 3.5313, 1.8833, 1.7036, -2.8076, 0.2721],
    ),
    "pyramid": (
        [-2.19812, -2.58894, -1.5247, -2.21044],
        17,
        [104.9864, 52.98, 3.5318, 1.9153, 1.6249, -2.8279, 0.2598],
    ),
    "fcooper": (
        [-1.58949, -2.32481, -2.34855, -1.96295],
        None,
        [92.2964, 46.0927, 3.8574, 1.8789, 1.5977, 0.2943, 0.3831],
    ),
    "levels": (
        [-2.19074, -1.54265, -3.05484, -2.88675],
        None,
        [106.3565, 55.4253, 3.5079, 1.7992, 1.6465, 0.3127, 0.4305],
    ),
}
"""What HEAL (96812ed) and OpenCOOD (31ba160) give for these weights and clouds: the mean logit and
three others, the number of boxes, and the best one. OpenCOOD crops boxes to a range of its own, so
its number is left out, and never warps, so its two clouds have one pose."""
FUSIONS = ("max", "att", "disconet", "pyramid")
BOTH = frozenset("ab")


def load(folder, **settings):
    return load_model(ModelConfig(path=str(folder), **settings))


def encoded(model, sweeps):
    return {v: model.encode(*sweep) for v, sweep in sweeps.items()}


def setting(key, value):
    def change(config):
        *groups, leaf = key.split(".")
        for group in groups:
            config = config[group]
        config[leaf] = value

    return change


@pytest.mark.parametrize("kind", UPSTREAM)
def test_outputs_and_boxes_match_upstream(trainings, tmp_path, caplog, kind):
    logits, count, best = UPSTREAM[kind]
    model = load(trainings.write(tmp_path, kind))
    assert ("one receiver's frame" in caplog.text) == (kind not in FUSIONS)
    scene = FeatureScene(model, encoded(model, trainings.sweeps(kind not in FUSIONS)), "a", 100.0)
    decoded = model.decode(model.fuse([[scene.aligned(v) for v in "ab"]]), scene.view)
    found = decoded.logits[0, :, 14:50].numpy()
    samples = [found.mean(), found[0, 18, 40], found[1, 10, 25], found[1, 27, 33]]
    assert samples == pytest.approx(logits, abs=1e-4)
    (boxes,) = model.boxes(decoded, scene.view)
    assert len(boxes) == (count or len(boxes))
    x, y, _, *size, yaw = boxes.values[0]
    turned = np.angle(np.exp(1j * yaw))
    assert [x, y, *size, turned, boxes.scores[0]] == pytest.approx(best, abs=2e-4)


@pytest.mark.parametrize("kind", [*FUSIONS, "levels"])
def test_a_short_range_and_a_batch_change_no_box_and_gradients_flow(trainings, tmp_path, kind):
    model = load(trainings.write(tmp_path, kind))
    features = encoded(model, trainings.sweeps())
    whole, near = (FeatureScene(model, features, "a", range_m) for range_m in (100.0, 12.5))
    assert near.view.grid.cells < whole.view.grid.cells
    groups = [BOTH, frozenset("a"), frozenset("b")]
    found = near.detect(groups)
    assert len(found[0])
    for group, boxes in zip(groups, found, strict=True):
        wanted = whole.detect([group])[0].around_ego(near.view.map_from_ego, 12.5)
        assert boxes.values == pytest.approx(wanted.values, abs=1e-4)
    sent = torch.from_numpy(features["b"].values).requires_grad_()
    fused = model.fuse([[near.aligned("a"), near.aligned_as("b", sent)]])
    (gradient,) = torch.autograd.grad(model.decode(fused, near.view).logits.sum(), sent)
    assert gradient.isfinite().all() and gradient.any()


def test_the_wire_and_a_repair_keep_the_cells_that_are_not_covered(trainings, tmp_path):
    model = load(trainings.write(tmp_path, "pyramid"))
    sent = model.message(*trainings.sweeps()["b"])
    heard = unpack(pack(sent, model.spec, "b", 0, 0), model.spec)
    assert 0 < heard.coverage.mask.mean() < 0.6 and len(heard.listed) == len(sent.listed) > 0
    assert np.abs(heard.values - sent.values).max() <= model.spec.rms / 16 + 1e-6
    repaired = warped(heard, Repair(1, 0, Boxes.of(), 0.0), model)
    assert np.abs(repaired.values - heard.values).max() < 1e-3


def test_features_that_the_wire_would_clip_are_told_of_once(trainings, tmp_path, caplog):
    model, sweep = load(trainings.write(tmp_path, "max")), trainings.sweeps()["a"]
    model.encode(*sweep)
    assert not caplog.text
    model.spec = replace(model.spec, rms=model.spec.rms / 50)
    model.encode(*sweep), model.encode(*sweep)
    assert caplog.text.count("clipped on the wire") == 1


def test_real_data_sets_are_not_mirrored(trainings, tmp_path):
    points, pose = trainings.sweeps()["a"]
    simulated = load(trainings.write(tmp_path / "a", "max"))
    real = load(trainings.write(tmp_path / "b", "max", setting("fusion.dataset", "dairv2x")))
    mirrored = real.encode(points * (1, -1, 1, 1), pose).values[:, ::-1]
    assert np.array_equal(simulated.encode(points, pose).values, mirrored)
    assert simulated.spec.model_id != real.spec.model_id


def test_intensity_counts_and_a_cloud_without_it_is_told_of(trainings, tmp_path, caplog):
    intensity._warn_once.cache_clear()
    model, (points, pose) = load(trainings.write(tmp_path, "max")), trainings.sweeps()["a"]
    for nothing in (np.empty((0, 3)), np.full((5, 4), np.nan)):
        assert not model.message(nothing, pose).coverage.mask.any()
    values = model.encode(points, pose).values
    assert not caplog.text
    assert np.abs(model.encode(points[:, :3], pose).values - values).max() > 0.01
    assert "reads intensity, and a cloud has none" in caplog.text


def test_weights_trained_on_projected_clouds_get_a_warning(trainings, tmp_path, caplog):
    load(trainings.write(tmp_path, "max", setting("fusion.args.proj_first", True)))
    assert "one receiver's frame (fusion.args.proj_first is true)" in caplog.text


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [
        ("max", "model.core_method", "heter_model_late"),
        ("max", "model.args.fusion_method", "v2xvit"),
        ("max", "model.args.m2", {"sensor_type": "camera"}),
        ("max", "model.args.m1.core_method", "second"),
        ("max", "model.args.m1.encoder_args.pillar_vfe.with_distance", True),
        ("max", "model.args.m1.encoder_args.voxel_size", [0.2, 0.2, 4]),
        ("max", "model.args.m1.backbone_args.upsample_strides", [1, 2, 2]),
        ("max", "model.args.m1.backbone_args.dropout", 0.1),
        ("max", "model.args.m1.shrink_header.padding", [0]),
        ("max", "fusion.core_method", "late"),
        ("max", "fusion.dataset", "nuscenes"),
        ("max", "box_align", {}),
        ("max", "postprocess.order", "lwh"),
        ("max", "postprocess.nms_thresh", "some"),
        ("max", "postprocess.anchor_args.feature_stride", 4),
        ("att", "model.args.att.feat_dim", 64),
        ("disconet", "preprocess.cav_lidar_range", [0, -14.4, -3, 51.2, 14.4, 1]),
        ("disconet", "preprocess.cav_lidar_range", [-25, -14.4, -3, 25, 14.4, 1]),
        ("disconet", "model.args.base_bev_backbone.resnet", True),
        ("pyramid", "model.args.m1.aligner_args.core_method", "convnext"),
        ("pyramid", "model.args.fusion_backbone.align_corners", True),
        ("levels", "model.args.base_bev_backbone.compression", 2),
    ],
)
def test_an_option_that_is_not_supported_is_refused_by_name(trainings, tmp_path, kind, key, value):
    with pytest.raises(PrbiError, match=f"config.yaml: {key} "):
        load(trainings.write(tmp_path, kind, setting(key, value)))


def test_weights_and_a_config_that_differ_are_refused(trainings, tmp_path):
    trainings.write(tmp_path, "max")
    with pytest.raises(PrbiError, match="has max fusion, not sum"):
        load(tmp_path, fusion="sum")
    weights = trainings.weights_of("max")
    for changed, message in (
        (trainings.weights_of("pyramid"), "has no weight backbone_m1.blocks"),
        (weights | {"cls_head.weight": torch.zeros(6, 16, 1, 1)}, "not the network of"),
        (weights | {"iou_head.bias": torch.zeros(2)}, "iou_head.bias, for which"),
        (weights | {"cls_head.bias": torch.full([2], torch.nan)}, "not finite"),
    ):
        torch.save(changed, tmp_path / "net_epoch3.pth")
        with pytest.raises(PrbiError, match=message):
            load(tmp_path)
    (tmp_path / "config.yaml").write_text("model: [1,\n")
    with pytest.raises(PrbiError, match=r"config\.yaml: line 2"):
        load(tmp_path)
    (tmp_path / "config.yaml").unlink()
    for path in (tmp_path, tmp_path / "net_epoch3.pth"):
        with pytest.raises(PrbiError, match=r"config\.yaml"):
            load(path)


def test_neither_file_can_run_code(trainings, tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    trainings.write(tmp_path, "max", setting("loss", Trap()))
    assert "python/object/apply:posix.mkdir" in (tmp_path / "config.yaml").read_text()
    load(tmp_path)
    torch.save({"cls_head.bias": Trap()}, tmp_path / "net_epoch4.pth")
    with pytest.raises(PrbiError, match="would run pickled code"):
        load(tmp_path)
    assert not (tmp_path / "sprung").exists()


def test_the_best_or_else_the_last_weights_are_taken(trainings, tmp_path):
    (tmp_path / "config.yaml").write_text(yaml.dump(trainings.config_of("max")))
    with pytest.raises(PrbiError, match="no weights"):
        find_training(tmp_path)
    prints = set()
    for name in ("net_epoch9.pth", "net_epoch10.pth", "latest.pth", "net_epoch_bestval_at7.pth"):
        (tmp_path / name).write_text(name)
        assert find_training(tmp_path)[1].name == name
        prints.add(fingerprint(ModelConfig(path=str(tmp_path))))
    assert len(prints) == 4
    assert find_training(tmp_path / "net_epoch9.pth")[1].name == "net_epoch9.pth"
    shutil.copy(tmp_path / "latest.pth", tmp_path / "net_epoch_bestval_at8.pth")
    with pytest.raises(PrbiError, match="name one file"):
        find_training(tmp_path)


@pytest.mark.parametrize("kind", FUSIONS)
def test_each_fusion_runs_under_attack_and_defense_on_opv2v(trainings, test_data, tmp_path, kind):
    settings = {
        "source.path": str(test_data / "opv2v" / "two_cars"),
        "source.frames": 3,
        "model.path": str(trainings.write(tmp_path, kind)),
        "attack.start": 2,
        "attack.iterations": 3,
        "attack.ego": "honest",
    }
    summary = evaluate(RunConfig().updated(settings))
    assert len(summary["attackers"]) == 1 and summary["ap50"]["defended"] is not None


def test_intensity_reaches_the_encoder_in_a_run_with_faults_and_lies(
    trainings, test_data, tmp_path, caplog
):
    intensity._warn_once.cache_clear()
    settings = {
        "source.path": str(test_data / "opv2v" / "two_cars"),
        "source.frames": 3,
        "model.path": str(trainings.write(tmp_path, "max")),
        "attack.name": "ghost",
        "attack.method": "clouds",
        "attack.start": 1,
        "faults.pose_error": 0.2,
    }
    assert evaluate(RunConfig().updated(settings))["attackers"]
    assert "reads intensity" not in caplog.text
