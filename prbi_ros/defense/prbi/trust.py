"""The posterior over who lies, and under it the probability that each object exists.

The hidden variables are the set L of liars and, for each object, whether it exists. Everything is
a cost: minus the logarithm of a probability. docs/defenses.md states the model.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from prbi_ros.defense.prbi.members import Member
from prbi_ros.geometry.poses import Array

FIRST_LIAR, NEXT_LIAR, LYING_EGO = 4.5, 2.3, 1.4
"""The prior cost of a set: liars are rare, one makes more likely, and the ego is the least so."""
LIE = 2.5
"""The cost of L lying about a given object, however many of its members take part."""
_ENUMERATED = 8
_DISPUTES = 48
_HALF_LIFE_FRAMES = 60
_CERTAIN = 12.0


@dataclass(frozen=True)
class Dispute:
    """The votes on one object, as what each would cost an honest vehicle were it wrong."""

    votes: Mapping[str, tuple[float, float]]
    """Seeing, and denying."""
    cost: float
    """Of the cheaper explanation in which nobody lies."""
    frame: int


class Disputes:
    """One entry for each object, so that a disagreement counts once however long it lasts."""

    def __init__(self) -> None:
        self._by_track: dict[int, Dispute] = {}

    def record(self, track: int, dispute: Dispute) -> None:
        """Keep the sharpest moment of an object's dispute."""
        old = self._by_track.get(track)
        if old is None or dispute.cost >= old.cost * _faded(old, dispute.frame):
            self._by_track[track] = dispute

    def matrices(self, ids: Sequence[str], frame: int) -> tuple[Array, Array, Array]:
        """Return the costs of seeing and denying, disputes x vehicles, and each one's weight."""
        if not self._by_track:
            return np.empty((0, len(ids))), np.empty((0, len(ids))), np.empty(0)
        ranked = sorted(self._by_track.items(), key=lambda item: -_evidence(item[1], frame))
        self._by_track = {t: d for t, d in ranked[:_DISPUTES] if _evidence(d, frame) > 0.05}
        disputes = self._by_track.values()
        votes = np.array([[d.votes.get(v, (0, 0)) for v in ids] for d in disputes], float)
        votes = votes.reshape(len(disputes), len(ids), 2)
        return votes[..., 0], votes[..., 1], np.array([_faded(d, frame) for d in disputes])


class Posterior:
    """Exact over the `_ENUMERATED` vehicles most in question. The rest are taken at their odds."""

    def __init__(
        self, members: Sequence[Member], ego: int | None, disputes: tuple[Array, Array, Array]
    ) -> None:
        saw, denied, weights = disputes
        blame = np.array([member.blame for member in members])
        if ego is not None:
            blame[ego] -= LYING_EGO
        is_few = len(members) <= _ENUMERATED
        lies = _sets(len(members)) if is_few else _sets_in_question(blame, disputes)
        self._honest_in = honest = 1 - lies
        costs = (_few_priors(len(members)) if is_few else _priors(lies)) - blame @ lies
        if len(weights):
            real, false = (
                votes @ honest + np.minimum(votes @ lies, LIE) for votes in (denied, saw)
            )
            costs -= weights @ np.logaddexp(-real, -false)
        belief = np.exp(costs.min() - costs)
        self._belief = belief / belief.sum()
        self.honest: Array = np.minimum(honest @ self._belief, 1)
        """The probability that each vehicle is honest."""

    def exists(
        self, saw: Array, denied: Array, conceded: Array | float = 0.0, solid: Array | None = None
    ) -> Array:
        """Return each object's probability. Here a liar's word is worth nothing, either way.

        So no vehicle outweighs the chance that it lies, however sure it claims to be. Only
        what is `conceded` counts against an object whoever lies. A `solid` sighting, if honest,
        is of some real thing, so a denial is then wrong whether or not that is a road user.
        """
        honest = self._honest_in
        against, behind = denied @ honest, saw @ honest
        if solid is not None:
            behind += against * (solid @ honest > 0)
        real = np.exp(-against) @ self._belief * np.exp(-conceded)
        false = np.exp(-behind) @ self._belief
        return np.asarray(real / (real + false + 1e-300))


@cache
def _sets(vehicles: int) -> Array:
    """Return vehicles x sets, 1 for a liar."""
    return (np.arange(1 << vehicles) >> np.arange(vehicles)[:, None] & 1).astype(float)


@cache
def _few_priors(vehicles: int) -> Array:
    return _priors(_sets(vehicles))


def _priors(lies: Array) -> Array:
    counts = lies.sum(axis=0)
    return np.asarray(NEXT_LIAR * counts + (FIRST_LIAR - NEXT_LIAR) * (counts > 0))


def _sets_in_question(blame: Array, disputes: tuple[Array, Array, Array]) -> Array:
    """Enumerate the undecided vehicles with the most against them, and add each side of a dispute.

    Every other vehicle is also tried as one more liar, so that no word counts as certain.
    """
    saw, denied, weights = disputes
    minority = np.where((saw.sum(axis=1) < denied.sum(axis=1))[:, None], saw, denied)
    against = np.where(blame > _CERTAIN, -np.inf, blame + weights @ minority)
    chosen, base = np.argsort(-against, kind="stable")[:_ENUMERATED], blame > FIRST_LIAR
    chosen = chosen[against[chosen] > 0]
    base[chosen] = False
    sets = np.tile(base[:, None], 1 << len(chosen))
    sets[chosen] = _sets(len(chosen))
    further = np.hstack([np.eye(len(blame), dtype=bool), (saw > denied).T, (denied > saw).T])
    every = np.hstack([sets, further | (blame > FIRST_LIAR)[:, None]])
    once = {column.tobytes(): i for i, column in enumerate(every.T)}
    return every[:, list(once.values())].astype(float)


def _faded(dispute: Dispute, frame: int) -> float:
    return float(0.5 ** ((frame - dispute.frame) / _HALF_LIFE_FRAMES))


def _evidence(dispute: Dispute, frame: int) -> float:
    return (dispute.cost - LIE) * _faded(dispute, frame)
