"""From a cloud to a map of pillars, in NumPy and plain torch."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor, nn

from prbi_ros.geometry.poses import Array
from prbi_ros.perception.checkpoint import Checkpoint
from prbi_ros.perception.opencood.blocks import EPSILON
from prbi_ros.perception.opencood.design import Extent

_OWN_BODY_X_M = (-1.95, 2.95)
_OWN_BODY_Y_M = 1.1
_INPUTS = 10


def gathered(points: Array, extent: Extent) -> tuple[Array, Array, Array, Array]:
    """Sort N x 4 points in the network's axes into pillars.

    Return the ten inputs and the pillar of each point that is kept, and each pillar's cell and
    number of points. Training shuffles a cloud before it fills them. So do we, always alike.
    """
    points = points[np.random.default_rng(0).permutation(len(points))]
    points = points[(np.abs(points) < 1e6).all(axis=1)]
    rows, columns = extent.shape
    corner = np.array([-extent.reach_x_m, -extent.reach_y_m, extent.low_m])
    pillar_m = np.array([extent.pillar_m, extent.pillar_m, extent.high_m - extent.low_m])
    low, size, first_centre = np.array([corner, pillar_m, corner + pillar_m / 2], np.float32)
    at = np.floor((points[:, :3] - low) / size)
    x, y = points[:, 0], points[:, 1]
    is_own = (x >= _OWN_BODY_X_M[0]) & (x <= _OWN_BODY_X_M[1]) & (np.abs(y) <= _OWN_BODY_Y_M)
    inside = ((at >= 0) & (at < (columns, rows, 1))).all(axis=1) & ~is_own
    points, at = points[inside], at[inside]

    flat = at[:, 1].astype(np.int64) * columns + at[:, 0].astype(np.int64)
    order = np.argsort(flat, kind="stable")
    cells, starts, counts = np.unique(flat[order], return_index=True, return_counts=True)
    opened = np.argsort(np.argsort(order[starts])) < extent.most_pillars
    slot = np.arange(len(order)) - np.repeat(starts, counts)
    kept = order[(slot < extent.most_points) & np.repeat(opened, counts)]
    cells, counts = cells[opened], np.minimum(counts[opened], extent.most_points)

    xyz, pillar = points[kept, :3], np.repeat(np.arange(len(cells)), counts)
    means = np.column_stack([np.bincount(pillar, axis) for axis in xyz.T]) / counts[:, None]
    from_centre = xyz - (at[kept] * size + first_centre)
    inputs = np.column_stack([points[kept], xyz - means[pillar], from_centre])
    return inputs.astype(np.float32), pillar, cells, counts


class Pillars(nn.Module):
    """One linear layer on each point, and the maximum over each pillar."""

    def __init__(self, weights: Checkpoint, name: str, width: int) -> None:
        super().__init__()
        weight = weights.tensor(f"{name}.pfn_layers.0.linear.weight", width, _INPUTS)
        mean, scale, shift = weights.norm(f"{name}.pfn_layers.0.norm", width, EPSILON)
        self.weight = nn.Parameter(weight.T * scale, requires_grad=False)
        self.bias = nn.Parameter(shift - mean * scale, requires_grad=False)

    def forward(self, points: Array, extent: Extent) -> Tensor:
        """Return 1 x channels x rows x columns."""
        inputs, pillar, cells, counts = (
            torch.from_numpy(part).to(self.bias.device) for part in gathered(points, extent)
        )
        each = torch.addmm(self.bias, inputs, self.weight)
        # A pillar's empty slots went through the layer as zeros in training, and count too.
        least = self.bias.relu() * (counts < extent.most_points)[:, None]
        rows, columns = extent.shape
        canvas = self.bias.new_zeros(rows * columns, len(self.bias))
        canvas[cells] = least.scatter_reduce(0, pillar[:, None].expand_as(each), each, "amax")
        return canvas.view(1, rows, columns, -1).permute(0, 3, 1, 2)
