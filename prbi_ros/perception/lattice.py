"""What both built-in detectors do alike."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from prbi_ros.geometry.poses import Array
from prbi_ros.perception.model import Aligned, PerceptionModel, View
from prbi_ros.perception.packet import FeatureMap, FeatureSpec


class LatticeModel(PerceptionModel):
    """Every sender encodes on the map's lattice, so aligning is a shift by whole cells."""

    def __init__(self, spec: FeatureSpec, fusion: nn.Module, device: torch.device) -> None:
        self.spec, self._fusion, self.device = spec, fusion, device

    def align(self, values: Tensor, sender: FeatureMap, view: View) -> tuple[Tensor, Tensor]:
        grid, size, cells = sender.coverage.grid, view.grid.cells, self.spec.cells
        left, top = (
            min(max(round(offset / self.spec.cell_m) + (size - cells) // 2, -cells), size)
            for offset in (grid.x - view.grid.x, grid.y - view.grid.y)
        )
        margins = left, size - cells - left, top, size - cells - top
        return pad(values, margins), pad(self._mask(sender.fused_mask), margins)

    def fuse(self, groups: Sequence[Sequence[Aligned]]) -> Tensor:
        fused = []
        for group in groups:
            values = torch.stack([member.values for member in group])
            masks = torch.stack([member.mask for member in group])
            fused.append(self._fusion(values[None], masks[None]))
        return torch.cat(fused)

    def _mask(self, mask: Array) -> Tensor:
        return torch.from_numpy(mask[None].astype("float32")).to(self.device, non_blocking=True)
