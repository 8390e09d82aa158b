"""A PointPillars detector of HEAL or OpenCOOD as a `PerceptionModel`.

Every map that leaves this class is square, indexed [y, x] in a LiDAR's frame with y to the left,
and zero beyond the training's range. Coarser levels are folded into its channels.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import grid_sample, pad, pixel_shuffle, pixel_unshuffle

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Coverage
from prbi_ros.geometry.poses import Array, invert
from prbi_ros.perception.codec import LIMIT_RMS
from prbi_ros.perception.intensity import with_intensity
from prbi_ros.perception.model import Aligned, Decoded, PerceptionModel, View, grid_around
from prbi_ros.perception.opencood.boxes import read_boxes
from prbi_ros.perception.opencood.design import Design
from prbi_ros.perception.opencood.network import Receiver, Sender
from prbi_ros.perception.opencood.scale import feature_rms
from prbi_ros.perception.packet import FeatureMap, FeatureSpec
from prbi_ros.perception.voxels import voxelise

_MARGIN_M = 6.0
"""Decoded beyond the range, so that a box at its edge is as on the whole map."""
_NO_CAR_LOGIT = -30.0
_MOST_CLIPPED = 1e-4


class PillarModel(PerceptionModel):
    """Senders encode in their own frames. The receiver warps, and fuses only within its range."""

    needs_intensity = True

    def __init__(
        self, design: Design, sender: Sender, receiver: Receiver, name: str, device: torch.device
    ) -> None:
        self._design, self.device = design, device
        extent, stride = design.extent, design.layers.stride
        self._shape = extent.shape[0] // stride, extent.shape[1] // stride
        size = sender.narrow.width, max(self._shape), stride * extent.pillar_m
        self.spec = FeatureSpec(name, *size, feature_rms(sender, design), snapped=False, dense=True)
        self._sender, self._receiver = sender.to(device), receiver.to(device)
        self._axes = np.diag([1.0, -1.0 if design.is_mirrored else 1.0, 1.0, 1.0])
        self._in_range = _square(torch.ones(self._shape), self.spec.cells).numpy() > 0
        self._told_of_clipping = False

    def encode(self, points: Array, map_from_lidar: Array) -> FeatureMap:
        points, spec = with_intensity(points), self.spec
        own = points * self._axes.diagonal().astype(np.float32)
        values = _square(self._mirror(self._sender(own, self._design.extent)), spec.cells)
        self._check_clipping(values)
        seen = voxelise(points[:, :3], np.eye(4), spec.cell_m, spec.cells)
        grid = grid_around(map_from_lidar, spec, spec.cells)
        coverage = Coverage(grid, seen.coverage.mask & self._in_range)
        ground_z = float(map_from_lidar[2, 3]) + seen.ground_z
        return FeatureMap(values.cpu().numpy(), coverage, map_from_lidar, ground_z)

    def view(self, map_from_ego: Array, range_m: float, ego_points: Array | None = None) -> View:
        half = math.ceil((range_m + _MARGIN_M) / self.spec.cell_m) + self._receiver.strides[-1] - 1
        return View(grid_around(map_from_ego, self.spec, max(self._window(2 * half))), map_from_ego)

    def align(self, values: Tensor, sender: FeatureMap, view: View) -> tuple[Tensor, Tensor]:
        moved, cells = [], view.grid.cells
        levels = self._receiver.levels(self._mirror(_middle(values, self._shape)))
        places = [self._places(sender, view, stride) for stride in self._receiver.strides]
        is_in_place = np.array_equal(sender.map_from_lidar, view.map_from_ego)
        for level, at in zip(levels, places, strict=True):
            if is_in_place:
                level = _middle(level, at.shape[:2])
            else:
                level = grid_sample(level[None], at[None], align_corners=False)[0]
            moved.append(self._mirror(level))
        mask = self._mirror((places[0].abs() <= 1).all(dim=-1)[None].to(values.dtype))
        return self._folded(moved, cells), _square(mask, cells)

    def fuse(self, groups: Sequence[Sequence[Aligned]]) -> Tensor:
        receiver, fused = self._receiver, []
        widths = [width + bool(receiver.scorers) for width in receiver.backbone.widths]
        for group in groups:
            ego = next((i for i, member in enumerate(group) if member.is_ego), None)
            members = torch.stack([member.values for member in group])
            levels = [receiver.fusion(level, ego) for level in self._unfolded(members, widths)]
            fused.append(self._folded(levels, members.shape[-1]))
        return torch.stack(fused)

    def decode(self, fused: Tensor, view: View) -> Decoded:
        levels = self._unfolded(fused, self._receiver.backbone.widths)
        logits, codes = self._receiver([self._mirror(level) for level in levels])
        return Decoded(_square(self._mirror(logits), view.grid.cells, _NO_CAR_LOGIT), codes)

    def boxes(self, decoded: Decoded, view: View) -> list[Boxes]:
        inner = self._mirror(_middle(decoded.logits, self._window(view.grid.cells)))
        logits, codes = (t.detach().float().cpu().numpy() for t in (inner, decoded.regression))
        found = []
        for group in zip(logits, codes, strict=True):
            boxes = read_boxes(*group, self._design)
            boxes.values[:, [1, 6]] *= self._axes[1, 1]
            found.append(boxes := boxes.transformed(view.map_from_ego))
            boxes.values[:, 2] = boxes.values[:, 5] / 2
        return found

    def _mirror(self, maps: Tensor) -> Tensor:
        """Go from our axes to the network's, or back."""
        return maps.flip(-2) if self._design.is_mirrored else maps

    def _window(self, cells: int) -> tuple[int, int]:
        """Return the rows and columns of the whole map that fit a view, cut at coarsest cells."""
        step = 2 * self._receiver.strides[-1]
        rows, columns = (n - step * max(math.ceil((n - cells) / step), 0) for n in self._shape)
        return rows, columns

    def _places(self, sender: FeatureMap, view: View, stride: int) -> Tensor:
        """Return where each cell of a level lies on the sender's map, from -1 to 1."""
        extent, axes = self._design.extent, self._axes
        sender_from_ego = axes @ invert(sender.map_from_lidar) @ view.map_from_ego @ axes
        y, x = (
            (np.arange(n // stride) + 0.5 - n / stride / 2) * stride * self.spec.cell_m
            for n in self._window(view.grid.cells)
        )
        xy = np.stack(np.meshgrid(x, y), -1) @ sender_from_ego[:2, :2].T + sender_from_ego[:2, 3]
        places = (xy / (extent.reach_x_m, extent.reach_y_m)).clip(-4, 4)
        return torch.from_numpy(places.astype(np.float32)).to(self.device)

    def _folded(self, levels: Sequence[Tensor], cells: int) -> Tensor:
        """Lay each coarse cell's channels out over the fine cells that it spans."""
        parts = [
            pixel_shuffle(pad(level, (0, 0, 0, 0, 0, -len(level) % stride**2)), stride)
            for level, stride in zip(levels[1:], self._receiver.strides[1:], strict=True)
        ]
        return _square(torch.cat([levels[0], *parts]) if parts else levels[0], cells)

    def _unfolded(self, batch: Tensor, widths: Sequence[int]) -> list[Tensor]:
        batch, strides = _middle(batch, self._window(batch.shape[-1])), self._receiver.strides
        sizes = [-(-width // stride**2) for width, stride in zip(widths, strides, strict=True)]
        return [
            pixel_unshuffle(part, stride)[:, :width] if stride > 1 else part
            for part, width, stride in zip(batch.split(sizes, 1), widths, strides, strict=True)
        ]

    def _check_clipping(self, values: Tensor) -> None:
        if self._told_of_clipping:
            return
        limit = LIMIT_RMS * self.spec.rms
        share = float((values > limit).sum()) / values.numel()
        if share > _MOST_CLIPPED:
            self._told_of_clipping = True
            logging.getLogger(__name__).warning(
                "%.2g%% of a sweep's features exceed %.3g, and are clipped on the wire",
                *(100 * share, limit),
            )


def _square(maps: Tensor, cells: int, filler: float = 0.0) -> Tensor:
    rows, columns = ((cells - n) // 2 for n in maps.shape[-2:])
    return pad(maps, (columns, columns, rows, rows), value=filler) if rows or columns else maps


def _middle(maps: Tensor, shape: Sequence[int]) -> Tensor:
    top, left = ((whole - n) // 2 for whole, n in zip(maps.shape[-2:], shape, strict=True))
    return maps[..., top : top + shape[0], left : left + shape[1]]
