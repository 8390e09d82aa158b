"""A complete plug-in model that needs no training: cars are low, car-sized clusters of points.

prbi evaluate --model examples/own_model.py:make_model --frames 20
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from scipy import ndimage, special
from torch import Tensor
from torch.nn import functional

from prbi_ros import (
    Aligned,
    Boxes,
    Coverage,
    Decoded,
    FeatureMap,
    FeatureSpec,
    Grid,
    ModelConfig,
    PerceptionModel,
    View,
    transform_points,
)

CELL_M, CELLS = 0.25, 256
BANDS_M = ((0.4, 1.6), (2.3, 4.0))  # the heights of a car's body, and of what is taller than a car
TURNS = np.radians(np.arange(0, 90, 3))
AXES = np.array([[[np.cos(t), -np.sin(t)], [np.sin(t), np.cos(t)]] for t in TURNS])


class ClusterModel(PerceptionModel):
    """Each vehicle sends where it saw something low, and where something tall."""

    def __init__(self) -> None:
        self.spec = FeatureSpec("clusters-1", len(BANDS_M), CELLS, CELL_M, rms=0.125)
        self.device = torch.device("cpu")

    def encode(self, points: np.ndarray, map_from_lidar: np.ndarray) -> FeatureMap:
        grid = Grid.snapped(map_from_lidar[:2, 3], CELL_M, CELLS)
        placed = transform_points(map_from_lidar, points[np.isfinite(points).all(axis=1)])
        ground_z = float(np.quantile(placed[:, 2], 0.1)) if len(placed) else map_from_lidar[2, 3]
        cells, height = np.floor(grid.to_cells(placed[:, :2])), placed[:, 2] - ground_z
        inside = ((cells >= 0) & (cells < CELLS)).all(axis=1)
        values = np.zeros((len(BANDS_M), CELLS, CELLS), np.float32)
        for band, (low, high) in zip(values, BANDS_M, strict=True):
            column, row = cells[inside & (height > low) & (height < high)].astype(int).T
            band[row, column] = 1
        returns = np.zeros((CELLS, CELLS), bool)
        returns[tuple(cells[inside].astype(int).T[::-1])] = True
        # Claim only a metre around each return, or the defense expects cars behind walls.
        coverage = Coverage(grid, ndimage.maximum_filter(returns, 9))
        return FeatureMap(values, coverage, map_from_lidar, ground_z)

    def align(self, values: Tensor, sender: FeatureMap, view: View) -> tuple[Tensor, Tensor]:
        # `sender.values` is not used here: an attack needs the gradient of `values`.
        centres = view.grid.centres()
        mask = torch.from_numpy(sender.coverage.covers(centres))[None].float()
        cells = sender.coverage.grid.to_cells(centres).clip(0, CELLS - 1).astype(int)
        return values[:, cells[..., 1], cells[..., 0]] * mask, mask

    def fuse(self, groups: Sequence[Sequence[Aligned]]) -> Tensor:
        return torch.stack([torch.stack([m.values for m in group]).amax(0) for group in groups])

    def decode(self, fused: Tensor, view: View) -> Decoded:
        low, tall = fused[:, :1], functional.avg_pool2d(fused[:, 1:], 3, 1, 1)
        logits = 8 * (low - 4 * tall) - 4
        return Decoded(logits, regression=logits[:, :0])

    def boxes(self, decoded: Decoded, view: View) -> list[Boxes]:
        return [_clusters(logits[0].detach().numpy(), view.grid) for logits in decoded.logits]


def _clusters(logits: np.ndarray, grid: Grid) -> Boxes:
    """Put the tightest rectangle around each cluster, and keep those of a car's size."""
    names = ndimage.label(ndimage.maximum_filter(logits > 0, 3))[0] * (logits > 0)
    rows, scores = [], []
    for row, column in ndimage.value_indices(names, ignore_value=0).values():
        turned = grid.to_map(np.column_stack([column, row]) + 0.5) @ AXES
        low, high = turned.min(axis=1), turned.max(axis=1)
        best = (high - low).prod(axis=1).argmin()
        size = high[best] - low[best]
        if 3.0 < size.max() < 6.0 and 1.2 < size.min() < 2.8:
            x, y = AXES[best] @ (low[best] + high[best]) / 2
            yaw = TURNS[best] + size.argmax() * np.pi / 2
            rows.append([x, y, 0.8, size.max(), size.min(), 1.6, yaw])
            scores.append(special.expit(logits[row, column].sum() / 100))
    return Boxes.of(rows, scores)


def make_model(config: ModelConfig) -> PerceptionModel:
    """The factory that `--model` names. A real model would read `config.fusion` and `.device`."""
    return ClusterModel()
