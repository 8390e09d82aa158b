"""From a fused map to objects. Each cell with evidence weighs up the nearest others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn

from prbi_ros.geometry.poses import Array
from prbi_ros.perception.road_users.encoder import tensors
from prbi_ros.perception.road_users.sites import decoder_inputs
from prbi_ros.perception.road_users.terms import KIND, OFFSET, SIZE, TURN, USUAL_SIZE_M
from prbi_ros.perception.road_users.votes import FULL_WEIGHT, TRAIT_GAINS, TRAIT_LOWS, TRAIT_SPANS

_WIDTH, _MESSAGE = 32, 16
_TRAITS, _RELATIONS = 13, 10
_ABSENT = 1e4


def _layers(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, _WIDTH), nn.ReLU(), nn.Linear(_WIDTH, outputs))


class Decoder(nn.Module):
    """Reads fused maps of any size, and nothing else."""

    lows: Tensor
    spans: Tensor
    gains: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.describe = _layers(_TRAITS, _WIDTH)
        self.own, self.relate = nn.Linear(_WIDTH, _WIDTH), nn.Linear(_RELATIONS, _WIDTH)
        self.weigh = _layers(_WIDTH, 3 + _MESSAGE)
        self.judge = nn.Sequential(
            nn.Linear(_WIDTH + 2 * _MESSAGE + _TRAITS, 2 * _WIDTH),
            nn.ReLU(),
            _layers(2 * _WIDTH, KIND.stop + 3),
        )
        for name, values in ("lows", TRAIT_LOWS), ("spans", TRAIT_SPANS), ("gains", TRAIT_GAINS):
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32))

    def read(self, fused: Tensor) -> tuple[Array, Tensor, Tensor]:
        """Return the cells with evidence (N x 3: map, column, row), and both sets of terms."""
        inputs, sites = decoder_inputs(fused[:, 0].detach().cpu().numpy())
        number, column, row = torch.from_numpy(sites).to(fused.device).T
        channels = {"channels": fused[number, :, row, column]}
        own, decoded = self(tensors(inputs, fused.device) | channels)
        return sites, own, decoded

    def forward(self, inputs: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Return each cell's own terms, with chances in place of logits, and the decoded ones.

        In here the cells are the last axis, since broadcasting along a short one is slow.
        """
        channels, cells, nearest = inputs["channels"].T, inputs["places"].T, inputs["nearest"].T
        present = inputs["present"].T.contiguous()

        weight = channels[:1] / FULL_WEIGHT
        traits = (channels[1:] / (channels[:1] * self.gains[:, None])).clamp(0, 1)
        traits = self.lows[:, None] + self.spans[:, None] * traits
        car = (1 - traits[1:6].sum(0, keepdim=True)).clamp(min=0)
        own = torch.cat([traits[:1], car, traits[1:]])
        state = _through(self.describe, _invariant(own, weight))
        parts = own, state, cells + own[OFFSET], weight, weight.log()
        others, states, centres, weights, log_weights = _around(parts, nearest)
        centres, weights = centres - cells[:, None], weights * present

        relations = _relations(own, others, centres - own[OFFSET, None])
        edges = _through(self.relate, relations.flatten(1)).view_as(states)
        edges = (edges + states + _through(self.own, state)[:, None]).relu()
        edges = _through(self.weigh, edges.flatten(1)).view(3 + _MESSAGE, *nearest.shape)
        shares = (edges[:3] + (log_weights + (present - 1) * _ABSENT)).softmax(1)
        said = others[: KIND.stop], centres, others[SIZE.start :]
        merged = torch.cat([(shares[i] * terms).sum(1) for i, terms in enumerate(said)])
        messages = edges[3:].relu() * present
        mass = (weights * (edges[:1] - edges[:1, :1] + 2).sigmoid()).sum(1)
        evidence = state, (messages * weights).sum(1), messages.amax(1), _invariant(merged, mass)
        verdict = _through(self.judge, torch.cat(evidence))
        kinds = (merged[KIND] + 0.01).log() + verdict[KIND]
        size = merged[SIZE] + 0.1 * verdict[KIND.stop :]
        return own.T, torch.cat([verdict[:1], kinds, merged[OFFSET], size, merged[TURN]]).T


def _through(layers: nn.Module, x: Tensor) -> Tensor:
    """Apply a layer, or a sequence of them, to the columns of `x`."""
    if isinstance(layers, nn.Linear):
        return torch.addmm(layers.bias[:, None], layers.weight, x)
    if not isinstance(layers, nn.Sequential):
        return layers(x)
    for layer in layers:
        x = _through(layer, x)
    return x


def _around(parts: Sequence[Tensor], nearest: Tensor) -> tuple[Tensor, ...]:
    """Return each part as terms x neighbours x cells."""
    rows = torch.cat(list(parts)).T.contiguous().index_select(0, nearest.flatten())
    terms = rows.T.contiguous().view(rows.shape[1], *nearest.shape)
    return terms.split([part.shape[0] for part in parts])


def _invariant(terms: Tensor, weight: Tensor) -> Tensor:
    """Return what does not change when an object is moved or turned."""
    sureness = (terms[TURN].square().sum(0, keepdim=True) + 1e-6).sqrt()
    amounts = 2 * weight.clamp(max=4), (weight + 0.02).log() + 1, 4 * terms[:1] - 2
    return torch.cat([*amounts, terms[KIND], terms[SIZE], 2 * sureness - 1])


def _relations(own: Tensor, others: Tensor, away: Tensor) -> Tensor:
    """Say how each neighbour's box differs from a cell's own, in the frame of the latter."""
    yaw = torch.atan2(*own[TURN].detach().flip(0).unbind()) / 2
    (dx, dy), cos, sin = away.unbind(), yaw.cos(), yaw.sin()
    local = torch.stack([dx * cos + dy * sin, dy * cos - dx * sin]).abs()
    own = own[:, None]
    size = own[SIZE][:2].exp() * own.new_tensor(USUAL_SIZE_M[:2])[:, None, None]
    alike = [(own[part] * others[part]).sum(0, keepdim=True) for part in (KIND, TURN)]
    grown = 2 * (others[SIZE][:2] - own[SIZE][:2])
    near = local.clamp(max=3), (3 * local / size).clamp(max=4)
    return torch.cat([*near, grown, grown.abs(), *alike])
