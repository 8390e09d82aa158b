"""Weighs the votes on each object, and says which objects to publish."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress

import numpy as np

from prbi_ros.defense.base import Group, Status, Support
from prbi_ros.defense.prbi import doubts, notes
from prbi_ros.defense.prbi.displaced import displaced
from prbi_ros.defense.prbi.overlaps import settle
from prbi_ros.defense.prbi.past import Past
from prbi_ros.defense.prbi.trust import Posterior
from prbi_ros.defense.prbi.votes import Votes
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops
from prbi_ros.tracking.tracker import Tracks

_REJECTED = 0.1
"""Below this probability an object is false. One word against another stays above it."""
_VACANT = 0.6
"""So much of the looks at its empty place counts against an object that the ego does not back.

Those of its backers count whoever lies, since a liar is likelier to invent an object than to
reveal one that it hid and that nobody else saw."""
_FORESIGHT = 1.0
"""So do the others', up to this: to hide an object before it appears, a liar must foresee it.

A lost person is too grave an error for a peer to decide so. Of those only the ego's looks count."""
_STEADYING = 0.6
"""The share of the running mean in a score. One look's is noisy, and a list has few levels."""
_VAGUE_M = 0.5
"""An object whose place is known no better than this ranks lower."""
_UNKNOWN_M = 4.0
"""And one that is vaguer than this is not published."""
_HEARSAY_SCORE, _HEARSAY_CUT = 0.6, 0.75
"""An object that neither the ego nor a quorum sees now loses most of its score above this."""
_BY_WITNESSES = (Status.PREDICTED, Status.SEEN_BY_ONE, Status.CONFIRMED)


@dataclass(slots=True, eq=False)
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

    def ranked(self, boxes: Boxes) -> Boxes:
        """Lower the scores by doubt. No score that peers can claim outranks the ego's sure ones."""
        return _ranked(boxes, self.rank, self.hearsay)

    def rows(self, ranked: Boxes, near: Array) -> tuple[Array, Array]:
        """Return the `near` objects to publish, best first, and those that are rejected."""
        shown = (near & self.shown).nonzero()[0]
        order = shown[(-ranked.scores[shown]).argsort(kind="stable")]
        return order, (near & self.rejected).nonzero()[0]

    def support(self, rows: loops.Rows, ids: tuple[str, ...]) -> list[Support]:
        """Return the evidence on some objects."""
        rejected: loops.Marks = self.rejected
        disputed: loops.Marks = self.disputed
        probability: loops.Floats = self.probability
        seen_by, denied_by = (_groups(marks, rows, ids) for marks in (self.seeing, self.denying))
        supports = []
        for k in range(len(rows)):
            row = rows[k]
            status = _BY_WITNESSES[min(len(seen_by[k]), 2)]
            if rejected[row] or disputed[row]:
                status = Status.REJECTED if rejected[row] else Status.DISPUTED
            supports.append(Support(status, float(probability[row]), seen_by[k], denied_by[k]))
        return supports


def _groups(marks: Array, rows: Array, ids: tuple[str, ...]) -> list[Group]:
    """Return the marked vehicles of each row. Most rows are like an earlier one."""
    text, width = marks.take(rows, 0).tobytes(), marks.shape[1]
    keys = [text[start : start + width] for start in range(0, len(text), width)]
    groups = {key: frozenset(compress(ids, key)) for key in set(keys)}
    return [groups[key] for key in keys]


def _ranked(boxes: Boxes, ranks: loops.Floats, hearsay: loops.Marks) -> Boxes:
    scores: loops.Floats = boxes.scores.copy()
    for row in range(len(scores)):
        excess = max(scores[row] - _HEARSAY_SCORE, 0) * hearsay[row]
        scores[row] = (scores[row] - _HEARSAY_CUT * excess) * ranks[row]
    return Boxes(boxes.values, np.asarray(scores), boxes.ids, boxes.velocities, boxes.classes)


def _plainest(denied: loops.Table, credible: loops.Marks) -> Array:
    """Keep a quorum of each object's denials. What hides it from one tends to hide it from all."""
    kept: loops.Table = np.zeros((len(denied), len(credible)))
    for row in range(len(denied)):
        for v in range(len(credible)):
            if denied[row, v]:
                plainer: float = 0
                for other in range(len(credible)):
                    plainer += credible[other] != 0 and denied[row, other] > denied[row, v]
                kept[row, v] = denied[row, v] if plainer < doubts.QUORUM else 0
    return np.asarray(kept)


def _with_vacancy(
    backing: loops.MarkTable,
    denied: Array,
    vacant: loops.Table,
    recanted: loops.Floats,
    small: loops.Marks,
    ego: loops.Index,
) -> tuple[Array, Array]:
    """Return what counts whoever lies, and the denials with the others' earlier looks.

    Those count while only one peer backs the object.
    """
    conceded: loops.Floats = np.zeros(len(backing))
    against: loops.Table = denied.copy()
    for row in range(len(backing)):
        if ego < 0 or not backing[row, ego]:
            backers: float = 0
            emptiest: float = 0
            for v in range(backing.shape[1]):
                backers += backing[row, v]
            for v in range(backing.shape[1] if backers < 2 else 0):
                if not backing[row, v]:
                    against[row, v] += _VACANT * vacant[row, v]
                    if v == ego or not small[row]:
                        emptiest = max(emptiest, vacant[row, v])
            conceded[row] = _VACANT * recanted[row] + min(_VACANT * emptiest, _FORESIGHT)
    return np.asarray(conceded), np.asarray(against)


def verify(past: Past, votes: Votes, posterior: Posterior, credible: Array, ego: int) -> Verified:
    """Weigh the votes of this frame and of the past, under the posterior over who lies.

    `ego` is -1 unless that is credible.
    """
    tracks, clear = past.tracker.tracks, notes.CLEAR
    saw, denied = votes.saw + past.notes.saw, votes.standing + past.notes.denied
    # One faint box in passing bears nothing out for good.
    backing = (votes.saw > 0) | (past.notes.saw > doubts.STEADY)
    recanted, small = past.notes.recanted(backing), tracks.boxes.are_small()
    conceded, against = _with_vacancy(backing, denied, past.notes.vacant, recanted, small, ego)
    # A false person stands on a post or a bin, which strict coverage leaves out too.
    solid = votes.saw * small[:, None] if votes.is_strict else None
    probability = posterior.exists(saw, _plainest(against, credible), conceded, solid)
    seeing, denying = (votes.saw > 0) & credible, (votes.standing > clear / 2) & credible
    moved = displaced(past, votes, probability, seeing, ego)
    probability *= 1 - moved
    refuted = probability < _REJECTED
    # What the ego sees plainly, and never denied, it would publish alone.
    rejected = refuted
    if ego >= 0 and np.count_nonzero(refuted):
        rejected = refuted & ((votes.saw[:, ego] <= clear) | (denied[:, ego] >= clear / 2))
    disputed = doubts.disputes(past, votes, credible, probability, rejected, ego)
    disputed |= doubts.out_of_nothing(votes.saw, credible, recanted, probability)
    for row in (moved > doubts.LIKELY).nonzero()[0]:
        disputed[row] |= votes.saw[row].max() > doubts.SURE

    boxes, shown = past.tracker.report()
    _steady(boxes.scores, past.notes.scores, tracks)
    rank, hearsay = _ranks(tracks, probability, votes.saw, credible, ego)
    shown &= (tracks.motion.place_variance < _UNKNOWN_M**2) & ~rejected
    ranked = _ranked(boxes, rank, hearsay)
    hidden, clashing = settle(ranked, shown, votes.saw * credible, past.notes.saw, ego)
    return Verified(
        boxes,
        rank,
        hearsay,
        shown & ~hidden,
        rejected & (tracks.unseen_s == 0),
        refuted,
        disputed | clashing | (refuted & ~rejected),
        probability,
        seeing,
        denying,
    )


def _steady(scores: loops.Floats, usual: loops.Floats, tracks: Tracks) -> None:
    """Draw the scores of the objects that are seen again towards their running means."""
    unseen_s: loops.Floats = tracks.unseen_s
    hits: loops.Rows = tracks.hits
    for row in range(len(scores)):
        if unseen_s[row] == 0 and hits[row] > 1:
            scores[row] += (usual[row] - scores[row]) * _STEADYING


def _ranks(
    tracks: Tracks,
    probability: loops.Floats,
    saw: loops.Table,
    credible: loops.Marks,
    ego: loops.Index,
) -> tuple[Array, Array]:
    """Return what doubt leaves of each score, and mark what rests on a few peers alone."""
    unseen_s: loops.Floats = tracks.unseen_s
    variances: loops.Floats = tracks.motion.place_variance
    ranks: loops.Floats = np.empty(len(saw))
    hearsay: loops.Marks = np.empty(len(saw), bool)
    likely, quorum = doubts.LIKELY, doubts.QUORUM
    for row in range(len(saw)):
        chance = probability[row]
        ranks[row] = min(chance / likely, 1) ** 1.6 * (likely + (1 - likely) * chance)
        if unseen_s[row] == 0:
            ranks[row] /= 1 + (variances[row] / _VAGUE_M**2) ** 2 / 4
        sightings: float = 0
        for v in range(len(credible)):
            if credible[v] and saw[row, v] > notes.CLEAR / 2:
                sightings += quorum if v == ego else 1
        hearsay[row] = sightings < quorum
    return np.asarray(ranks), np.asarray(hearsay)
