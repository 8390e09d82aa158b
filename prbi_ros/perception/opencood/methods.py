"""How each `core_method` lays out its layers, and under which names it keeps their weights."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate
from operator import mul

from prbi_ros.perception.fields import Fields
from prbi_ros.perception.opencood.design import Layers, Shrink, Stage

_FUSIONS = {"max": "max", "att": "attention", "disconet": "disconet"}
_WIDEST = 4096


def modality_of(args: Fields) -> str:
    """Return the name of a HEAL model's one kind of sender, which must be a PointPillars LiDAR."""
    name, *others = [key for key in args.names() if re.fullmatch(r"m[0-9]+", key)] or ["m1"]
    if others:
        raise args.error(others[0], f"is not supported: every vehicle must run one encoder, {name}")
    args.group(name).choice("sensor_type", ("lidar",))
    args.group(name).choice("core_method", ("point_pillar",))
    return name


def _fcooper(args: Fields) -> Layers:
    args.skip("max_cav", "backbone_fix")
    return _compressed(_single(args, "max"), args)


def _baseline(args: Fields) -> Layers:
    args.skip("backbone_fix")
    return _compressed(_with_fusion(_single(args, ""), args), args)


def _disconet(args: Fields) -> Layers:
    return _single(args, "disconet")


def _attention_at_each_level(args: Fields) -> Layers:
    """Its blocks pass on unfused maps, so the first is sent, and the receiver runs the others."""
    fields = args.group("base_bev_backbone")
    fields.choice("compression", (0,), 0)
    (first, *others), stride = _backbone(fields, "backbone", "plain")
    if stride != first.stride:
        raise fields.error("upsample_strides", "must start with 1")
    sent, kept = replace(first, up_name=""), replace(first, name="", stride=1)
    pillars = _pillars(args, "pillar_vfe")
    return Layers(*pillars, (sent,), (), stride, "attention", levels=(kept, *others))


def _heter_baseline(args: Fields) -> Layers:
    name = modality_of(args)
    own = args.group(name)
    args.skip("ego_modality", "supervise_single", "in_head_single")
    pillars = _pillars(own.group("encoder_args"), f"encoder_{name}.pillar_vfe")
    backbone, stride = _backbone(own.group("backbone_args"), f"backbone_{name}", "plain")
    own.group("shrink_header")
    shrink, stride = _shrink(own, f"shrinker_{name}", stride)
    return _heter_ending(_with_fusion(Layers(*pillars, backbone, shrink, stride, ""), args), args)


def _heter_pyramid(args: Fields) -> Layers:
    name = modality_of(args)
    own, fields = args.group(name), args.group("fusion_backbone")
    args.skip("supervise_single")
    own.group("aligner_args").choice("core_method", ("identity",))
    pillars = _pillars(own.group("encoder_args"), f"encoder_{name}.pillar_vfe")
    backbone, stride = _backbone(own.group("backbone_args"), f"backbone_{name}", "basic")
    fields.skip("anchor_number")
    fields.choice("align_corners", (False,), False)
    kind = "resnext" if fields.flag("resnext") else "basic"
    levels, after = _backbone(fields, "pyramid_backbone", kind)
    if after != 1 or levels[0].stride != 1 or not levels[0].up_name:
        raise fields.error("layer_strides", "and upsample_strides must both start with 1")
    return _heter_ending(Layers(*pillars, backbone, (), stride, "pyramid", levels=levels), args)


def _single(args: Fields, fusion: str) -> Layers:
    args.group("base_bev_backbone").choice("resnet", (False,), False)
    backbone, stride = _backbone(args.group("base_bev_backbone"), "backbone", "plain")
    return Layers(
        *_pillars(args, "pillar_vfe"), backbone, *_shrink(args, "shrink_conv", stride), fusion
    )


def _with_fusion(layers: Layers, args: Fields) -> Layers:
    method = args.choice("fusion_method", _FUSIONS)
    args.skip(*_FUSIONS)
    if method != "max":
        joined = sum(stage.up_width or stage.width for stage in layers.backbone)
        args.group(method).choice(
            "feat_dim", (layers.shrink[-1].width if layers.shrink else joined,)
        )
    return replace(layers, fusion=_FUSIONS[method])


def _compressed(layers: Layers, args: Fields) -> Layers:
    ratio = args.whole("compression", 0, 256, 0)
    return replace(layers, compressor="naive_compressor", compression=ratio)


def _heter_ending(layers: Layers, args: Fields) -> Layers:
    args.skip("in_head")  # like every number of inputs, the weights' shapes are held to it
    last, stride = _shrink(args, "shrink_conv", 1)
    if stride != 1:
        raise args.group("shrink_header").error("stride", "must be 1 after the fusion")
    if "compressor" in args:
        args.group("compressor").skip("input_dim")
        ratio = args.group("compressor").whole("compress_ratio", 1, 256)
        layers = replace(layers, compressor="compressor", compression=ratio)
    return replace(layers, last_shrink=last)


def _pillars(args: Fields, name: str) -> tuple[str, int]:
    fields, scatter = args.group("pillar_vfe"), args.group("point_pillar_scatter")
    for key, wanted in (("use_norm", True), ("with_distance", False), ("use_absolute_xyz", True)):
        fields.choice(key, (wanted,))
    (width,) = fields.wholes("num_filters", 1, _WIDEST, 1)
    scatter.choice("num_features", (width,))
    scatter.skip("grid_size")
    return name, width


def _backbone(fields: Fields, name: str, kind: str) -> tuple[tuple[Stage, ...], int]:
    """Return the stages, and the stride of their joined output."""
    fields.skip("inplanes")
    counts = fields.wholes("layer_nums", int(kind != "plain"), 100)
    strides = fields.wholes("layer_strides", 1, 8, len(counts))
    widths = fields.wholes("num_filters", 1, _WIDEST, len(counts))
    if kind == "resnext" and any(width % 16 for width in widths):
        raise fields.error("num_filters", "must be multiples of 16")
    block = "blocks." if kind == "plain" else "resnet.layer"
    stages = [
        Stage(f"{name}.{block}{i}", kind, *values)
        for i, values in enumerate(zip(counts, strides, widths, strict=True))
    ]
    if len(stages) > 1 or "upsample_strides" in fields:
        ups = fields.wholes("upsample_strides", 1, 64, len(counts))
        up_widths = fields.wholes("num_upsample_filter", 1, _WIDEST, len(counts))
        stages = [
            replace(stage, up_name=f"{name}.deblocks.{i}", up_width=up_widths[i], up_stride=ups[i])
            for i, stage in enumerate(stages)
        ]
    totals = accumulate(strides, mul)
    stride, *others = {total / stage.up_stride for total, stage in zip(totals, stages, strict=True)}
    if others or not stride.is_integer():
        raise fields.error("upsample_strides", "must bring every level to one size")
    return tuple(stages), int(stride)


def _shrink(args: Fields, name: str, stride: int) -> tuple[tuple[Shrink, ...], int]:
    """Return the layers of a `shrink_header`, if there is one, and the stride after them."""
    if "shrink_header" not in args:
        return (), stride
    fields = args.group("shrink_header")
    fields.skip("input_dim")
    kernels = fields.wholes("kernal_size", 1, 7)
    strides, paddings, widths = (
        fields.wholes(key, low, high, len(kernels))
        for key, low, high in (("stride", 1, 8), ("padding", 0, 3), ("dim", 1, _WIDEST))
    )
    if kernels != tuple(2 * padding + 1 for padding in paddings):
        raise fields.error("padding", "must keep the map's extent: half of an odd kernal_size")
    layers = []
    for i, values in enumerate(zip(kernels, strides, widths, strict=True)):
        layers.append(Shrink(f"{name}.layers.{i}.double_conv", *values))
        stride *= strides[i]
    return tuple(layers), stride


METHODS: dict[str, Callable[[Fields], Layers]] = {
    "heter_model_baseline": _heter_baseline,
    "heter_pyramid_collab": _heter_pyramid,
    "point_pillar_baseline": _baseline,
    "point_pillar_disconet": _disconet,
    "point_pillar_fcooper": _fcooper,
    "point_pillar_intermediate": _attention_at_each_level,
}
NEVER_WARP = ("point_pillar_fcooper", "point_pillar_intermediate")
