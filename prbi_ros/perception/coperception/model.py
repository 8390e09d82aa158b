"""A coperception detector as a `PerceptionModel`.

Every map that leaves this class is indexed [y, x] in a LiDAR's frame, like any other model's.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import affine_grid, grid_sample

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Coverage, Grid
from prbi_ros.geometry.poses import Array, invert, yaw_of
from prbi_ros.perception.coperception.grids import REACH_M, occupancy, read_boxes
from prbi_ros.perception.coperception.network import Decoder, Encoder
from prbi_ros.perception.model import Aligned, Decoded, PerceptionModel, View
from prbi_ros.perception.packet import FeatureMap, FeatureSpec
from prbi_ros.perception.plane import fit_road
from prbi_ros.perception.voxels import voxelise

_CELLS = 32
_CELL_M = 2 * REACH_M / _CELLS


class CoperceptionModel(PerceptionModel):
    """Senders encode in their own frames. The decoder also reads the ego's unfused layers."""

    needs_ego_points = True

    def __init__(
        self,
        encoder: Encoder,
        fusion: nn.Module,
        decoder: Decoder,
        model_id: str,
        device: torch.device,
    ) -> None:
        self.spec = FeatureSpec(
            model_id, encoder.channels, _CELLS, _CELL_M, encoder.rms, snapped=False, dense=True
        )
        self.device = device
        self._encoder, self._fusion = encoder.to(device), fusion.to(device)
        self._decoder = decoder.to(device)

    def encode(self, points: Array, map_from_lidar: Array) -> FeatureMap:
        voxels, road_z_m = self._voxelise(points)
        values = self._encoder.shared(voxels)[0].flip(-1).cpu().numpy()
        coverage = Coverage(_grid(map_from_lidar), _observed(points))
        return FeatureMap(values, coverage, map_from_lidar, float(map_from_lidar[2, 3]) + road_z_m)

    def view(self, map_from_ego: Array, range_m: float, ego_points: Array | None = None) -> View:
        if ego_points is None:
            raise PrbiError("a coperception model decodes with the ego's own cloud, and has none")
        skips = self._encoder.skips(self._voxelise(ego_points)[0])
        return View(_grid(map_from_ego), map_from_ego, skips)

    def align(self, values: Tensor, sender: FeatureMap, view: View) -> tuple[Tensor, Tensor]:
        sender_from_ego = invert(sender.map_from_lidar) @ view.map_from_ego
        warp = values.new_tensor(sender_from_ego[:2, [0, 1, 3]] / (1, 1, REACH_M))
        # coperception fuses the whole map, whatever its sender saw.
        maps = torch.cat([self._encoder.expand(values), torch.ones_like(values[:1])])[None]
        samples = affine_grid(warp[None], list(maps.shape), align_corners=False)
        moved = grid_sample(maps, samples, align_corners=False)[0]
        return moved[:-1], (moved[-1:].detach() > 0).to(values.dtype)

    def fuse(self, groups: Sequence[Sequence[Aligned]]) -> Tensor:
        fused = []
        for group in groups:
            ego = next((i for i, member in enumerate(group) if member.is_ego), None)
            # coperception fuses on maps that are half a turn from ours, and its GRU can tell.
            members = torch.stack([member.values for member in group]).flip(-2, -1)
            fused.append(self._fusion(members, ego).flip(-2, -1))
        return torch.stack(fused)

    def decode(self, fused: Tensor, view: View) -> Decoded:
        logits, codes = self._decoder(fused.flip(-1), view.local)
        return Decoded(logits.flip(-1), codes.flip(-1))

    def boxes(self, decoded: Decoded, view: View) -> list[Boxes]:
        logits, codes = (t.detach().cpu().numpy() for t in (decoded.logits, decoded.regression))
        found = [read_boxes(*group) for group in zip(logits, codes, strict=True)]
        on_road = view.map_from_ego.copy()
        on_road[2] = (0, 0, 1, 0)
        return [boxes.transformed(on_road) for boxes in found]

    def _voxelise(self, points: Array) -> tuple[Tensor, float]:
        points = np.asarray(points, np.float32).reshape(-1, 3)
        points = points[(np.abs(points) < REACH_M).all(axis=1)]
        road_z_m = fit_road(*points.T)[0]
        return torch.from_numpy(occupancy(points, road_z_m))[None].to(self.device), road_z_m


def _observed(points: Array) -> Array:
    """Return the cells that the LiDAR saw most of. A car's shadow is finer than a cell."""
    halves = voxelise(np.reshape(points, (-1, 3)), np.eye(4), _CELL_M / 2, 2 * _CELLS).coverage.mask
    return np.asarray(halves.reshape(_CELLS, 2, _CELLS, 2).mean(axis=(1, 3)) > 0.5)


def _grid(map_from_lidar: Array) -> Grid:
    x, y = map_from_lidar[:2, 3].tolist()
    return Grid(x, y, yaw_of(map_from_lidar), _CELL_M, _CELLS)
