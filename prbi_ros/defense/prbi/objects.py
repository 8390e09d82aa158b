"""Takes each vehicle's vote on each object, and says which objects to publish."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from prbi_ros.defense.base import Status, Support
from prbi_ros.defense.prbi.association import overlapping
from prbi_ros.defense.prbi.consensus import agree
from prbi_ros.defense.prbi.members import Member
from prbi_ros.defense.prbi.notes import PLAIN_DENIAL, Notes, sighting_costs
from prbi_ros.defense.prbi.past import Past
from prbi_ros.defense.prbi.sight import Sight
from prbi_ros.defense.prbi.trust import LIE, Dispute, Disputes, Posterior
from prbi_ros.defense.prbi.views import Placed
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array

_REJECTED = 0.1
"""Below this probability an object is false. One word against another stays above it."""
_CLEAR = 3.0
"""The cost of a vote that honest vehicles get wrong once in twenty times."""
_SURE = 4.6
"""The cost of a sighting with a score of 0.8. Of such boxes, one in 400 is false."""
_SETTLED, _LIKELY = 0.01, 0.6
_DISSENT = 0.4
"""A box so many lengths from the others, from a vehicle so sure of it, puts it in dispute."""
_VAGUE_M = 0.5
"""An object whose place is known no better than this ranks half as high, and is hardly denied."""
_QUORUM, _HEARSAY_SCORE, _HEARSAY_CUT = 3, 0.6, 0.75
_UNKNOWN_M = 4.0
_LATELY_S, _TOUCHING = 0.25, (0.87, 1.15)


@dataclass(frozen=True, eq=False)
class Votes:
    """Tracks x the past's vehicles: what each vote of this frame would cost were it wrong."""

    saw: Array
    denied: Array
    dissent: Array
    shapes: Array

    @property
    def contested(self) -> Array:
        """Mark the objects that one vehicle sees and another denies."""
        return np.asarray(self.saw.any(axis=1) & (self.denied > _CLEAR / 2).any(axis=1))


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

    def ranked(self, boxes: Boxes) -> Boxes:
        """Lower the scores by doubt. No score that peers can claim outranks the ego's sure ones."""
        excess = np.maximum(boxes.scores - _HEARSAY_SCORE, 0) * self.hearsay
        return replace(boxes, scores=(boxes.scores - _HEARSAY_CUT * excess) * self.rank)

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


def take_votes(
    past: Past,
    placed: Placed,
    sight: Sight,
    rows: Array,
    seen_empty: Array,
    members: list[Member],
    voters: Array,
    credit: Array,
    offset_variances: Array,
) -> Votes:
    """Update the tracks from the vehicles with `credit`, and let all `voters` vote on them.

    `rows` gives each box's object, new ones too, and `seen_empty` who lately saw its place empty.
    """
    views, known, present = placed.views, len(past.tracker.tracks), len(members)
    table = np.full((max(known, rows.max(initial=-1) + 1), present), -1)
    (boxes,) = ((rows >= 0) & voters[views.owners]).nonzero()
    table[rows[boxes], views.owners[boxes]] = boxes
    witnessed = np.where(credit > 0, table, -1)
    (seen,) = (witnessed.max(axis=1) >= 0).nonzero()
    saw, denied, dissent = np.zeros((3, len(table), len(past.ids)))
    shapes = np.zeros((len(table), 4))
    if len(seen):
        old, lifts_m = seen[seen < known], np.array([member.lift_m for member in members])
        tracks, notes = past.tracker.tracks[old], past.notes
        agreed = agree(
            placed, witnessed[seen], credit, lifts_m, offset_variances, tracks, notes.shapes[old]
        )
        for member, lacks_m in zip(members, agreed.lifts_m.tolist(), strict=True):
            member.lift_m += lacks_m
        past.tracker.update(
            np.where(seen < known, seen, -1), agreed.boxes, agreed.variances, agreed.ages_s
        )
        dissent[seen, :present], shapes[seen] = agreed.dissent, agreed.shapes
        if len(table) > known:
            # Whoever saw one object where another now comes out of it, saw no second one there.
            out_of = overlapping(
                agreed.boxes[len(old) :], tracks.boxes, tracks.motion.position, _TOUCHING
            )
            beside = out_of @ (notes.saw[old] * (tracks.unseen_s < _LATELY_S)[:, None])
            empty = PLAIN_DENIAL * seen_empty[witnessed[known:].max(axis=1)]
            before = np.maximum(empty, np.minimum(beside, PLAIN_DENIAL))
            past.notes = notes + Notes.first(before, shapes[known:])
    tracks, listed = past.tracker.tracks, table >= 0
    expected, spread = tracks.motion.earlier(placed.ages_s[:, None])
    sureness = voters / (1 + ((spread[..., 0].T + offset_variances) / (2 * _VAGUE_M) ** 2) ** 2)
    denial = PLAIN_DENIAL * sight.plainness(tracks.boxes, expected.T) * sureness
    saw[:, :present] = np.append(sighting_costs(views.boxes.scores), 0)[table]
    denied[:, :present] = denial * ~listed
    return Votes(
        saw, denied, dissent, np.where(tracks.unseen_s[:, None], past.notes.shapes, shapes)
    )


def record_disputes(
    disputes: Disputes, past: Past, votes: Votes, attested: Array, frame: int
) -> None:
    """Keep each contradiction that a lie explains better than an honest error does."""
    saw, denied = (firm * attested for firm in past.notes.firm())
    costs = np.minimum(saw.sum(axis=1), denied.sum(axis=1))
    for row in (votes.contested & (costs > LIE)).nonzero()[0].tolist():
        pairs = zip(saw[row].tolist(), denied[row].tolist(), strict=True)
        cast = {v: pair for v, pair in zip(past.ids, pairs, strict=True) if any(pair)}
        disputes.record(past.tracker.tracks.boxes.ids.item(row), Dispute(cast, costs[row], frame))


def verify(
    past: Past, votes: Votes, posterior: Posterior, credible: Array, ego: int | None
) -> Verified:
    """Weigh the votes of this frame and of the past, under the posterior over who lies."""
    tracks, notes = past.tracker.tracks, past.notes
    saw, denied = votes.saw + notes.saw, votes.denied + notes.denied
    probability = posterior.exists(saw, denied)
    refuted = probability < _REJECTED
    seeing, denying = (votes.saw > 0) & credible, (votes.denied > _CLEAR / 2) & credible
    # What the ego sees plainly, and never denied, it would publish alone.
    own = False if ego is None else (seeing & (votes.saw > _CLEAR) & (denied < _CLEAR / 2))[:, ego]
    rejected = refuted & ~own

    # One look against another is common among honest vehicles. It is a dispute if it leaves the
    # object in doubt, if it comes again with no majority against it, or if it lasts.
    sure, plain = (votes.saw > _SURE) & credible, (votes.denied > _CLEAR) & credible
    again = (plain & (notes.denied > _CLEAR * 0.7)).sum(axis=1) >= seeing.sum(axis=1)
    lasts = np.minimum(*(firm @ credible for firm in notes.firm())) > _CLEAR
    in_doubt = (probability > _SETTLED) & (probability < _LIKELY)
    disputed = sure.any(axis=1) & plain.any(axis=1) & (in_doubt | again | lasts)
    disputed |= ((votes.dissent > _DISSENT) & (votes.saw > _SURE)).any(axis=1)

    boxes, shown = past.tracker.report()
    rank = np.minimum(probability / _LIKELY, 1) ** 1.6 * (_LIKELY + (1 - _LIKELY) * probability)
    sightings = (saw > _CLEAR / 2) & credible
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
    )
