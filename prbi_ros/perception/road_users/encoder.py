"""A sparse U-Net, in which each occupied cell votes for the object that it is part of."""

from __future__ import annotations

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from prbi_ros.geometry.poses import Array
from prbi_ros.perception.road_users.sites import CONTEXT, VOXELS
from prbi_ros.perception.road_users.sparse import Layer, Pairs, regrouped
from prbi_ros.perception.road_users.terms import TERMS, TRACES

_WIDTHS = (32, 48, 64, 80)
"""Channels at each level."""
_DEPTHS = (1, 2, 2, 2)


def tensors(
    inputs: Mapping[str, Array], device: torch.device, dtype: torch.dtype = torch.float32
) -> dict[str, Tensor]:
    """Move a network's inputs to the device, with all but the indices in `dtype`."""
    moved = {name: torch.from_numpy(array).to(device) for name, array in inputs.items()}
    return {name: x.to(dtype) if x.is_floating_point() else x for name, x in moved.items()}


class Encoder(nn.Module):
    """From pillars to the `TERMS` and the `TRACES` of each occupied cell."""

    def __init__(self) -> None:
        super().__init__()
        self.stem = Layer(VOXELS, _WIDTHS[0])
        self.down = nn.ModuleList(
            Layer(4 * _WIDTHS[i] + CONTEXT * (i == 0), _WIDTHS[i + 1]) for i in range(3)
        )
        self.blocks = nn.ModuleList(
            nn.ModuleList(Layer(9 * width, width) for _ in range(depth))
            for width, depth in zip(_WIDTHS, _DEPTHS, strict=True)
        )
        self.up = nn.ModuleList(Layer(_WIDTHS[i + 1], 4 * _WIDTHS[i]) for i in (2, 1))
        self.merge = nn.ModuleList(Layer(9 * _WIDTHS[i], _WIDTHS[i]) for i in (2, 1))
        self.mix = Layer(_WIDTHS[1], TRACES)
        self.head = nn.Linear(TRACES, TERMS)
        with torch.no_grad():
            self.head.weight *= 0.1
            self.head.bias.zero_()[0] = -2.0

    def forward(
        self, inputs: Mapping[str, Tensor], in_pairs: bool = False
    ) -> tuple[Tensor, Tensor]:
        """`in_pairs` is for a frozen encoder that computes in float32 on a CPU."""
        tables = [inputs[f"neighbours_{level}"] for level in range(len(self.blocks))]
        neighbours = [Pairs.of(table) if in_pairs else table for table in tables]
        if in_pairs:
            x = self.stem.of_ones(inputs["ones"], inputs["starts"])
        else:
            x = self.stem(inputs["voxels"])
        skips = []
        for level, blocks in enumerate(self.blocks):
            if level:
                links = inputs[f"children_{level}"], inputs[f"slots_{level}"]
                x = regrouped(x, *links).view(-1, 4 * _WIDTHS[level - 1])
                x = self.down[level - 1](torch.cat([x, inputs["context"]], 1) if level == 1 else x)
            for block in blocks.children():
                x = x + block(x, neighbours[level])
            skips.append(x)
        for level, up, merge in zip((2, 1), self.up, self.merge, strict=True):
            links = inputs[f"slots_{level + 1}"], inputs[f"children_{level + 1}"]
            x = skips[level] + regrouped(up(x).view(-1, _WIDTHS[level]), *links)
            x = x + merge(x, neighbours[level])
        traces = self.mix(x).float()
        return self.head(traces), traces
