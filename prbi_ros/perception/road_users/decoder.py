"""From a fused map to objects. Each cell with evidence weighs up the nearest others."""

from __future__ import annotations

from collections.abc import Mapping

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
        """Return each cell's own terms, with chances in place of logits, and the decoded ones."""
        channels, cells, nearest = inputs["channels"], inputs["places"], inputs["nearest"]
        present = inputs["present"][..., None]

        def around(x: Tensor) -> Tensor:
            return x.index_select(0, nearest.flatten()).view(-1, nearest.shape[1], x.shape[1])

        weight = channels[:, :1] / FULL_WEIGHT
        traits = (channels[:, 1:] / (channels[:, :1] * self.gains)).clamp(0, 1)
        traits = self.lows + self.spans * traits
        car = (1 - traits[:, 1:6].sum(1, keepdim=True)).clamp(min=0)
        own = torch.cat([traits[:, :1], car, traits[:, 1:]], 1)
        others, state = around(own), self.describe(_invariant(own, weight))
        centres = around(cells + own[:, OFFSET]) - cells[:, None]

        relations = _relations(own, others, centres - own[:, None, OFFSET])
        edges = self.own(state)[:, None] + around(state) + self.relate(relations)
        edges, weights = self.weigh(edges.relu()), around(weight) * present
        shares = (edges[..., :3] + around(weight.log()) + (present - 1) * _ABSENT).softmax(1)
        merged = torch.cat(
            [
                (shares[..., :1] * others[..., : KIND.stop]).sum(1),
                (shares[..., 1:2] * centres).sum(1),
                (shares[..., 2:] * others[..., SIZE.start :]).sum(1),
            ],
            1,
        )
        messages = edges[..., 3:].relu() * present
        mass = (weights * (edges[..., :1] - edges[:, :1, :1] + 2).sigmoid()).sum(1)
        evidence = state, (messages * weights).sum(1), messages.amax(1), _invariant(merged, mass)
        verdict = self.judge(torch.cat(evidence, 1))
        kinds = (merged[:, KIND] + 0.01).log() + verdict[:, KIND]
        size = merged[:, SIZE] + 0.1 * verdict[:, KIND.stop :]
        return own, torch.cat([verdict[:, :1], kinds, merged[:, OFFSET], size, merged[:, TURN]], 1)


def _invariant(terms: Tensor, weight: Tensor) -> Tensor:
    """Return what does not change when an object is moved or turned."""
    sureness = (terms[:, TURN].square().sum(1, keepdim=True) + 1e-6).sqrt()
    amounts = 2 * weight.clamp(max=4), (weight + 0.02).log() + 1, 4 * terms[:, :1] - 2
    return torch.cat([*amounts, terms[:, KIND], terms[:, SIZE], 2 * sureness - 1], 1)


def _relations(own: Tensor, others: Tensor, away: Tensor) -> Tensor:
    """Say how each neighbour's box differs from a cell's own, in the frame of the latter."""
    yaw = torch.atan2(*own[:, TURN].detach().flip(1).unbind(1))[:, None] / 2
    dx, dy = away.unbind(2)
    local = torch.stack([dx * yaw.cos() + dy * yaw.sin(), dy * yaw.cos() - dx * yaw.sin()], 2).abs()
    size = own[:, None, SIZE][..., :2].exp() * own.new_tensor(USUAL_SIZE_M[:2])
    alike = [(own[:, None, part] * others[..., part]).sum(2, keepdim=True) for part in (KIND, TURN)]
    grown = 2 * (others[..., SIZE] - own[:, None, SIZE])[..., :2]
    near = local.clamp(max=3), (3 * local / size).clamp(max=4)
    return torch.cat([*near, grown, grown.abs(), *alike], 2)
