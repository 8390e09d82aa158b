"""Narrow networks with seeded weights, under the keys and names that HEAL and OpenCOOD save."""

import zlib

import numpy as np
import torch
import yaml

from prbi_ros.geometry.poses import pose_from_euler

RANGE = [-25.6, -14.4, -3, 25.6, 14.4, 1]
WIDTHS, UP, SHRUNK = [16, 32, 48], 8, 256
KINDS = {
    "max": "heter_model_baseline",
    "att": "heter_model_baseline",
    "disconet": "point_pillar_disconet",
    "pyramid": "heter_pyramid_collab",
    "fcooper": "point_pillar_fcooper",
    "levels": "point_pillar_intermediate",
}


def config_of(kind):
    is_heal, is_heter = kind not in ("fcooper", "levels"), KINDS[kind].startswith("heter")
    voxel_size, directions = [0.4, 0.4, 4], {"dir_offset": 0.7853, "num_bins": 2}
    caps = {"max_points_per_voxel": 4, "max_voxel_train": 10, "max_voxel_test": 3000}
    preprocess = {
        "core_method": "SpVoxelPreprocessor",
        "args": {"voxel_size": voxel_size, **caps},
        "cav_lidar_range": RANGE,
    }
    flags = {"use_norm": True, "with_distance": False, "use_absolute_xyz": True}
    encoder = {
        "voxel_size": voxel_size,
        "lidar_range": RANGE,
        "pillar_vfe": {**flags, "num_filters": [64]},
        "point_pillar_scatter": {"num_features": 64, "grid_size": np.array([128, 72, 1])},
    }
    backbone = {
        "layer_nums": [1, 2, 1],
        "layer_strides": [2, 2, 2],
        "num_filters": WIDTHS,
        "upsample_strides": [1, 2, 4],
        "num_upsample_filter": [128 if kind == "levels" else UP] * 3,
    }
    shrink = {"kernal_size": [3], "stride": [1], "padding": [1], "input_dim": 3 * UP}
    shrink["dim"] = [width_of(kind)]
    args = {"anchor_number": 2, **({"dir_args": directions} if is_heal else {})}
    own = {"core_method": "point_pillar", "sensor_type": "lidar"}
    if is_heter:
        args |= {"lidar_range": RANGE, "in_head": width_of(kind)}
        args["m1"] = {**own, "encoder_args": encoder}
    else:
        args |= {**encoder, "base_bev_backbone": backbone}
    if kind == "pyramid":
        args["m1"]["backbone_args"] = {"layer_nums": [2], "layer_strides": [2], "num_filters": [16]}
        args["m1"]["aligner_args"] = {"core_method": "identity"}
        args["fusion_backbone"] = {**backbone, "layer_strides": [1, 2, 2], "resnext": True}
        args["fusion_backbone"]["inplanes"] = 16
    elif is_heter:
        args["m1"] |= {"backbone_args": backbone, "shrink_header": shrink}
        args |= {"ego_modality": "m1", "fusion_method": kind, "att": {"feat_dim": width_of(kind)}}
    if kind in ("pyramid", "disconet", "fcooper"):
        args["shrink_header"] = shrink
    if kind == "fcooper":
        args |= {"max_cav": 5, "compression": 16, "backbone_fix": False}
    if kind == "levels":
        args["anchor_num"] = 2
    anchors = {"cav_lidar_range": RANGE, "l": 3.9, "w": 1.6, "h": 1.56, "r": [0, 90], "num": 2}
    config = {
        "name": kind,
        "fusion": {"core_method": "IntermediateFusionDataset", "args": []},
        "preprocess": preprocess,
        "model": {"core_method": KINDS[kind], "args": args},
        "postprocess": {
            "core_method": "VoxelPostprocessor",
            "anchor_args": anchors,
            "target_args": {"score_threshold": 0.2},
            "order": "hwl",
            "nms_thresh": 0.15,
        },
    }
    if is_heal:
        config["fusion"] = {"core_method": "intermediate", "dataset": "opv2v"}
        config["fusion"]["args"] = {"proj_first": False}
        config["postprocess"] |= {"dir_args": directions, "gt_range": RANGE}
    if is_heter:
        config["heter"] = {"modality_setting": {"m1": {**own, "preprocess": preprocess}}}
        config["preprocess"] = {**preprocess, "args": {"voxel_size": voxel_size}}
    return config


def width_of(kind):
    """The channels that the heads read. OpenCOOD fixes them."""
    return {"fcooper": SHRUNK, "levels": 384}.get(kind, 16)


class Weights(dict):
    def draw(self, name, shape, low, high):
        # RandomState's stream is frozen, so the pinned outputs hold under any NumPy.
        values = np.random.RandomState(zlib.crc32(name.encode())).uniform(low, high, shape)
        self[name] = torch.from_numpy(values.astype(np.float32))

    def norm(self, name, width):
        self.draw(f"{name}.weight", width, 0.1, 0.3)
        self.draw(f"{name}.running_var", width, 0.03, 0.05)  # small, so that epsilon shows
        for part in ("bias", "running_mean"):
            self.draw(f"{name}.{part}", width, -0.1, 0.1)
        self[f"{name}.num_batches_tracked"] = torch.tensor(7)

    def conv(self, name, inputs, outputs, kernel, norm=None, bias=False, gain=1.0):
        bound = gain * (6 / inputs) ** 0.5 / kernel
        self.draw(f"{name}.weight", (outputs, inputs, kernel, kernel), -bound, bound)
        if bias or not norm:
            self.draw(f"{name}.bias", outputs, -0.1, 0.1)
        if norm:
            self.norm(norm, outputs)

    def residual(self, name, inputs, width, is_first, resnext):
        shapes = [(inputs, width, 3), (width, width, 3)]
        if resnext:
            shapes = [(inputs, 2 * width, 1), (width // 16, 2 * width, 3), (2 * width, width, 1)]
        for i, shape in enumerate(shapes, start=1):
            self.conv(f"{name}.conv{i}", *shape, f"{name}.bn{i}", gain=0.7)
        if is_first:
            self.conv(f"{name}.downsample.0", inputs, width, 1, f"{name}.downsample.1")


def weights_of(kind):
    weights, is_heter, width = Weights(), KINDS[kind].startswith("heter"), width_of(kind)
    layer = f"{'encoder_m1.' * is_heter}pillar_vfe.pfn_layers.0"
    weights.draw(f"{layer}.linear.weight", (64, 10), -0.5, 0.5)
    weights[f"{layer}.linear.weight"][:, :2] *= 0.05
    weights.norm(f"{layer}.norm", 64)
    name = "pyramid_backbone" if kind == "pyramid" else "backbone" + "_m1" * is_heter
    inputs, up = 64, 128 if kind == "levels" else UP
    if kind == "pyramid":
        for k in range(2):
            weights.residual(f"backbone_m1.resnet.layer0.{k}", inputs, 16, not k, False)
            inputs = 16
    for i, (count, outputs) in enumerate(zip([1, 2, 1], WIDTHS, strict=True)):
        for k in range(count + (kind != "pyramid")):
            if kind == "pyramid":
                weights.residual(f"{name}.resnet.layer{i}.{k}", inputs, outputs, i and not k, True)
                weights.conv(f"{name}.single_head_{i}", outputs, 1, 1)
            else:
                block = f"{name}.blocks.{i}"
                weights.conv(f"{block}.{1 + 3 * k}", inputs, outputs, 3, f"{block}.{2 + 3 * k}")
            inputs = outputs
        weights.draw(f"{name}.deblocks.{i}.0.weight", (outputs, up, 2**i, 2**i), -0.3, 0.3)
        weights.norm(f"{name}.deblocks.{i}.1", up)
    if kind != "levels":
        shrink = "shrinker_m1" if kind in ("max", "att") else "shrink_conv"
        weights.conv(f"{shrink}.layers.0.double_conv.0", 3 * UP, width, 3)
        weights.conv(f"{shrink}.layers.0.double_conv.2", width, width, 3)
    if kind == "fcooper":
        parts = ("encoder", 0, width, 16), ("decoder", 0, 16, width), ("decoder", 3, width, width)
        for part, i, *shape in parts:
            at = f"naive_compressor.{part}"
            weights.conv(f"{at}.{i}", *shape, 3, f"{at}.{i + 1}", bias=True)
    if kind == "disconet":
        at = "fusion_net.pixel_weight_layer"
        for i, shape in enumerate([(2 * width, 128), (128, 32), (32, 8)], start=1):
            weights.conv(f"{at}.conv1_{i}", *shape, 1, f"{at}.bn1_{i}", bias=True)
        weights.conv(f"{at}.conv1_4", 8, 1, 1)
        weights[f"{at}.conv1_4.weight"].abs_()
    weights.conv("cls_head", width, 2, 1)
    weights["cls_head.bias"] -= {"fcooper": 1.5, "levels": 1.9}.get(kind, 2.5)
    weights.conv("reg_head", width, 14, 1, gain=0.05)
    if kind not in ("fcooper", "levels"):
        weights.conv("dir_head", width, 4, 1)
    return dict(weights)


def write(folder, kind, change=lambda config: None):
    """Write a training's folder. Its config has a NumPy array in it, as upstream's have."""
    config = config_of(kind)
    change(config)
    folder.mkdir(exist_ok=True)
    (folder / "config.yaml").write_text(yaml.dump(config))
    torch.save(weights_of(kind), folder / "net_epoch3.pth")
    return folder


def sweeps(one_pose=False):
    """The ego and a tilted peer, each with more points than its pillars hold."""
    rng = np.random.RandomState(0)
    poses = pose_from_euler(100, 50, 1.8, yaw=0.4), pose_from_euler(107, 46, 2, 0.02, -0.03, -1.9)
    found = {}
    for vehicle, pose in zip("ab", poses, strict=True):
        points = rng.normal(0, (9, 5, 0.7, 0.15), (20_000, 4)) + (0, 0, -0.8, 0.5)
        points[::2, 2] = -1.8
        found[vehicle] = points.astype(np.float32), poses[0] if one_pose else pose
    return found
