"""The five fusions. Each takes members x channels x rows x columns, and the ego's row if any.

coperception always fuses the ego. For a group without it, the members' mean plays its part.
"""

from __future__ import annotations

from itertools import pairwise

import torch
from torch import Tensor, nn

from prbi_ros.perception.checkpoint import Checkpoint
from prbi_ros.perception.coperception.network import SHARED_CHANNELS, convolution, layer

_GRU_ROUNDS = 3
_SCORER_WIDTHS = (2 * SHARED_CHANNELS, 128, 32, 8)


def make_fusion(name: str, weights: Checkpoint) -> nn.Module:
    """Return the fusion of that name."""
    if name == "v2vnet":
        return V2VNet(weights)
    return DiscoNet(weights) if name == "disconet" else Elementwise(name)


class Elementwise(nn.Module):
    """Mean, max or sum. The mean counts a member even where its map does not reach."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self._reduce = getattr(torch, "amax" if name == "max" else name)

    def forward(self, members: Tensor, ego: int | None) -> Tensor:
        return self._reduce(members, dim=0)


class V2VNet(nn.Module):
    """Rounds of a convolutional GRU over the ego's state and the mean of its peers."""

    def __init__(self, weights: Checkpoint) -> None:
        super().__init__()
        gates = 3 * SHARED_CHANNELS
        self.from_input = convolution(
            weights.tensor("convgru.weight_ih_l0", gates, 2 * SHARED_CHANNELS, 3, 3),
            weights.tensor("convgru.bias_ih_l0", gates),
        )
        # The hidden state starts at zero in every round, which leaves only its bias.
        hidden = weights.tensor("convgru.bias_hh_l0", gates)[:, None, None]
        self.from_hidden = nn.Parameter(hidden, requires_grad=False)

    def forward(self, members: Tensor, ego: int | None) -> Tensor:
        state = members.mean(dim=0) if ego is None else members[ego]
        peers = members[[i for i in range(len(members)) if i != ego]]
        message = peers.sum(dim=0) / max(len(peers), 1)
        reset_bias, update_bias, new_bias = self.from_hidden.chunk(3)
        for _ in range(_GRU_ROUNDS):
            reset, update, new = self.from_input(torch.cat([state, message])).chunk(3)
            candidate = torch.tanh(new + torch.sigmoid(reset + reset_bias) * new_bias)
            state = candidate * (1 - torch.sigmoid(update + update_bias))
        return state


class DiscoNet(nn.Module):
    """A sum weighted in each cell by a softmax over how each member pairs with the ego."""

    def __init__(self, weights: Checkpoint) -> None:
        super().__init__()
        conv, norm = "pixel_weighted_fusion.conv1_", "pixel_weighted_fusion.bn1_"
        self.score = nn.Sequential(
            *(
                layer(weights, f"{conv}{i}", f"{norm}{i}", inputs, outputs, (1, 1))
                for i, (inputs, outputs) in enumerate(pairwise(_SCORER_WIDTHS), start=1)
            ),
            layer(weights, f"{conv}4", None, _SCORER_WIDTHS[-1], 1, (1, 1)),
            nn.ReLU(),
        )

    def forward(self, members: Tensor, ego: int | None) -> Tensor:
        query = members.mean(dim=0) if ego is None else members[ego]
        scores = self.score(torch.cat([query.expand_as(members), members], dim=1))
        return (scores.softmax(dim=0) * members).sum(dim=0)
