"""What both built-in detectors do alike."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from prbi_ros.geometry.poses import Array
from prbi_ros.perception.fusions import AdditiveFusion
from prbi_ros.perception.model import Aligned, PerceptionModel, View
from prbi_ros.perception.packet import FeatureMap, FeatureSpec


class LatticeModel(PerceptionModel):
    """Every sender encodes on the map's lattice, so aligning is a shift by whole cells."""

    def __init__(self, spec: FeatureSpec, fusion: nn.Module, device: torch.device) -> None:
        self.spec, self._fusion, self.device = spec, fusion, device

    def align(self, values: Tensor, sender: FeatureMap, view: View) -> tuple[Tensor, Tensor]:
        (left, top), spare = self._corner(sender, view), view.grid.cells - self.spec.cells
        margins = left, spare - left, top, spare - top
        return pad(values, margins), pad(self._mask(sender.fused_mask), margins)

    def fuse(self, groups: Sequence[Sequence[Aligned]]) -> Tensor:
        fused = []
        for group in groups:
            values = torch.stack([member.values for member in group])
            masks = torch.stack([member.mask for member in group])
            fused.append(self._fusion(values[None], masks[None]))
        return torch.cat(fused)

    def fuse_unaligned(self, groups: Sequence[Sequence[FeatureMap]], view: View) -> Tensor | None:
        """A sum needs no shifted copy of each member. A GPU had better keep those, though."""
        if not isinstance(self._fusion, AdditiveFusion) or self.device.type != "cpu":
            return None
        size, cells = view.grid.cells, self.spec.cells
        fused = []
        for group in groups:
            # Laid out like a sender's values, since adding across layouts is slow.
            values = np.zeros_like(group[0].values, shape=(self.spec.channels, size, size))
            counts = np.zeros((1, size, size), np.float32)
            for sender in group:
                left, top = self._corner(sender, view)
                here = np.s_[..., max(top, 0) : top + cells, max(left, 0) : left + cells]
                there = np.s_[..., max(-top, 0) : size - top, max(-left, 0) : size - left]
                values[here] += sender.values[there]
                counts[here] += sender.fused_mask[there]
            fused.append(self._fusion.of_sums(torch.from_numpy(values), torch.from_numpy(counts)))
        return torch.stack(fused) if len(fused) > 1 else fused[0][None]

    def _corner(self, sender: FeatureMap, view: View) -> list[int]:
        """Return the view's column and row at which a sender's grid starts, or just misses it."""
        grid, size, cells = sender.coverage.grid, view.grid.cells, self.spec.cells
        return [
            min(max(round(offset / self.spec.cell_m) + (size - cells) // 2, -cells), size)
            for offset in (grid.x - view.grid.x, grid.y - view.grid.y)
        ]

    def _mask(self, mask: Array) -> Tensor:
        return torch.from_numpy(mask[None].astype("float32")).to(self.device, non_blocking=True)
