"""Untargeted attacks: they push every score to the opposite of what the honest fleet gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from prbi_ros.attacks.optimise import Perturbation
from prbi_ros.geometry.grid import Coverage
from prbi_ros.perception.packet import FeatureMap
from prbi_ros.perception.scene import FeatureScene

_CAR_LOGIT = -1.0
_CONFIDENCE = 5.0  # C&W's kappa
_CAR_WEIGHT = 10.0  # cells with a car are few


def flood(
    name: str,
    scene: FeatureScene,
    budgets: Mapping[str, float],
    iterations: int,
    rng: np.random.Generator,
) -> dict[str, FeatureMap]:
    """Return what the attackers send under one of `FLOODS`."""
    if name == "coverage":
        scene = scene.replaced({v: _blind_spots(scene, v, budgets) for v in budgets})
    perturbation = Perturbation(scene, budgets)
    is_car = perturbation.clean_logits > _CAR_LOGIT
    truth, weight = torch.where(is_car, 1.0, -1.0), torch.where(is_car, _CAR_WEIGHT, 1.0)

    def inverted_cross_entropy(logits: Tensor) -> Tensor:
        return (weight * softplus(truth * logits)).mean()

    def hinge(logits: Tensor) -> Tensor:
        return (weight * (truth * logits + _CONFIDENCE).relu()).mean()

    if name == "cw":
        return perturbation.carlini_wagner(hinge, iterations)
    return perturbation.signed_descent(
        inverted_cross_entropy, iterations, None if name == "bim" else rng
    )


def _blind_spots(scene: FeatureScene, attacker: str, attackers: Mapping[str, float]) -> FeatureMap:
    """Claim to see exactly what no honest vehicle sees, where none can contradict the lie."""
    own = scene.features[attacker]
    grid = own.coverage.grid
    blind = scene.witnesses(grid.centres(), without=attackers) == 0
    return replace(own, values=own.values * blind, coverage=Coverage(grid, blind))
