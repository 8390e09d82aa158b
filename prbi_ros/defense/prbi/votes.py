"""Takes each vehicle's vote on each object: it sees it, denies it, or cannot tell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from prbi_ros.defense.prbi.association import are_alike, overlapping
from prbi_ros.defense.prbi.consensus import agree, sideslips
from prbi_ros.defense.prbi.members import Member
from prbi_ros.defense.prbi.notes import PLAIN_DENIAL, Notes, sighting_costs
from prbi_ros.defense.prbi.past import Past
from prbi_ros.defense.prbi.sight import Sight
from prbi_ros.defense.prbi.trust import LIE, Dispute, Disputes
from prbi_ros.defense.prbi.views import Placed
from prbi_ros.geometry.poses import Array

CLEAR = 3.0
"""The cost of a vote that honest vehicles get wrong once in twenty times."""
_VAGUE_M = 1.0
"""A denial counts half where the object's place is known no better than this."""
_HIDDEN_LOSS = 0.35
"""What a denial loses behind the vehicle's own boxes, where misses are ten times as common."""
_LEAST_BORN_M = 1.7
"""A new object counts as this large, since a small one is well clear before it gets a track."""
_LED_M_S = 1.0
"""A track that slips sideways so fast is as likely to follow a false box as its object."""
_LATELY_S, _TOUCHING = 0.25, (0.87, 1.15)


@dataclass(frozen=True, eq=False)
class Ballot:
    """What is voted on, and by whom."""

    rows: Array
    """Each box's object. New objects follow the tracks."""
    seen_empty: Array
    voters: Array
    credit: Array
    offset_variances: Array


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
        return np.asarray(self.saw.any(axis=1) & (self.denied > CLEAR / 2).any(axis=1))


def take_votes(
    past: Past, placed: Placed, sight: Sight, ballot: Ballot, members: list[Member]
) -> Votes:
    """Update the tracks from the vehicles with credit, and let all voters vote on them."""
    rows, voters, credit = ballot.rows, ballot.voters, ballot.credit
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
            placed,
            witnessed[seen],
            credit,
            lifts_m,
            ballot.offset_variances,
            tracks,
            notes.shapes[old],
        )
        for member, lacks_m in zip(members, agreed.lifts_m.tolist(), strict=True):
            member.lift_m += lacks_m
        past.tracker.update(
            np.where(seen < known, seen, -1), agreed.boxes, agreed.variances, agreed.ages_s
        )
        dissent[seen, :present], shapes[seen] = agreed.dissent, agreed.shapes
        if len(table) > known:
            # Whoever saw one object where another now comes out of it, saw no second one there.
            born = agreed.boxes[np.arange(len(old), len(seen))]
            born.values[:, 3:5] = np.maximum(born.values[:, 3:5], _LEAST_BORN_M)
            out_of = overlapping(born, tracks.boxes, tracks.motion.position, _TOUCHING)
            out_of &= are_alike(born, tracks.boxes)
            had_seen = notes.saw[old] * (tracks.unseen_s < _LATELY_S)[:, None]
            # Unless it has stayed behind, while the track was led away sideways.
            led = 1 - 1 / (1 + (sideslips(tracks) / _LED_M_S) ** 4)
            had_seen[:, :present] *= 1 - led[:, None] * (table[old] < 0)
            beside = out_of @ had_seen
            empty = PLAIN_DENIAL * ballot.seen_empty[witnessed[known:].max(axis=1)]
            before = np.maximum(empty, np.minimum(beside, PLAIN_DENIAL))
            past.notes = notes + Notes.first(before, shapes[known:])
    tracks, listed = past.tracker.tracks, table >= 0
    expected, spread = tracks.motion.earlier(placed.ages_s[:, None])
    sureness = voters / (1 + ((spread[..., 0].T + ballot.offset_variances) / _VAGUE_M**2) ** 2)
    sureness *= sight.sharpness(expected.T)
    denial = PLAIN_DENIAL * sight.plainness(tracks.boxes, expected.T) * sureness
    saw[:, :present] = np.append(sighting_costs(views.boxes), 0)[table]
    denied[:, :present] = denial * ~listed
    row, denier = denied.nonzero()
    hidden = sight.hidden(tracks.boxes[row], expected[denier, row], denier)
    denied[row, denier] *= 1 - _HIDDEN_LOSS * hidden**4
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
