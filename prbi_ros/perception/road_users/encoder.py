"""A sparse U-Net, in which each occupied cell votes for the object that it is part of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from prbi_ros.geometry.poses import Array
from prbi_ros.perception.road_users.pillars import CELLS, SIDE, SLABS, VOXELS_PER_PILLAR, Pillars
from prbi_ros.perception.road_users.sparse import Layer, Regroup, Sites
from prbi_ros.perception.road_users.terms import TERMS

_WIDTHS = (32, 48, 64, 80)
"""Channels at 0.5, 1, 2 and 4 m."""
_DEPTHS = (1, 2, 2, 2)
_INPUTS = VOXELS_PER_PILLAR**2 * SLABS
_RIM = 2
_WINDOW = np.mgrid[: 2 * _RIM + 1, : 2 * _RIM + 1].reshape(2, -1)
_CONTEXT = 64


@dataclass(frozen=True, eq=False)
class Inputs:
    """A batch of sweeps, ready for the encoder."""

    voxels: Tensor
    context: Tensor
    """For each cell, the free space and the ground around it, and where the sensor is."""
    neighbours: list[Tensor]
    links: list[tuple[Tensor, Tensor]]
    """Between each level and the next: the children of each site, and each child's slot."""
    cells: Array
    """N x 3: the sweep, column and row of each cell that votes."""

    @classmethod
    def of(cls, sweeps: Sequence[Pillars], device: torch.device, dtype: torch.dtype) -> Inputs:
        """Index the sweeps' pillars at every level."""
        numbers = np.repeat(np.arange(len(sweeps)), [len(sweep.places) for sweep in sweeps])
        places = np.concatenate([sweep.places for sweep in sweeps])
        levels, links = [Sites(np.column_stack([numbers, places]), SIDE)], []
        for _ in _WIDTHS[1:]:
            sites, children, slots = levels[-1].halved()
            levels.append(sites)
            links.append(
                (torch.from_numpy(children).to(device), torch.from_numpy(slots).to(device))
            )
        bits = np.unpackbits(np.concatenate([sweep.voxels for sweep in sweeps]).ravel())
        return cls(
            torch.from_numpy(bits.reshape(-1, _INPUTS)).to(device, dtype),
            torch.from_numpy(_context(sweeps, levels[1].places)).to(device, dtype),
            [torch.from_numpy(level.neighbours()).to(device) for level in levels],
            links,
            levels[1].places,
        )


def _context(sweeps: Sequence[Pillars], cells: Array) -> Array:
    wide, (number, column, row), window = CELLS + 2 * _RIM, cells.T, _WINDOW.shape[1]
    rimmed = np.zeros((2, len(sweeps), wide, wide), bool)
    rimmed[..., _RIM:-_RIM, _RIM:-_RIM] = [[s.free for s in sweeps], [s.ground for s in sweeps]]
    around = ((number * wide + row) * wide + column)[:, None] + (_WINDOW[0] * wide + _WINDOW[1])
    context = np.zeros((len(cells), _CONTEXT), np.float32)
    context[:, :window], context[:, window : 2 * window] = (each.take(around) for each in rimmed)
    sensors = np.array([sweep.sensor for sweep in sweeps])[number]
    ray = column + 0.5 - sensors[:, 0] + 1j * (row + 0.5 - sensors[:, 1])
    reach = np.abs(ray) + 1e-6
    ray, mounting = ray / reach, sensors[:, 2].clip(1, 8)
    sight = [2 * ray.real, 2 * ray.imag, (ray**2).real, (ray**2).imag, reach / 16 - 2]
    sight += (np.log(reach + 1) - 3, np.log(mounting / 2), 4 * mounting / (reach + mounting))
    context[:, -len(sight) :] = np.column_stack(sight)
    return context


class Encoder(nn.Module):
    """From pillars to the `TERMS` of each occupied cell."""

    def __init__(self) -> None:
        super().__init__()
        self.stem = Layer(_INPUTS, _WIDTHS[0])
        self.down = nn.ModuleList(
            Layer(4 * _WIDTHS[i] + _CONTEXT * (i == 0), _WIDTHS[i + 1]) for i in range(3)
        )
        self.blocks = nn.ModuleList(
            nn.ModuleList(Layer(9 * width, width) for _ in range(depth))
            for width, depth in zip(_WIDTHS, _DEPTHS, strict=True)
        )
        self.up = nn.ModuleList(Layer(_WIDTHS[i + 1], 4 * _WIDTHS[i]) for i in (2, 1))
        self.merge = nn.ModuleList(Layer(9 * _WIDTHS[i], _WIDTHS[i]) for i in (2, 1))
        self.mix = Layer(_WIDTHS[1], 96)
        self.head = nn.Linear(96, TERMS)
        with torch.no_grad():
            self.head.weight *= 0.1
            self.head.bias.zero_()[0] = -2.0

    def forward(self, inputs: Inputs) -> Tensor:
        x, skips = self.stem(inputs.voxels), []
        for level, blocks in enumerate(self.blocks):
            if level:
                x = Regroup.apply(x, *inputs.links[level - 1]).view(-1, 4 * x.shape[1])
                x = self.down[level - 1](torch.cat([x, inputs.context], 1) if level == 1 else x)
            for block in blocks.children():
                x = x + block(x, inputs.neighbours[level])
            skips.append(x)
        for level, up, merge in zip((2, 1), self.up, self.merge, strict=True):
            children, slots = inputs.links[level]
            x = skips[level] + Regroup.apply(up(x).view(-1, _WIDTHS[level]), slots, children)
            x = x + merge(x, inputs.neighbours[level])
        return self.head(self.mix(x).float())
