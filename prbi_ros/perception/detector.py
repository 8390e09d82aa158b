"""The built-in detector of cars as a `PerceptionModel`."""

from __future__ import annotations

from contextlib import nullcontext
from functools import partial
from pathlib import Path

import torch
from torch import Tensor

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.config import ModelConfig
from prbi_ros.perception.devices import bfloat16_if_quick
from prbi_ros.perception.head import read_boxes
from prbi_ros.perception.lattice import LatticeModel
from prbi_ros.perception.model import Decoded, PerceptionModel, View
from prbi_ros.perception.network import CELL_M, CELLS, CHANNELS, Network, occupancy
from prbi_ros.perception.packet import FeatureMap, FeatureSpec
from prbi_ros.perception.road_users.detector import RoadUserDetector
from prbi_ros.perception.shipped import CARS, model_path, weights_file
from prbi_ros.perception.storage import load_network, model_id
from prbi_ros.perception.voxels import Voxels, voxelise


class Detector(LatticeModel):
    """Finds cars within 32 m of each sender."""

    def __init__(
        self, network: Network, model_id: str, device: torch.device, bfloat16: bool = False
    ) -> None:
        super().__init__(FeatureSpec(model_id, CHANNELS, CELLS, CELL_M), network.fusion, device)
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

    def decode(self, fused: Tensor, view: View) -> Decoded:
        with self._precision():
            output = self._network.decoder(fused).float()
        return Decoded(output[:, :1], output[:, 1:])

    def boxes(self, decoded: Decoded, view: View) -> list[Boxes]:
        logits, terms = (t.detach().cpu().numpy() for t in (decoded.logits, decoded.regression))
        return [read_boxes(logits[i, 0], terms[i], view.grid) for i in range(len(logits))]


def load_detector(path: Path, config: ModelConfig, device: torch.device) -> PerceptionModel:
    """Load one file of either built-in detector's weights."""
    network = load_network(path)
    if network.fusion_name != config.fusion:
        raise PrbiError(
            f"{path} holds {network.fusion_name} fusion, not {config.fusion}; "
            f"set the fusion to {network.fusion_name}"
        )
    rest = model_id(network), device, config.precision == "bfloat16"
    if isinstance(network, Network):
        return Detector(network, *rest)
    cars = weights_file(model_path(CARS), "mean"), ModelConfig(path=CARS), device
    return RoadUserDetector(network, *rest, partial(load_detector, *cars))
