"""Checkpoints with seeded weights, under the names and shapes that coperception saves."""

import zlib
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from prbi_ros.geometry.poses import pose_from_euler


def seeded_weights(fusion, narrow=0):
    weights = {}

    def draw(name, shape, low, high):
        # RandomState's stream is frozen, so the pinned outputs hold under any NumPy.
        values = np.random.RandomState(zlib.crc32(name.encode())).uniform(low, high, shape)
        weights[name] = torch.from_numpy(values.astype(np.float32))

    def conv(name, norm, inputs, outputs, kernel=(3, 3)):
        bound = (6 / (inputs * np.prod(kernel))) ** 0.5
        draw(f"{name}.weight", (outputs, inputs, *kernel), -bound, bound)
        draw(f"{name}.bias", outputs, -0.02, 0.02)
        for part in ("weight", "running_var") if norm else ():
            draw(f"{norm}.{part}", outputs, 0.7, 1.3)
        for part in ("bias", "running_mean") if norm else ():
            draw(f"{norm}.{part}", outputs, -0.02, 0.02)

    stages = {"_pre": (13, 32), 1: (32, 64), 2: (64, 128), 3: (128, 256), 4: (256, 512)}
    decoder = {5: (768, 256), 6: (384, 128), 7: (192, 64), 8: (96, 32)}
    for part, widths in (("u_encoder", stages), ("decoder", decoder)):
        for stage, (inputs, outputs) in widths.items():
            conv(f"{part}.conv{stage}_1", f"{part}.bn{stage}_1", inputs, outputs)
            conv(f"{part}.conv{stage}_2", f"{part}.bn{stage}_2", outputs, outputs)
    for name, width in (("u_encoder.conv3d_1", 64), ("u_encoder.conv3d_2", 128)):
        conv(f"{name}.conv3d", f"{name}.bn3d", width, width, (1, 1, 1))
    conv("classification.conv1", "classification.bn1", 32, 32)
    conv("classification.conv2", None, 32, 12, (1, 1))
    conv("regression.box_prediction.0", "regression.box_prediction.1", 32, 32)
    conv("regression.box_prediction.3", None, 32, 36, (1, 1))
    if narrow:
        conv("u_encoder.com_compresser", "u_encoder.bn_compress", 256, narrow, (1, 1))
        conv("u_encoder.com_decompresser", "u_encoder.bn_decompress", narrow, 256, (1, 1))
    if fusion == "v2vnet":
        draw("convgru.weight_ih_l0", (768, 512, 3, 3), -0.05, 0.05)
        draw("convgru.bias_ih_l0", 768, -0.5, 0.5)
        draw("convgru.bias_hh_l0", 768, -0.5, 0.5)
    if fusion == "disconet":
        name = "pixel_weighted_fusion"
        for i, widths in enumerate([(512, 128), (128, 32), (32, 8), (8, 1)], start=1):
            conv(f"{name}.conv1_{i}", f"{name}.bn1_{i}" if i < 4 else None, *widths, (1, 1))
        draw(f"{name}.conv1_4.weight", (1, 8, 1, 1), -1, 4)
    return weights


def save_checkpoint(path, weights, **more):
    content = {
        "epoch": 100,
        "model_state_dict": {f"module.{name}": tensor for name, tensor in weights.items()},
        "optimizer_state_dict": {"state": {}, "param_groups": [{"lr": 0.001, "params": [0]}]},
        "scheduler_state_dict": {"milestones": Counter([50, 100]), "gamma": 0.5},
        "loss": np.float64(0.25),
    }
    torch.save(content | more, path)
    return path


def seeded_sweeps():
    """The ego, a tilted peer and a roadside unit, each with a road and clutter above it."""
    rng = np.random.RandomState(0)
    poses = {
        "a": pose_from_euler(100, 50, 1.8, yaw=0.4),
        "b": pose_from_euler(109, 43, 1.9, 0.02, -0.03, yaw=-1.9),
        "rsu": pose_from_euler(92, 61, 5.5, yaw=2.5),
    }
    sweeps = {}
    for vehicle, pose in poses.items():
        points = rng.uniform((-35, -35, 0), (35, 35, 4), (30_000, 3))
        points[::2, 2] = 0
        sweeps[vehicle] = (points - (0, 0, pose[2, 3])).astype(np.float32), pose
    return sweeps


@pytest.fixture(scope="session")
def seeded():
    return SimpleNamespace(weights=seeded_weights, save=save_checkpoint, sweeps=seeded_sweeps())
