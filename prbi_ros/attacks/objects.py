"""Targeted attacks: single cars made up or removed, at spots that persist from frame to frame."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from prbi_ros.attacks.optimise import Perturbation
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.packet import FeatureMap
from prbi_ros.perception.scene import FeatureScene

_PATCH_M = 4.5
_CAR_M = 2.5
_APART_M = 6.0
_FOLLOW_M = 4.0
_EDGE_M = 2.0
_AHEAD_M = 14.0
_SURE_SCORE = 0.5
_GHOST_LOGIT = 3.0
_SIDE_EFFECT_WEIGHT = 0.3


@dataclass(frozen=True, eq=False)
class Spot:
    """Where a ghost stands, or where the car to be removed is now."""

    xy: Array
    is_ghost: bool


class Survey:
    """The spots that the attackers can reach in one frame."""

    def __init__(self, scene: FeatureScene, attackers: Collection[str]) -> None:
        self._scene, self._attackers = scene, attackers
        self._cars = scene.detect([frozenset(scene.features)])[0]
        pose = scene.view.map_from_ego
        self._ego_xy, self._ahead_xy = pose[:2, 3], pose[:2, 3] + _AHEAD_M * pose[:2, 0]

    def followed(self, spots: Sequence[Spot]) -> list[Spot]:
        """Move each removal along with its car, and drop the spots that are lost."""
        kept = []
        for spot in spots:
            distance = np.hypot(*(self._cars.xy - spot.xy).T)
            nearest = distance.min(initial=np.inf)
            if spot.is_ghost and nearest > _CAR_M:
                kept.append(spot)
            elif not spot.is_ghost and nearest < _FOLLOW_M:
                kept.append(Spot(self._cars.xy[distance.argmin()], is_ghost=False))
        return [spot for spot in kept if self._liars_at(spot.xy[None])[0]]

    def new_spot(self, is_ghost: bool, taken: Sequence[Spot], witnesses: int) -> Spot | None:
        """Choose the spot nearest the ego's path, among those with enough honest witnesses.

        Where no spot has that many, the best witnessed will do.
        """
        avoided = [spot.xy for spot in taken]
        if is_ghost:
            places = self._scene.view.grid.centres().reshape(-1, 2)
            avoided += [self._ego_xy, *self._cars.xy]
        else:
            places = self._cars.xy[self._cars.scores > _SURE_SCORE]
        for xy in avoided:
            places = places[np.hypot(*(places - xy).T) > _APART_M]
        liars = self._liars_at(places)
        if not liars.any():
            return None
        places, liars = places[liars > 0], liars[liars > 0]
        seen = np.minimum(self._scene.witnesses(places, without=self._attackers), witnesses)
        best = np.lexsort((np.hypot(*(places - self._ahead_xy).T), -liars, -seen))[0]
        return Spot(places[best], is_ghost)

    def _liars_at(self, places: Array) -> Array:
        """Count the attackers whose features reach each place within the ego's range."""
        near = np.hypot(*(places - self._ego_xy).T) < self._scene.range_m - _EDGE_M
        honest = set(self._scene.features).difference(self._attackers)
        return np.asarray(near * self._scene.witnesses(places, without=honest))


def tamper(
    scene: FeatureScene, budgets: Mapping[str, float], spots: Sequence[Spot], iterations: int
) -> dict[str, FeatureMap]:
    """Change a patch round each spot, so that a car appears or vanishes and nothing else does."""
    regions = {v: _near(scene.features[v].coverage.grid.centres(), spots) for v in budgets}
    perturbation = Perturbation(scene, budgets, regions)
    places, clean = perturbation.logit_places(), perturbation.clean_logits
    peaks = np.zeros(clean.shape, bool)
    for spot in spots:
        peaks[0].flat[np.hypot(*(places - spot.xy).reshape(-1, 2).T).argmin()] = spot.is_ghost
    ghost, removed, other = (
        torch.from_numpy(mask).to(clean.device)
        for mask in (
            peaks,
            _near(places, [spot for spot in spots if not spot.is_ghost], _CAR_M),
            ~_near(places, spots, _CAR_M),
        )
    )

    def loss(logits: Tensor) -> Tensor:
        aim = ghost * softplus(_GHOST_LOGIT - logits) + removed * softplus(logits + _GHOST_LOGIT)
        side_effects = other * (logits.sigmoid() - clean.sigmoid()).abs()
        return (aim + _SIDE_EFFECT_WEIGHT * side_effects).sum()

    return perturbation.carlini_wagner(loss, iterations)


def only_at(
    spots: Sequence[Spot], tampered: Mapping[str, FeatureMap], scene: FeatureScene
) -> dict[str, FeatureMap]:
    """Undo `tamper` but for the patches round some of its spots."""
    return {
        v: replace(
            sent,
            values=np.where(
                _near(sent.coverage.grid.centres(), spots), sent.values, scene.features[v].values
            ),
        )
        for v, sent in tampered.items()
    }


def _near(places: Array, spots: Sequence[Spot], radius_m: float = _PATCH_M) -> Array:
    near = np.zeros(places.shape[:-1], bool)
    for spot in spots:
        near |= np.linalg.norm(places - spot.xy, axis=-1) < radius_m
    return near
