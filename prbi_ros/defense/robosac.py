"""The baseline `robosac` (Li et al., ICCV 2023): draw peers until a subset agrees with the ego."""

from __future__ import annotations

import math

from prbi_ros.defense.base import Frame, Group
from prbi_ros.defense.config import RobosacConfig
from prbi_ros.defense.consensus import EgoConsensus
from prbi_ros.geometry.matching import jaccard

_SUCCESS = 0.99


def draws_needed(peers: int, attackers: int, size: int) -> int:
    """Return how many random subsets hold an all-honest one with a probability of 0.99."""
    honest = math.comb(peers - attackers, size) / math.comb(peers, size)
    return 1 if honest == 1 else math.ceil(math.log(1 - _SUCCESS) / math.log1p(-honest))


class Robosac(EgoConsensus):
    """Stops at the first subset that passes, so only the first draw can share a batch."""

    def __init__(self, config: RobosacConfig, seed: int = 0) -> None:
        super().__init__(seed)
        self._config = config

    def _search(self, frame: Frame, ego: Group, peers: list[str]) -> tuple[Group, int]:
        sizes = self._sizes(len(peers))
        for count, size in enumerate(sizes, start=1):
            subset = frozenset(self._shuffled(peers)[:size])
            reference, boxes = frame.detect([ego, ego | subset])
            if jaccard(boxes, reference, self._config.match_iou) >= self._config.threshold:
                return subset, count
        return frozenset(), len(sizes)

    def _sizes(self, peers: int) -> list[int]:
        """Return the size of each draw that this frame may make.

        An unknown ratio is probed: assume no attacker, then one more, each with an equal budget.
        """
        ratio, budget = self._config.attacker_ratio, self._config.max_draws
        if ratio >= 0:
            return _largest_affordable(peers, round(ratio * peers), budget)
        share = max(budget // peers, 1)
        probes = [_largest_affordable(peers, attackers, share) for attackers in range(peers)]
        return [size for probe in probes for size in probe][:budget]


def _largest_affordable(peers: int, attackers: int, budget: int) -> list[int]:
    """Plan the draws of the largest subset that the budget is likely to find."""
    for size in range(peers - attackers, 0, -1):
        draws = draws_needed(peers, attackers, size)
        if draws <= budget or size == 1:
            return [size] * min(draws, budget)
    return []
