"""The built-in detector as a `PerceptionModel`."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import torch
from torch import Tensor
from torch.nn.functional import pad

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.config import ModelConfig
from prbi_ros.perception.devices import bfloat16_if_quick
from prbi_ros.perception.head import read_boxes
from prbi_ros.perception.model import Aligned, Decoded, PerceptionModel, View
from prbi_ros.perception.network import CELL_M, CELLS, CHANNELS, Network, occupancy
from prbi_ros.perception.packet import FeatureMap, FeatureSpec
from prbi_ros.perception.storage import load_weights, model_id
from prbi_ros.perception.voxels import Voxels, voxelise


class Detector(PerceptionModel):
    """Every sender encodes on the map's lattice, so aligning is a shift by whole cells."""

    def __init__(
        self, network: Network, model_id: str, device: torch.device, bfloat16: bool = False
    ) -> None:
        self.spec = FeatureSpec(model_id, CHANNELS, CELLS, CELL_M)
        self.device = device
        self._network = network.frozen().to(device)
        self._precision = partial(bfloat16_if_quick, device) if bfloat16 else nullcontext

    def encode(self, points: Array, map_from_lidar: Array) -> FeatureMap:
        voxels = voxelise(points, map_from_lidar, CELL_M, CELLS)
        return self._listed(self.encode_voxels(voxels, map_from_lidar), points)

    def encode_voxels(self, voxels: Voxels, map_from_lidar: Array) -> FeatureMap:
        """Run the encoder: the half of `encode` that follows `voxelise`."""
        occupied = occupancy(voxels.slabs[None]).to(self.device)
        with self._precision():
            values = self._network.encoder(occupied, self._mask(voxels.coverage.mask))[0]
        return FeatureMap(values.cpu().numpy(), voxels.coverage, map_from_lidar, voxels.ground_z)

    def align(self, values: Tensor, sender: FeatureMap, view: View) -> tuple[Tensor, Tensor]:
        grid, size = sender.coverage.grid, view.grid.cells
        left, top = (
            min(max(round(offset / CELL_M) + (size - CELLS) // 2, -CELLS), size)
            for offset in (grid.x - view.grid.x, grid.y - view.grid.y)
        )
        margins = left, size - CELLS - left, top, size - CELLS - top
        return pad(values, margins), pad(self._mask(sender.coverage.mask), margins)

    def fuse(self, groups: Sequence[Sequence[Aligned]]) -> Tensor:
        fused = []
        for group in groups:
            values = torch.stack([member.values for member in group])
            masks = torch.stack([member.mask for member in group])
            fused.append(self._network.fusion(values[None], masks[None]))
        return torch.cat(fused)

    def decode(self, fused: Tensor, view: View) -> Decoded:
        with self._precision():
            output = self._network.decoder(fused).float()
        return Decoded(output[:, :1], output[:, 1:])

    def boxes(self, decoded: Decoded, view: View) -> list[Boxes]:
        logits, terms = (t.detach().cpu().numpy() for t in (decoded.logits, decoded.regression))
        return [read_boxes(logits[i, 0], terms[i], view.grid) for i in range(len(logits))]

    def _mask(self, mask: Array) -> Tensor:
        return torch.from_numpy(mask[None].astype("float32")).to(self.device, non_blocking=True)


def load_detector(path: Path, config: ModelConfig, device: torch.device) -> PerceptionModel:
    """Load one file of the built-in detector's weights."""
    network = load_weights(path)
    if network.fusion_name != config.fusion:
        raise PrbiError(
            f"{path} holds {network.fusion_name} fusion, not {config.fusion}; "
            f"set the fusion to {network.fusion_name}"
        )
    return Detector(network, model_id(network), device, config.precision == "bfloat16")
