"""Reads a training's config.yaml. A key that could change the result is used, or refused."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import yaml

from prbi_ros.errors import PrbiError
from prbi_ros.perception.fields import Fields
from prbi_ros.perception.opencood.design import Design, Extent, Head, Layers
from prbi_ros.perception.opencood.methods import METHODS, NEVER_WARP, modality_of
from prbi_ros.settings.text import yaml_problem

_OF_TRAINING = (
    *("name", "sub_name", "root_dir", "validate_dir", "test_dir", "data_dir", "yaml_parser"),
    *("train_params", "loss", "optimizer", "lr_scheduler", "data_augment", "kd_flag"),
    *("input_source", "label_type", "add_data_extension", "cav_lidar_range"),
    *("comm_range", "noise_setting", "wild_setting"),  # these simulate a radio and a bad pose
)
_IS_MIRRORED = {"opv2v": True, "v2xset": True, "dairv2x": False, "v2xsim": False}
_INTERMEDIATE = ("intermediate", "intermediateheter", "IntermediateFusionDataset")
_MOST_CELLS = 1024


class _Loader(yaml.SafeLoader):
    """Training saves NumPy arrays in the file. No Python tag is run, and only tuples are kept."""


def _python_value(loader: yaml.SafeLoader, tag: str, node: Any) -> Any:
    return loader.construct_sequence(node) if tag == "tuple" else f"!!python/{tag}"


_Loader.add_multi_constructor("tag:yaml.org,2002:python/", _python_value)


def read_design(path: Path) -> Design:
    """Read the file, or name the first key that is missing, wrong or not supported."""
    top = _parsed(path)
    method = top.group("model").choice("core_method", METHODS)
    args = encoder = top.group("model").group("args")
    preprocess = top.group("preprocess")
    if method.startswith("heter"):
        name = modality_of(args)
        encoder = args.group(name).group("encoder_args")
        preprocess.skip(*preprocess.names())  # placeholders, in these models
        heter = top.group("heter")
        heter.skip("assignment_path", "ego_modality", "mapping_dict", "lidar_channels_dict")
        settings = heter.group("modality_setting")
        settings.skip(*settings.names())
        settings.group(name).skip("sensor_type", "core_method")
        preprocess = settings.group(name).group("preprocess")
    layers = METHODS[method](args)
    extent, bounds = _extent(preprocess, layers)
    _same(args, "lidar_range", bounds)
    _same(encoder, "lidar_range", bounds)
    _same(encoder, "voxel_size", (extent.pillar_m, extent.pillar_m, extent.high_m - extent.low_m))
    head = _head(top.group("postprocess"), args, bounds, layers.stride)
    sharing = top.group("fusion")
    sharing.choice("core_method", _INTERMEDIATE)
    is_mirrored = _IS_MIRRORED[sharing.choice("dataset", _IS_MIRRORED, "opv2v")]
    design = Design(extent, layers, head, is_mirrored, _one_frame(sharing, method))
    top.skip(*_OF_TRAINING)
    top.refuse_the_rest()
    return design


def _parsed(path: Path) -> Fields:
    try:
        content = yaml.load(path.read_bytes(), _Loader)
    except OSError as error:
        raise PrbiError(f"{path} cannot be read: {error.strerror}") from None
    except yaml.YAMLError as error:
        raise PrbiError(f"{path}: {yaml_problem(error)}") from None
    except (ValueError, RecursionError) as error:
        raise PrbiError(f"{path} is not valid YAML: {error}") from None
    return Fields(content, path)


def _one_frame(sharing: Fields, method: str) -> str:
    if sharing.value("args", None):
        sharing.group("args").skip("grid_conf", "data_aug_conf")  # of cameras
        if sharing.group("args").flag("proj_first", False):
            return "fusion.args.proj_first is true"
    return f"{method} never moves a sender's features" if method in NEVER_WARP else ""


def _extent(preprocess: Fields, layers: Layers) -> tuple[Extent, tuple[float, ...]]:
    preprocess.choice("core_method", ("SpVoxelPreprocessor",))
    key, args = "cav_lidar_range", preprocess.group("args")
    bounds = left, back, low, x, y, high = preprocess.numbers(key, -1000, 1000, 6)
    if (left, back) != (-x, -y) or min(x, y, high - low) <= 0:
        raise preprocess.error(key, f"is {list(bounds)}, but must be centred on the LiDAR in x, y")
    size = args.numbers("voxel_size", 0.05, 2000, 3)
    if size[0] != size[1] or not math.isclose(size[2], high - low):
        raise args.error("voxel_size", f"must be square, and {high - low:g} m high like the range")
    args.skip("max_voxel_train")
    most = args.whole("max_points_per_voxel", 1, 10_000), args.whole("max_voxel_test", 1, 10**7)
    strides = [stage.stride for stage in layers.backbone]
    coarsest = layers.stride * math.prod(stage.stride for stage in layers.levels)
    step_m = size[0] * math.lcm(math.prod(strides), coarsest, 2 * layers.stride)
    if any(abs(math.remainder(2 * reach, step_m)) > 1e-4 for reach in (x, y)):
        raise preprocess.error(key, f"must span a multiple of {step_m:g} m in x and in y")
    if 2 * max(x, y) / size[0] / layers.stride > _MOST_CELLS:
        raise preprocess.error(key, f"spans over {_MOST_CELLS} cells of the output")
    return Extent(x, y, low, high, size[0], *most), bounds


def _head(post: Fields, args: Fields, bounds: tuple[float, ...], stride: int) -> Head:
    post.choice("core_method", ("VoxelPostprocessor",))
    post.choice("order", ("hwl",))
    post.skip("max_num")
    anchors, targets = post.group("anchor_args"), post.group("target_args")
    anchors.skip("vw", "vh", "vd", "W", "H", "D")  # upstream works them out anew on loading
    targets.skip("pos_threshold", "neg_threshold")
    _same(anchors, "cav_lidar_range", bounds)
    if anchors.whole("feature_stride", 1, 64, 2) != stride:
        raise anchors.error("feature_stride", f"must be {stride}, the stride of the network")
    yaws = tuple(map(math.radians, anchors.numbers("r", -360, 360)))
    for fields, key in ((anchors, "num"), (args, "anchor_number"), (args, "anchor_num")):
        fields.choice(key, (len(yaws),), len(yaws))
    bins, offset = 0, 0.0
    if "dir_args" in args:
        args.group("dir_args").skip("dir_offset", "anchor_yaw")
        bins = args.group("dir_args").whole("num_bins", 1, 16)
        post.group("dir_args").skip("anchor_yaw")
        post.group("dir_args").choice("num_bins", (bins,))
        offset = post.group("dir_args").number("dir_offset", -7, 7)
    post.skip("dir_args")
    length, width, height = (anchors.number(key, 0.1, 30) for key in "lwh")
    return Head(
        (length, width, height),
        yaws,
        bins,
        offset,
        targets.number("score_threshold", 0.001, 0.999),
        post.number("nms_thresh", 0, 1),
        post.numbers("gt_range", -1000, 1000, 6) if "gt_range" in post else bounds,
    )


def _same(fields: Fields, key: str, wanted: tuple[float, ...]) -> None:
    found = fields.numbers(key, -2000, 2000, len(wanted))
    if not all(map(math.isclose, found, wanted)):
        raise fields.error(key, f"is {list(found)}, but the preprocessing has {list(wanted)}")
