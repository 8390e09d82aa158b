"""The messages that tell lies about objects: their features, their coverage and their lists."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from prbi_ros.attacks.config import TARGETS, AttackConfig
from prbi_ros.attacks.false_world import Cloud, drawn_world, false_world, steered
from prbi_ros.attacks.lies import CONFIDENT_SCORE, PATCH_M, Lie, near, places_of
from prbi_ros.attacks.optimise import Perturbation
from prbi_ros.attacks.survey import Survey
from prbi_ros.errors import PrbiError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Coverage
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.listing import with_list
from prbi_ros.perception.packet import FeatureMap
from prbi_ros.perception.scene import FeatureScene

_CAR_M = 2.5
_SAME_M = 1.5
_GHOST_LOGIT = 3.0
_SIDE_EFFECT_WEIGHT = 0.3
_STEERING_FAILED = 0.25
"""With this share of the way left, as in fusions that are not linear, gradients take over."""


class Forger:
    """Makes the features of lies by the method that the settings and the source allow."""

    def __init__(self, config: AttackConfig) -> None:
        self._config, self._edits_clouds = config, config.edits_clouds

    def features(
        self, survey: Survey, budgets: Mapping[str, float], lies: Sequence[Lie], cloud: Cloud
    ) -> dict[str, FeatureMap]:
        """Return the attackers' maps with all the lies in them, and still their true lists."""
        config, scene = self._config, survey.scene
        if (target := self._target(survey, budgets, lies, cloud)) is not None:
            forced = places_of([lie for lie in lies if lie.forced])
            sent, left = steered(scene, budgets, target, places_of(lies), forced)
            if left < _STEERING_FAILED or config.method == "clouds" or config.name == "reshape":
                return sent
            scene = scene.replaced(sent)
        return tamper(scene, budgets, lies, config.iterations)

    def _target(
        self, survey: Survey, budgets: Mapping[str, float], lies: Sequence[Lie], cloud: Cloud
    ) -> Array | None:
        """Return the fused map to steer to, or None where gradients are to make the lie."""
        if survey.scene.model.spec.draws_lists:
            return drawn_world(survey.scene, budgets, lies) if self._config.is_unbounded else None
        if not self._edits_clouds:
            return None
        donors = survey.objects[survey.objects.classes == TARGETS[self._config.target][0]]
        if (target := false_world(survey.scene, budgets, lies, donors.values, cloud)) is None:
            self._do_without_clouds()
        return target

    def _do_without_clouds(self) -> None:
        config = self._config
        problem = (
            f"the attack {config.name} edits the vehicles' clouds, but the source has only their "
            "features, or the model fuses other channels than it sends"
        )
        if config.method == "clouds" or config.name == "reshape":
            raise PrbiError(f"{problem}. If a bag has clouds, add --set source.bag.input=clouds")
        logging.getLogger(__name__).warning("%s; using gradients, within the budget", problem)
        self._edits_clouds = False


def messages(
    survey: Survey, forged: Mapping[str, FeatureMap], lies: Sequence[Lie]
) -> dict[str, FeatureMap]:
    """Keep of forged maps only the patches of these lies, and give each a list that backs them."""
    sent = {}
    for v, false in forged.items():
        own = survey.scene.features[v]
        grid = own.coverage.grid
        patch = near(grid.centres(), places_of(lies), PATCH_M)
        mask = np.where(patch, false.coverage.mask, own.coverage.mask)
        coverage = replace(own.coverage, mask=mask)
        sent[v] = replace(own, values=np.where(patch, false.values, own.values), coverage=coverage)
        if own.listed is not None:
            listed = own.listed.transformed(grid.map_from_grid())
            sent[v] = with_list(sent[v], _backing(listed, own, coverage, survey, lies))
    return sent


def _backing(
    listed: Boxes, own: FeatureMap, claimed: Coverage, survey: Survey, lies: Sequence[Lie]
) -> Boxes:
    """Edit a true list. It gains the objects in newly claimed cells, which it would else deny."""
    others = survey.objects
    gained = claimed.covers(others.xy) & ~own.coverage.covers(others.xy)
    others = others[gained & ~near(others.xy, listed.xy, _SAME_M)]
    hidden = Boxes.join([lie.true for lie in lies if lie.hides]).xy
    false = Boxes.join([lie.false for lie in lies])
    false = replace(false, scores=np.full(len(false), CONFIDENT_SCORE))[claimed.covers(false.xy)]
    added = Boxes.join([others[~near(others.xy, hidden, _SAME_M)], false])
    added.values[:, 2] -= own.ground_z
    return Boxes.join([listed[~near(listed.xy, hidden, _SAME_M)], added])


def tamper(
    scene: FeatureScene, budgets: Mapping[str, float], lies: Sequence[Lie], iterations: int
) -> dict[str, FeatureMap]:
    """Optimise a patch round each lie, so that objects appear or vanish and nothing else does."""
    places = places_of(lies)
    regions = {v: near(scene.features[v].coverage.grid.centres(), places, PATCH_M) for v in budgets}
    perturbation = Perturbation(scene, budgets, regions)
    cells, clean = perturbation.logit_places(), perturbation.clean_logits
    peaks: Array = np.zeros(clean.shape, bool)
    false = Boxes.join([lie.false for lie in lies]).xy
    for xy in false:
        peaks[0].flat[np.hypot(*(cells - xy).reshape(-1, 2).T).argmin()] = True
    hidden = near(cells, Boxes.join([lie.true for lie in lies if lie.hides]).xy, _CAR_M)
    hidden &= ~near(cells, false, _SAME_M)  # or a short slide would erase the car
    kept = Boxes.join([lie.true for lie in lies if not lie.hides]).xy
    ghost, removed, other = (
        torch.from_numpy(mask).to(clean.device)
        for mask in (peaks, hidden, ~near(cells, places, _CAR_M) | near(cells, kept, 1.0))
    )

    def loss(logits: Tensor) -> Tensor:
        aim = ghost * softplus(_GHOST_LOGIT - logits) + removed * softplus(logits + _GHOST_LOGIT)
        side_effects = other * (logits.sigmoid() - clean.sigmoid()).abs()
        return (aim + _SIDE_EFFECT_WEIGHT * side_effects).sum()

    return perturbation.carlini_wagner(loss, iterations)
