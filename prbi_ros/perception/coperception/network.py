"""The FaFNet backbone and heads for inference, with each batch norm folded into its convolution.

Maps here are in coperception's image axes: rows follow the LiDAR's y, and columns its -x.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate

from prbi_ros.perception.checkpoint import Checkpoint

SLABS = 13
ANCHORS = 6
CODE_SIZE = 6
SHARED_CHANNELS = 256
_WIDTHS = (32, 64, 128, SHARED_CHANNELS, 512)
_NORM_EPSILON = 1e-5


def layer(
    weights: Checkpoint,
    name: str,
    norm: str | None,
    inputs: int,
    outputs: int,
    kernel: Sequence[int] = (3, 3),
    stride: int = 1,
) -> nn.Module:
    """Return a convolution. With a `norm`, that batch norm and a ReLU follow it."""
    size = kernel[-1]
    weight = weights.tensor(f"{name}.weight", outputs, inputs, *kernel)
    weight = weight.reshape(outputs, inputs, size, size)
    bias = weights.tensor(f"{name}.bias", outputs)
    if norm is None:
        return convolution(weight, bias, stride)
    mean, scale, shift = weights.norm(norm, outputs, _NORM_EPSILON)
    folded = convolution(weight * scale[:, None, None, None], (bias - mean) * scale + shift, stride)
    return nn.Sequential(folded, nn.ReLU(inplace=True))


def convolution(weight: Tensor, bias: Tensor, stride: int = 1) -> nn.Conv2d:
    """Return a frozen convolution that keeps the map's extent."""
    outputs, inputs, size, _ = weight.shape
    module = nn.Conv2d(inputs, outputs, size, stride, size // 2, device="meta")
    module.weight, module.bias = (nn.Parameter(t, requires_grad=False) for t in (weight, bias))
    return module


class Encoder(nn.Module):
    """Stages 0 to 4, and the optional bottleneck around the shared stage 3."""

    def __init__(self, weights: Checkpoint) -> None:
        super().__init__()
        self.stages = nn.ModuleList(self._stage(weights, i) for i in range(len(_WIDTHS)))
        narrow = weights.rows("u_encoder.com_compresser.bias")
        self.channels = narrow or SHARED_CHANNELS
        self.compress: nn.Module = nn.Identity()
        self.expand: nn.Module = nn.Identity()
        if narrow:
            down = "u_encoder.com_compresser", "u_encoder.bn_compress"
            up = "u_encoder.com_decompresser", "u_encoder.bn_decompress"
            self.compress = layer(weights, *down, SHARED_CHANNELS, narrow, (1, 1))
            self.expand = layer(weights, *up, narrow, SHARED_CHANNELS, (1, 1))
        last_norm = "u_encoder.bn_compress" if narrow else "u_encoder.bn3_2"
        self.rms = _rectified_rms(
            *(weights.tensor(f"{last_norm}.{part}", self.channels) for part in ("bias", "weight"))
        )

    def shared(self, occupancy: Tensor) -> Tensor:
        """Return what a vehicle sends."""
        return self.compress(nn.Sequential(*self.stages[:4])(occupancy))

    def skips(self, occupancy: Tensor) -> tuple[Tensor, ...]:
        """Return stages 0, 1, 2 and 4, which the decoder takes from the ego alone."""
        maps = [occupancy]
        for stage in self.stages:
            maps.append(stage(maps[-1]))
        return (*maps[1:4], maps[5])

    @staticmethod
    def _stage(weights: Checkpoint, index: int) -> nn.Module:
        width = _WIDTHS[index]
        if index == 0:
            return _pair(weights, "u_encoder", "_pre", SLABS, width)
        stage = _pair(weights, "u_encoder", str(index), _WIDTHS[index - 1], width, stride=2)
        if index <= 2:
            # A 3D convolution over time, which is pointwise since there is one sweep.
            over_time = f"u_encoder.conv3d_{index}"
            names = f"{over_time}.conv3d", f"{over_time}.bn3d"
            stage.append(layer(weights, *names, width, width, (1, 1, 1)))
        return stage


class Decoder(nn.Module):
    """Stages 5 to 8 and both heads."""

    def __init__(self, weights: Checkpoint) -> None:
        super().__init__()
        self.stages = nn.ModuleList(
            _pair(weights, "decoder", str(8 - i), _WIDTHS[i + 1] + _WIDTHS[i], _WIDTHS[i])
            for i in (3, 2, 1, 0)
        )
        width, box = _WIDTHS[0], "regression.box_prediction"
        self.classes = nn.Sequential(
            layer(weights, "classification.conv1", "classification.bn1", width, width),
            layer(weights, "classification.conv2", None, width, 2 * ANCHORS, (1, 1)),
        )
        self.codes = nn.Sequential(
            layer(weights, f"{box}.0", f"{box}.1", width, width),
            layer(weights, f"{box}.3", None, width, CODE_SIZE * ANCHORS, (1, 1)),
        )

    def forward(self, fused: Tensor, skips: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        """Return each anchor's log-odds of a car, and its box code."""
        *finer, maps = (skip.expand(len(fused), -1, -1, -1) for skip in skips)
        for stage, joined in zip(self.stages, (fused, *reversed(finer)), strict=True):
            maps = stage(torch.cat([interpolate(maps, scale_factor=2.0), joined], dim=1))
        classes = self.classes(maps)
        return classes[:, 1::2] - classes[:, ::2], self.codes(maps).unflatten(1, (ANCHORS, -1))


def _pair(
    weights: Checkpoint, part: str, stage: str, inputs: int, outputs: int, stride: int = 1
) -> nn.Sequential:
    first, second = ((f"{part}.conv{stage}_{i}", f"{part}.bn{stage}_{i}") for i in (1, 2))
    return nn.Sequential(
        layer(weights, *first, inputs, outputs, stride=stride),
        layer(weights, *second, outputs, outputs),
    )


def _rectified_rms(mean: Tensor, deviation: Tensor) -> float:
    """Return the RMS of normal channels after a ReLU.

    A batch norm's shift and gain are its output's mean and deviation on the training data, so
    every vehicle gets the same scale from the checkpoint alone.
    """
    mean, deviation = mean.double(), deviation.double().abs().clamp(min=1e-6)
    z = mean / deviation
    density = torch.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    power = (mean**2 + deviation**2) * torch.special.ndtr(z) + mean * deviation * density
    return float(f"{power.mean().clamp(min=1e-12).sqrt():.4g}")
