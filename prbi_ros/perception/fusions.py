"""The five ways to fuse feature maps.

Each takes values (groups x members x channels x rows x columns) and masks (the same, with one
channel). A member counts only where its mask is 1, and its values are zero elsewhere. No member
is special: a group may lack the ego, because the ego may be the liar.
"""

from __future__ import annotations

from abc import abstractmethod

import torch
from torch import Tensor, nn

_ABSENT = 1e4


def _mean(values: Tensor, masks: Tensor) -> Tensor:
    return values.sum(1) / masks.sum(1).clamp(min=1)


def _each(layer: nn.Module, values: Tensor) -> Tensor:
    return layer(values.flatten(0, 1)).unflatten(0, values.shape[:2])


class AdditiveFusion(nn.Module):
    """Reads only the members' sums, so a caller need not stack them."""

    def forward(self, values: Tensor, masks: Tensor) -> Tensor:
        return self.of_sums(values.sum(1), masks.sum(1))

    @abstractmethod
    def of_sums(self, values: Tensor, counts: Tensor) -> Tensor:
        """Fuse, given the sums of the members' values and of their masks."""


class MeanFusion(AdditiveFusion):
    """The mean of the members that cover a cell, so that a distant one dilutes nothing."""

    def of_sums(self, values: Tensor, counts: Tensor) -> Tensor:
        return values / counts.clamp(min=1)


class MaxFusion(nn.Module):
    """The largest value among the members that cover a cell."""

    def forward(self, values: Tensor, masks: Tensor) -> Tensor:
        return (values + (masks - 1) * _ABSENT).amax(1) * masks.amax(1)


class SumFusion(AdditiveFusion):
    """The sum over the members."""

    def of_sums(self, values: Tensor, counts: Tensor) -> Tensor:
        return values


class V2VNetFusion(nn.Module):
    """Message passing with a convolutional GRU (Wang et al., 2020).

    The receiving node starts from the group's mean, where the original starts from the ego.
    """

    ROUNDS = 2

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.from_sender = nn.Conv2d(channels, channels, 3, padding=1)
        self.from_receiver = nn.Conv2d(channels, channels, 1, bias=False)
        self.gates = nn.Conv2d(2 * channels, 2 * channels, 1)
        self.candidate = nn.Conv2d(2 * channels, channels, 3, padding=1)
        nn.init.constant_(self.gates.get_parameter("bias")[:channels], -2.0)  # begin near the mean

    def forward(self, values: Tensor, masks: Tensor) -> Tensor:
        state, sent = _mean(values, masks), _each(self.from_sender, values)
        for _ in range(self.ROUNDS):
            message = _mean(torch.relu(sent + self.from_receiver(state)[:, None]) * masks, masks)
            update, reset = self.gates(torch.cat([message, state], 1)).sigmoid().chunk(2, 1)
            candidate = self.candidate(torch.cat([message, reset * state], 1)).tanh()
            state = state + update * (candidate - state)
        return state


class DiscoNetFusion(nn.Module):
    """A learned weight for each member in each cell (Li et al., 2021).

    Each member is compared with the group's mean, where the original compares it with the ego.
    """

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.from_sender = nn.Conv2d(channels, 2 * channels, 1)
        self.from_receiver = nn.Conv2d(channels, 2 * channels, 1, bias=False)
        self.weigh = nn.Conv2d(2 * channels, 1, 1)

    def forward(self, values: Tensor, masks: Tensor) -> Tensor:
        edges = _each(self.from_sender, values) + self.from_receiver(_mean(values, masks))[:, None]
        weights = (_each(self.weigh, edges.relu()) + (masks - 1) * _ABSENT).softmax(1)
        return (weights * values).sum(1)


def make_fusion(name: str, channels: int) -> nn.Module:
    """Return an untrained fusion by its name in `FUSIONS`."""
    if name == "v2vnet":
        return V2VNetFusion(channels)
    if name == "disconet":
        return DiscoNetFusion(channels)
    return {"mean": MeanFusion, "max": MaxFusion, "sum": SumFusion}[name]()
