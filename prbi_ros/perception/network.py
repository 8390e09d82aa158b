"""The layers of the built-in detector: an encoder, a fusion and a decoder."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.fusion import fuse_conv_bn_eval

from prbi_ros.geometry.poses import Array
from prbi_ros.perception.codec import LIMIT_RMS
from prbi_ros.perception.fusions import make_fusion
from prbi_ros.perception.voxels import VOXELS_PER_CELL

CHANNELS = 8
CELLS = 64
CELL_M = 1.0
BOX_TERMS = 8
"""dx, dy, log length, log width, sin 2 yaw, cos 2 yaw, z and log height."""

_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).astype(np.float32)
_INPUTS = 8 * VOXELS_PER_CELL**2


def occupancy(slabs: Array) -> Tensor:
    """Unpack a batch of `Voxels.slabs`, so that each cell holds all its voxels as channels."""
    batch, cells = len(slabs), slabs.shape[1] // VOXELS_PER_CELL
    by_cell = slabs.reshape(batch, cells, VOXELS_PER_CELL, cells, VOXELS_PER_CELL).swapaxes(2, 3)
    unpacked = _BITS.take(by_cell, axis=0).reshape(batch, cells, cells, _INPUTS)
    return torch.from_numpy(unpacked).permute(0, 3, 1, 2)


class Block(nn.Module):
    """Convolution, batch normalisation and ReLU."""

    def __init__(self, inputs: int, outputs: int, kernel: int = 3, stride: int = 1) -> None:
        super().__init__()
        self.conv = nn.Conv2d(inputs, outputs, kernel, stride, kernel // 2, bias=False)
        self.norm: nn.Module = nn.BatchNorm2d(outputs)

    def forward(self, x: Tensor) -> Tensor:
        return torch.relu_(self.norm(self.conv(x)))

    def fold(self) -> None:
        """Merge the normalisation into the convolution. The block can then no longer be trained."""
        if isinstance(self.norm, nn.BatchNorm2d):
            self.conv, self.norm = fuse_conv_bn_eval(self.conv, self.norm), nn.Identity()


class Encoder(nn.Module):
    """From occupancy to features of unit RMS, zero where the sensor saw nothing."""

    rms: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.stem = nn.Sequential(Block(_INPUTS, 40, 1), Block(40, 32))
        self.first, self.second = Block(32, 32), Block(32, 32)
        self.squeeze = nn.Conv2d(32, CHANNELS, 1)
        self.register_buffer("rms", torch.ones(()))

    def forward(self, occupied: Tensor, masks: Tensor) -> Tensor:
        x = self.stem(occupied)
        features = self.squeeze(x + self.second(self.first(x))).contiguous() * masks
        rms = self.rms
        if self.training:
            rms = (features.square().sum() / (CHANNELS * masks.sum().clamp(min=1)) + 1e-8).sqrt()
            self.rms.lerp_(rms.detach(), 0.02)
        return (features / rms).clamp(-LIMIT_RMS, LIMIT_RMS)


class Decoder(nn.Module):
    """From a fused map of any even size, and nothing else, to a score and a box for each cell."""

    def __init__(self) -> None:
        super().__init__()
        self.fine = Block(CHANNELS, 32)
        self.down = Block(32, 56, stride=2)
        self.first, self.second = Block(56, 56), Block(56, 56)
        self.up = nn.ConvTranspose2d(56, 32, 2, 2)
        self.mix = Block(32, 32, 1)
        self.head = nn.Conv2d(32, 1 + BOX_TERMS, 1)
        with torch.no_grad():
            self.head.weight *= 0.1
            self.head.get_parameter("bias").zero_()[0] = -4.0  # few cells hold a car

    def forward(self, fused: Tensor) -> Tensor:
        fine = self.fine(fused.contiguous(memory_format=torch.channels_last))
        coarse = self.down(fine)
        coarse = coarse + self.second(self.first(coarse))
        return self.head(self.mix(self.up(coarse).add_(fine)))


class Network(nn.Module):
    """The three parts that one weights file holds."""

    def __init__(self, fusion: str) -> None:
        super().__init__()
        self.fusion_name = fusion
        self.is_distilled = fusion == "disconet"
        self.encoder = Encoder().to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.fusion = make_fusion(fusion, CHANNELS)
        self.decoder = Decoder().to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def frozen(self) -> Network:
        """Make this network quick to run and impossible to train, and return it."""
        for module in list(self.eval().modules()):
            if isinstance(module, Block):
                module.fold()
        return self.requires_grad_(False)
