"""A second look at each candidate's voxels and silhouette, to correct its score, class and box."""

from __future__ import annotations

from collections.abc import Mapping

import torch
from torch import Tensor, nn
from torch.nn.functional import embedding, embedding_bag

from prbi_ros.perception.road_users.close_ups import GUESS, HALVES, RAY, SILHOUETTE, SURENESS
from prbi_ros.perception.road_users.pillars import SLABS
from prbi_ros.perception.road_users.terms import KIND, SIZE, TERMS, TRACES

_PLACE = 16
_COLUMN, _POOLED, _OUTLINE, _WIDTH = 48, 96, 128, 192


def _layers(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, outputs))


class Refiner(nn.Module):
    """From close-ups to the `TERMS` of each, in its own frame. Untrained, it changes nothing."""

    def __init__(self) -> None:
        super().__init__()
        self.describe = nn.Linear(_PLACE + SLABS, _COLUMN)
        self.brief = _layers(_COLUMN + GUESS, _POOLED, _COLUMN)
        self.compare = nn.Linear(_COLUMN, _COLUMN, bias=False)
        self.widen = nn.Linear(_COLUMN, _POOLED, bias=False)
        self.outline = nn.Linear(SILHOUETTE + GUESS, _OUTLINE)
        self.gather = nn.Linear(2 * _COLUMN + _POOLED + _OUTLINE + GUESS + TRACES, _WIDTH)
        self.blocks = nn.ModuleList(_layers(_WIDTH, _WIDTH, _WIDTH) for _ in range(2))
        self.head = nn.Linear(_WIDTH, TERMS)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)

    def forward(self, inputs: Mapping[str, Tensor]) -> Tensor:
        guesses = inputs["guesses"]
        pooled = self._of_distinct(inputs) if "distinct" in inputs else self._of_all(inputs)
        outline = self.outline(torch.cat([inputs["silhouettes"], guesses], 1)).relu()
        x = self.gather(torch.cat([*pooled, outline, guesses, inputs["traces"]], 1))
        for block in self.blocks:
            x = x + block(x)
        return _unchanged(guesses) + self.head(x.relu())

    def _of_all(self, inputs: Mapping[str, Tensor]) -> tuple[Tensor, Tensor, Tensor]:
        """Pool each candidate's columns: alone, among the others, and their peaks."""
        alone = self._alone(inputs["places"], inputs["slabs"], inputs["guesses"])
        whole = alone.mean(1)
        brief = self.brief(torch.cat([whole, inputs["guesses"]], 1))
        together = self.compare(alone).add_(brief[:, None]).relu_()
        wide = self.widen(together)
        peaks = wide.max(1).values if self.training else wide.amax(1)  # whose gradient is slow
        return whole, together.mean(1), peaks

    def _of_distinct(self, inputs: Mapping[str, Tensor]) -> tuple[Tensor, Tensor, Tensor]:
        """Do the same where each column comes only once. Half of all are repeats."""
        owners, bags = inputs["owners"], inputs["distinct"]
        alone = self._alone(inputs["places"], inputs["slabs"], inputs["guesses"][owners])[:, 0]
        whole = embedding_bag(bags, alone, mode="sum") / bags.shape[1]
        brief = self.brief(torch.cat([whole, inputs["guesses"]], 1))
        together = self.compare(alone).add_(brief.index_select(0, owners)).relu_()
        peaks = embedding(bags, self.widen(together)).amax(1)
        return whole, embedding_bag(bags, together, mode="sum") / bags.shape[1], peaks

    def _alone(self, places: Tensor, slabs: Tensor, guesses: Tensor) -> Tensor:
        return self.describe(torch.cat([_described(places, guesses), 2 * slabs], 2)).relu_()


def _described(places: Tensor, guesses: Tensor) -> Tensor:
    """Say where each column lies: in the box, against its faces, and along and across the ray."""
    halves, (cos, sin) = guesses[:, None, HALVES], guesses[:, None, RAY].unbind(2)
    x, y = places.unbind(2)
    along, across = x * cos + y * sin, y * cos - x * sin
    (half_length, half_width), radius = halves.unbind(2), (x * x + y * y).sqrt()
    near = x, y, along, across, x - half_length, x + half_length, y - half_width, y + half_width
    close = 4 * along, 4 * across, 4 * across.abs(), 2 * radius
    far = x / half_length, y / half_width, x / 3, y / 3
    # Stacking along the last axis is slow.
    terms = torch.cat([1.5 * torch.stack(near), torch.stack([*close, *far])])
    return terms.clamp(-2.5, 2.5).permute(1, 2, 0)


def _unchanged(guesses: Tensor) -> Tensor:
    """Return the terms that say what the encoder said."""
    score, zero = (guesses[:, :1] / 4 + 0.5).clamp(1e-3, 1 - 1e-3), 0 * guesses[:, :1]
    size = guesses[:, KIND.stop : KIND.stop + SIZE.stop - SIZE.start]
    logits = (score / (1 - score)).log(), (guesses[:, KIND] + 1e-3).log()
    return torch.cat([*logits, zero, zero, size, guesses[:, SURENESS, None] / 2 + 0.5, zero], 1)
