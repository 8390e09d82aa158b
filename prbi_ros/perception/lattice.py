"""What both built-in detectors do alike."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from prbi_ros.geometry.poses import Array
from prbi_ros.perception.fusions import AdditiveFusion
from prbi_ros.perception.model import Aligned, PerceptionModel, View
from prbi_ros.perception.packet import FeatureMap, FeatureSpec
from prbi_ros.perception.sums import corner, summed


class LatticeModel(PerceptionModel):
    """Every sender encodes on the map's lattice, so aligning is a shift by whole cells."""

    def __init__(self, spec: FeatureSpec, fusion: nn.Module, device: torch.device) -> None:
        self.spec, self._fusion, self.device = spec, fusion, device

    def align(self, values: Tensor, sender: FeatureMap, view: View) -> tuple[Tensor, Tensor]:
        left, top = corner(sender.coverage.grid, view.grid)
        spare = view.grid.cells - self.spec.cells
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
        sums = (map(torch.from_numpy, summed(group, view.grid)) for group in groups)
        fused = [self._fusion.of_sums(*each) for each in sums]
        return torch.stack(fused) if len(fused) > 1 else fused[0][None]

    def _mask(self, mask: Array) -> Tensor:
        return torch.from_numpy(mask[None].astype("float32")).to(self.device, non_blocking=True)
