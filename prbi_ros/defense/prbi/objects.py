"""Weighs the votes on each object, and says which objects to publish."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from prbi_ros.defense.base import Status, Support
from prbi_ros.defense.prbi.association import overlapping
from prbi_ros.defense.prbi.consensus import sideslips
from prbi_ros.defense.prbi.past import Past
from prbi_ros.defense.prbi.trust import Posterior
from prbi_ros.defense.prbi.votes import CLEAR, Votes
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array

_REJECTED = 0.1
"""Below this probability an object is false. One word against another stays above it."""
_SURE = 4.6
"""The cost of a sighting with a score of 0.8. Of such boxes, one in 400 is false."""
_STEADY = 2.0
"""People and riders seldom reach `_SURE`, so a lasting sighting of this cost can dispute too."""
_SETTLED, _LIKELY = 0.01, 0.6
"""Between these probabilities an object is in doubt, and below the second it ranks lower."""
_DISSENT = 0.4
"""A box so many lengths from the others, from a vehicle so sure of it, puts it in dispute."""
_SKID_M_S, _SKID_HITS = 1.5, 4
"""The past contradicts a lone witness whose long object moves sideways faster than this."""
_LASTING_SKIDS = 4
"""After so many such frames the object is out of place, until a second vehicle sees it there."""
_VAGUE_M = 0.5
"""An object whose place is known no better than this ranks lower."""
_UNKNOWN_M = 4.0
"""And one that is vaguer than this is not published."""
_QUORUM, _HEARSAY_SCORE, _HEARSAY_CUT = 3, 0.6, 0.75
"""An object that neither the ego nor a quorum has seen loses most of its score above this."""
_OVERLAP = (0.6, 0.6)
"""Of two boxes this far inside each other, only the better is published.

But a person or a rider, whom nobody can deny there, hides no vehicle."""


@dataclass(frozen=True, eq=False)
class Verified:
    """One row for each track."""

    boxes: Boxes
    rank: Array
    """What doubt leaves of each score."""
    hearsay: Array
    """Objects that rest on so few peers that all of them might be lying."""
    shown: Array
    rejected: Array
    refuted: Array
    """Held to be false, even if the ego's word keeps it in the output."""
    disputed: Array
    probability: Array
    seeing: Array
    denying: Array
    skids: Array

    def ranked(self, boxes: Boxes) -> Boxes:
        """Lower the scores by doubt. No score that peers can claim outranks the ego's sure ones."""
        excess = np.maximum(boxes.scores - _HEARSAY_SCORE, 0) * self.hearsay
        return replace(boxes, scores=(boxes.scores - _HEARSAY_CUT * excess) * self.rank)

    def rows(self, ranked: Boxes, near: Array) -> tuple[Array, Array]:
        """Return the `near` objects to publish, best first, and those that are rejected."""
        (shown,) = (near & self.shown).nonzero()
        shown = shown[np.argsort(-ranked.scores[shown], kind="stable")]
        boxes = ranked[shown]
        small = boxes.are_small()
        hides = overlapping(boxes, boxes, boxes.centres(), _OVERLAP) & (small[:, None] | ~small)
        hidden = np.tril(hides, -1).any(axis=1)
        return shown[~hidden], (near & self.rejected).nonzero()[0]

    def support(self, rows: Array, ids: tuple[str, ...]) -> list[Support]:
        """Return the evidence on some objects."""
        columns = (self.rejected, self.disputed, self.probability, self.seeing, self.denying)
        supports = []
        for rejected, disputed, probability, saw, denied in zip(
            *(column[rows].tolist() for column in columns), strict=True
        ):
            seen_by, denied_by = frozenset(compress(ids, saw)), frozenset(compress(ids, denied))
            status = _BY_WITNESSES[min(len(seen_by), 2)]
            status = Status.REJECTED if rejected else Status.DISPUTED if disputed else status
            supports.append(Support(status, probability, seen_by, denied_by))
        return supports


_BY_WITNESSES = (Status.PREDICTED, Status.SEEN_BY_ONE, Status.CONFIRMED)


def _plainest(denied: Array, credible: Array) -> Array:
    """Keep a quorum of each object's denials. What hides it from one tends to hide it from all."""
    if denied.shape[1] <= _QUORUM:
        return denied
    least = np.sort(denied * credible, axis=1)[:, -_QUORUM, None]
    return np.asarray(denied * (denied >= least))


def _skids(past: Past) -> Array:
    """Mark the tracks that move sideways. In a turn the velocity lags, as the past's shape does."""
    tracks, shapes = past.tracker.tracks, past.notes.shapes
    before = np.arctan2(shapes[:, 1], shapes[:, 0]) / 2
    slips = np.minimum(np.abs(sideslips(tracks)), np.abs(sideslips(tracks, before)))
    most = _SKID_M_S + 2 * np.sqrt(tracks.motion.vv[:, 1])
    return np.asarray((slips > most) & (tracks.hits > _SKID_HITS))


def verify(
    past: Past, votes: Votes, posterior: Posterior, credible: Array, ego: int | None
) -> Verified:
    """Weigh the votes of this frame and of the past, under the posterior over who lies."""
    tracks, notes = past.tracker.tracks, past.notes
    saw, denied = votes.saw + notes.saw, votes.denied + notes.denied
    probability = posterior.exists(saw, _plainest(denied, credible))
    refuted = probability < _REJECTED
    seeing, denying = (votes.saw > 0) & credible, (votes.denied > CLEAR / 2) & credible
    # What the ego sees plainly, and never denied, it would publish alone.
    own = False if ego is None else (seeing & (votes.saw > CLEAR) & (denied < CLEAR / 2))[:, ego]
    rejected = refuted & ~own

    # One look against another is common among honest vehicles. It is a dispute if it lasts, or,
    # unless a quorum has rejected the object, if it leaves it in doubt or comes again.
    sure, plain = (votes.saw > _SURE) & credible, (votes.denied > CLEAR) & credible
    again = (plain & (notes.denied > CLEAR * 0.7)).sum(axis=1) >= seeing.sum(axis=1)
    lasts = np.minimum(*(firm @ credible for firm in notes.firm())) > CLEAR
    in_doubt = (probability > _SETTLED) & (probability < _LIKELY)
    is_close = ~rejected | (plain.sum(axis=1) < _QUORUM)
    disputed = sure.any(axis=1) & plain.any(axis=1) & (((in_doubt | again) & is_close) | lasts)
    steady = (np.minimum(votes.saw, notes.saw) > _STEADY) & credible
    opposed = (denying.any(axis=1) & in_doubt & ~rejected) | (again & is_close)
    disputed |= tracks.boxes.are_small() & steady.any(axis=1) & opposed
    dissenters = ((votes.dissent > _DISSENT) & sure).sum(axis=1)
    is_outvoted = (dissenters == 1) & (sure.sum(axis=1) >= _QUORUM)
    disputed |= (dissenters > 0) & ~is_outvoted & (tracks.hits > 1)
    skids = _skids(past) & (sure.sum(axis=1) == 1)
    skidded = (notes.skids + skids) * (seeing.sum(axis=1) < 2)
    disputed |= (skids | (skidded >= _LASTING_SKIDS) & seeing.any(axis=1)) & ~rejected

    boxes, shown = past.tracker.report()
    rank = np.minimum(probability / _LIKELY, 1) ** 1.6 * (_LIKELY + (1 - _LIKELY) * probability)
    sightings = (saw > CLEAR / 2) & credible
    hearsay = sightings.sum(axis=1) < _QUORUM
    if ego is not None:
        hearsay &= ~sightings[:, ego]
    rank = np.where(
        tracks.unseen_s, rank, rank / (1 + (tracks.motion.place_variance / _VAGUE_M**2) ** 2 / 4)
    )
    shown &= tracks.motion.place_variance < _UNKNOWN_M**2
    return Verified(
        boxes,
        rank,
        hearsay,
        shown & ~rejected,
        rejected & (tracks.unseen_s == 0),
        refuted,
        disputed | (refuted & own),
        probability,
        seeing,
        denying,
        skidded,
    )
