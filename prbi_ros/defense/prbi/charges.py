"""What a panel holds against its members: disagreeing on many cars, or lying about one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from prbi_ros.defense.base import Group
from prbi_ros.defense.prbi.exhibit import Exhibit, Landmark
from prbi_ros.defense.prbi.panel import THRESHOLD, Panel
from prbi_ros.defense.prbi.reference import chance_of
from prbi_ros.defense.prbi.tracks import CONFIDENT, SURE, scores_at
from prbi_ros.geometry.poses import Array

_INSISTENT_SCORE = 0.85
"""A ghost must outweigh its witnesses, so its sender alone mostly shows it this strongly."""
_BYSTANDER_MARGIN = 0.25
"""A member whose claim is this much fainter than the strongest did not make the ghost."""
_FAINT_GHOST, _LOUD_GHOST = 0.65, 0.75
"""The mean of its fused score and its sender's. Honest false boxes are fainter."""
_DENYING_SCORE = 0.35
_CHANCE, _CHANCE_IF_FAINT = 0.01, 0.08
_MAJORITY = 3
_STANDING_MARGIN = 0.15


@dataclass(frozen=True)
class Charge:
    """One accusation."""

    vehicle: str
    reason: str
    chance: float
    """How often an honest vehicle is accused on such grounds."""
    spot: complex | None = None
    """Where it lies about one car; None if it disagrees on many."""
    trial: Group = frozenset()
    """A miss can be honest, so the charge stands only if this group loses the car too."""


def dissents(panel: Panel) -> list[Charge]:
    """Charge the members that disagree with the rest on many cars."""
    return [
        Charge(
            vehicle,
            f"disagrees with the others, with a similarity of {score:.2f}",
            chance_of(score, THRESHOLD),
        )
        for vehicle, score in sorted(panel.agreement.items())
        if score < THRESHOLD
    ]


def lies(panel: Panel, exhibit: Exhibit) -> list[Charge]:
    """Charge who adds a car to the fused output, or hides one, against two witnesses."""
    published = scores_at(panel.spots, exhibit.fused).tolist()
    charges: dict[str, Charge] = {}
    for i, score in enumerate(published):
        landmark = exhibit.landmarks[i] if i < len(exhibit.landmarks) else None
        if score:
            found = _ghost(panel, i, landmark if landmark and landmark.sudden else None, score)
        else:
            found = _removal(panel, i, landmark if landmark and landmark.vanished else None)
        if landmark and found:
            landmark.track.refuted = True
        for charge in found:
            if charge.vehicle not in charges or charge.chance < charges[charge.vehicle].chance:
                charges[charge.vehicle] = charge
    return list(charges.values())


def is_disputed(panel: Panel, exhibit: Exhibit) -> bool:
    """Say whether a member adds or hides a car against the past and at least one witness."""
    marks = slice(len(exhibit.landmarks))
    scores = panel.scores[:, marks]
    sudden = np.array([mark.sudden for mark in exhibit.landmarks], bool)
    vanished = np.array([mark.vanished for mark in exhibit.landmarks], bool)
    denied = (panel.covers[:, marks] & (scores == 0)).any(axis=0)
    adds = (scores >= _INSISTENT_SCORE) & sudden & denied
    hides = panel.surrounds[:, marks] & (scores == 0) & vanished & (scores >= SURE).any(axis=0)
    return bool((adds | hides).any())


def close_doubts(panel: Panel, exhibit: Exhibit) -> None:
    """Accept each car's appearing or vanishing that no member contradicts."""
    for i, landmark in enumerate(exhibit.landmarks):
        track, seen = landmark.track, panel.scores[:, i] > 0
        if landmark.sudden:
            looking = panel.surrounds if seen.sum() > 1 else panel.covers
            denied = (looking[:, i] & ~seen).any()
            track.sudden &= bool(track.refuted or denied or not seen.any())
        elif landmark.vanished:
            track.gone = not seen.any()


def _ghost(panel: Panel, i: int, past: Landmark | None, published: float) -> list[Charge]:
    scores, spot = panel.scores[:, i], complex(panel.spots[i])
    denying, least = panel.surrounds[:, i] & (scores < _DENYING_SCORE), _INSISTENT_SCORE
    if past and denying.any():
        denying |= panel.covers[:, i] & (scores == 0)
        least = max(CONFIDENT, scores.max() - _BYSTANDER_MARGIN, 2 * _FAINT_GHOST - published)
    claiming = scores >= least
    if not _prevail(denying, claiming, past):
        return []
    reason = f"adds a car that others do not see at {_place(spot)}"
    loud = _named(panel, scores >= 2 * _LOUD_GHOST - published)
    return [
        Charge(vehicle, reason, _CHANCE if vehicle in loud else _CHANCE_IF_FAINT, spot)
        for vehicle in _accusable(panel, claiming, denying)
    ]


def _removal(panel: Panel, i: int, past: Landmark | None) -> list[Charge]:
    scores, spot = panel.scores[:, i], complex(panel.spots[i])
    claiming, missing = scores >= (CONFIDENT if past else SURE), scores < _DENYING_SCORE
    denying = missing & panel.surrounds[:, i]
    # Features beside a car can hide it too, and the trial clears whoever merely missed it.
    suspected = missing & panel.touches[:, i] if past else denying
    if not (suspected.any() and _prevail(claiming, denying, past)):
        return []
    reason = f"hides a car that others see at {_place(spot)}"
    return [
        Charge(vehicle, reason, _CHANCE, spot, frozenset([*_named(panel, claiming), vehicle]))
        for vehicle in _accusable(panel, suspected, claiming)
    ]


def _prevail(witnesses: Array, opponents: Array, past: Landmark | None) -> bool:
    """Two liars can bear witness too, so witnesses need a majority or the past on their side."""
    if past is None:
        return bool(witnesses.sum() >= _MAJORITY)
    return bool(witnesses.sum() + past.track.refuted >= max(opponents.sum(), 2))


def _accusable(panel: Panel, suspected: Array, witnesses: Array) -> list[str]:
    """Nobody may accuse a member who agrees with the panel far better than they do."""
    standing = max(panel.agreement[v] for v in _named(panel, witnesses)) + _STANDING_MARGIN
    return [v for v in _named(panel, suspected) if panel.agreement[v] <= standing]


def _named(panel: Panel, chosen: Array) -> list[str]:
    return [panel.members[i] for i in np.flatnonzero(chosen)]


def _place(spot: complex) -> str:
    return f"({spot.real:.0f}, {spot.imag:.0f})"
