"""The four fusions. Each takes members x channels x rows x columns, and the ego's row if any.

Upstream always fuses the ego. In a group without it, the members' mean is the query.
"""

from __future__ import annotations

import math

import torch
from torch import Tensor, nn

from prbi_ros.perception.checkpoint import Checkpoint
from prbi_ros.perception.opencood.blocks import TORCH_EPSILON, Chain

_SCORER_WIDTHS = (128, 32, 8)
_ABSENT = -1e4


def make_fusion(name: str, weights: Checkpoint, width: int) -> nn.Module:
    """Return the fusion of that name."""
    if name == "disconet":
        return DiscoNet(weights, width)
    return {"max": Max, "attention": Attention, "pyramid": Scored}[name]()


def _query(members: Tensor, ego: int | None) -> Tensor:
    return members.mean(dim=0) if ego is None else members[ego]


def _weighted(members: Tensor, scores: Tensor) -> Tensor:
    return (scores.softmax(dim=0) * members).sum(dim=0)


class Max(nn.Module):
    """The largest value, as in F-Cooper."""

    def forward(self, members: Tensor, ego: int | None) -> Tensor:
        return members.amax(dim=0)


class Attention(nn.Module):
    """Weights by the scaled dot product with the query, as in AttFuse."""

    def forward(self, members: Tensor, ego: int | None) -> Tensor:
        alike = (members * _query(members, ego)).sum(dim=1, keepdim=True)
        return _weighted(members, alike / math.sqrt(members.shape[1]))


class DiscoNet(nn.Module):
    """Weights by a small network on each member beside the query."""

    def __init__(self, weights: Checkpoint, width: int) -> None:
        super().__init__()
        name, self.score = "fusion_net.pixel_weight_layer", Chain(weights, 2 * width)
        for i, outputs in enumerate(_SCORER_WIDTHS, start=1):
            self.score.conv(f"{name}.conv1_{i}", outputs, 1, 1, f"{name}.bn1_{i}", TORCH_EPSILON)
            self.score.relu()
        self.score.conv(f"{name}.conv1_4", 1, 1).relu()

    def forward(self, members: Tensor, ego: int | None) -> Tensor:
        pairs = torch.cat([members, _query(members, ego).expand_as(members)], dim=1)
        return _weighted(members, self.score(pairs))


class Scored(nn.Module):
    """One level of Pyramid fusion. The last channel is a score, and zero beyond a member's map."""

    def forward(self, members: Tensor, ego: int | None) -> Tensor:
        scores = members[:, -1:]
        return _weighted(members[:, :-1], scores.masked_fill(scores == 0, _ABSENT))
