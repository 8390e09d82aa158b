"""The baseline `pasac` (Hu et al., CP-Guard, AAAI 2025): halve the peers until each half agrees."""

from __future__ import annotations

import numpy as np

from prbi_ros.defense.base import Frame, Group
from prbi_ros.defense.config import PasacConfig
from prbi_ros.defense.consensus import EgoConsensus
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.matching import iou_matrix


def consistency(ego: Boxes, fused: Boxes) -> float:
    """CP-Guard's score for one class, sum(p q) / (sum(p) + sum(q)), from 0 to 0.5.

    The published p and q are segmentation maps. Here each box paints its score on its footprint.
    """
    ego_area, fused_area = (b.values[:, 3] * b.values[:, 4] for b in (ego, fused))
    mass = ego.scores @ ego_area + fused.scores @ fused_area
    if not mass:
        return 0.5
    iou = iou_matrix(ego, fused)
    shared = iou / (1 + iou) * np.add.outer(ego_area, fused_area)
    return float(ego.scores @ shared @ fused.scores / mass)


class Pasac(EgoConsensus):
    """Each level of the recursion is one batch."""

    def __init__(self, config: PasacConfig, seed: int = 0) -> None:
        super().__init__(seed)
        self._config = config

    def _search(self, frame: Frame, ego: Group, peers: list[str]) -> tuple[Group, int]:
        accepted: list[str] = []
        checks = 0
        level = _halves(self._shuffled(peers))
        while level:
            reference, *found = frame.detect([ego, *(ego.union(half) for half in level)])
            checks += len(level)
            deeper = []
            for half, boxes in zip(level, found, strict=True):
                if consistency(reference, boxes) > self._config.threshold:
                    accepted += half
                elif len(half) > 1:
                    deeper += _halves(half)
            level = deeper
        return frozenset(accepted), checks


def _halves(peers: list[str]) -> list[list[str]]:
    middle = len(peers) // 2
    return [half for half in (peers[:middle], peers[middle:]) if half]
