"""Takes each vehicle's vote on each object: it sees it, denies it, or cannot tell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from prbi_ros.defense.prbi import consensus, medians, notes
from prbi_ros.defense.prbi.members import Member
from prbi_ros.defense.prbi.notes import Notes, sighting_costs
from prbi_ros.defense.prbi.past import Past
from prbi_ros.defense.prbi.shadows import weaken
from prbi_ros.defense.prbi.sight import Sight
from prbi_ros.defense.prbi.trust import LIE, Dispute, Disputes
from prbi_ros.defense.prbi.views import Placed
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

_LEAST_BORN_M = 1.7
"""A new object counts as this large, since a small one is well clear before it gets a track."""
_LED_M_S = 1.0
"""A track that slips sideways so fast is as likely to follow a false box as its object."""
_LATELY_S, _TOUCHING_ALONG, _TOUCHING_ACROSS = 0.25, 0.87, 1.15


@dataclass(slots=True, eq=False)
class Ballot:
    """What is voted on, and by whom."""

    rows: Array
    """Each box's object. New objects follow the tracks."""
    seen_empty: Array
    voters: Array
    credit: Array
    offset_variances: Array
    left_over: Array
    """As `Offsets` gives it."""
    ego: int | None


@dataclass(slots=True, eq=False)
class Votes:
    """Tracks x the past's vehicles: what each vote of this frame would cost were it wrong."""

    saw: Array
    denied: Array
    standing: Array
    """`denied`, and the earlier denials that are upheld. Those judge objects, but blame nobody."""
    emptied: Array
    """Of this frame's vehicles: how plainly each calls the place empty, whatever may hide it."""
    dissent: Array
    contested: Array
    """The objects that one vehicle sees and another denies."""
    is_strict: bool
    """Whether the model's coverage is. It then leaves out whatever has returns, and much more."""


def take_votes(
    past: Past, placed: Placed, sight: Sight, ballot: Ballot, members: list[Member]
) -> Votes:
    """Update the tracks from the vehicles with credit, and let all voters vote on them."""
    views, known = placed.views, len(past.tracker.tracks)
    table = views.table(ballot.rows, ballot.voters * 1.0, known)
    witnessed = views.table(ballot.rows, ballot.credit, known)
    seen = ((witnessed >= 0) @ ballot.voters).nonzero()[0]
    dissent = np.zeros((len(table), len(past.ids)))
    if len(seen):
        rows, witnessed = np.where(seen < known, seen, -1), witnessed.take(seen, 0)
        lifts_m = np.array([member.lift_m for member in members])
        standing = ballot.credit, lifts_m, ballot.offset_variances, ballot.left_over
        agreed = consensus.agree(placed, witnessed, rows, *standing, past, ballot.ego)
        for member, lacks_m in zip(members, agreed.lifts_m.tolist(), strict=True):
            member.lift_m += lacks_m
        dissent[seen, : len(members)] = agreed.dissent
        old = len(seen) - (len(table) - known)
        found = agreed.shapes, agreed.weights, agreed.boxes.scores
        past.notes.take_boxes(rows[:old], *found)
        if len(table) > known:
            denied = _first_denials(past, agreed.boxes, rows, witnessed, table, ballot)
            past.notes += Notes.first(denied, *[column[old:] for column in found])
        past.tracker.update(rows, agreed.boxes, agreed.variances, agreed.ages_s)
    saw, denied, emptied, contested = _cast(past, placed, sight, ballot, table)
    past.look_back(saw, -1 if ballot.ego is None else ballot.ego)
    standing_denials = past.notes.uphold(saw, denied, ballot.credit)
    is_strict = any(views.covers.strict.tolist())
    return Votes(saw, denied, standing_denials, emptied, dissent, contested, is_strict)


def _first_denials(
    past: Past,
    agreed: Boxes,
    rows: loops.Rows,
    witnessed: loops.RowTable,
    table: loops.RowTable,
    ballot: Ballot,
) -> Array:
    """Return new objects x vehicles: how plainly each had just seen the place empty, or taken.

    Whoever saw one object where another now comes out of it, saw no second one there. Unless it
    has stayed behind, while the track was led away sideways. An ego that stays behind is held to
    its last look only as far as it vouched for the track. People do come out of groups, so
    the ego's word is taken for that. The new objects end `agreed`.
    """
    tracks = past.tracker.tracks
    values: loops.Table = agreed.values
    small: loops.Marks = agreed.are_small()
    known: loops.Table = tracks.boxes.values
    known_small: loops.Marks = tracks.boxes.are_small()
    positions: loops.Points = tracks.motion.position
    velocities: loops.Points = tracks.motion.velocity
    unseen_s: loops.Floats = tracks.unseen_s
    saw: loops.Table = past.notes.saw
    denied: loops.Table = np.zeros((len(table) - len(known), saw.shape[1]))
    seen_empty: loops.Table = ballot.seen_empty
    vouched: loops.Floats = past.notes.vouched
    held: loops.Floats = np.ones(len(denied))
    ego: loops.Index = -1 if ballot.ego is None else ballot.ego
    first = len(rows) - len(denied)
    for k in range(first):
        track = rows[k]
        if unseen_s[track] >= _LATELY_S:
            continue
        to_axes = loops.unit(-known[track, 6])
        for new in range(first, len(rows)):
            apart = (loops.centre(values, new) - positions[track]) * to_axes
            along_m = (max(values[new, 3], _LEAST_BORN_M) + known[track, 3]) * _TOUCHING_ALONG / 2
            across_m = (max(values[new, 4], _LEAST_BORN_M) + known[track, 4]) * _TOUCHING_ACROSS / 2
            is_out_of = abs(apart.real) < along_m and abs(apart.imag) < across_m
            is_in_group = small[new] and ego >= 0 and witnessed[new, ego] >= 0
            if is_out_of and small[new] == known_small[track] and not is_in_group:
                slip = medians.sideslip(
                    velocities[track] * to_axes, known[track, 3], known[track, 4]
                )
                unled = 1 / (1 + (slip / _LED_M_S) ** 4)
                for v in range(saw.shape[1]):
                    has_stayed = v < table.shape[1] and table[track, v] < 0
                    denied[new - first, v] += saw[track, v] * (unled if has_stayed else 1)
                    if has_stayed and v == ego and witnessed[new, v] >= 0:
                        held[new - first] = min(held[new - first], vouched[track])
    for new in range(first, len(rows)):
        box: loops.Index = 0
        for v in range(witnessed.shape[1]):
            box = max(box, witnessed[new, v])
        for v in range(saw.shape[1]):
            empty = notes.PLAIN_DENIAL * seen_empty[box, v]
            denied[new - first, v] = loops.clip(denied[new - first, v], empty, notes.PLAIN_DENIAL)
        if ego >= 0:
            denied[new - first, ego] *= held[new - first]
    return np.asarray(denied)


def _cast(
    past: Past, placed: Placed, sight: Sight, ballot: Ballot, table: loops.RowTable
) -> tuple[Array, Array, Array, Array]:
    """Return `saw`, `denied`, `emptied` and `contested`, as `Votes` has them."""
    tracks = past.tracker.tracks
    expected, spread = tracks.motion.earlier(placed.ages_s)
    variances: loops.Cube = spread
    offset_variances: loops.Floats = ballot.offset_variances
    emptied = sight.plainness(tracks.boxes, expected, (np.asarray(table) < 0) & ballot.voters)
    missed: loops.Table = emptied.copy()
    weaken(missed, tracks.boxes, expected, sight)
    costs: loops.Floats = sighting_costs(placed.views.boxes)
    saw: loops.Table = np.zeros((len(table), len(past.ids)))
    denied: loops.Table = np.zeros((len(table), len(past.ids)))
    contested: loops.Marks = np.zeros(len(table), bool)
    for row in range(len(table)):
        seen: float = 0
        plainest: float = 0
        for v in range(table.shape[1]):
            if table[row, v] >= 0:
                saw[row, v] = seen = costs[table[row, v]]
            elif missed[row, v]:
                variance = variances[row, v, 0] + offset_variances[v]
                denied[row, v] = notes.denial_cost(missed[row, v], variance)
                plainest = max(plainest, denied[row, v])
        contested[row] = seen > 0 and plainest > notes.CLEAR / 2
    return np.asarray(saw), np.asarray(denied), emptied, np.asarray(contested)


def record_disputes(
    disputes: Disputes, past: Past, votes: Votes, attested: list[bool], frame: int
) -> None:
    """Keep each contradiction that a lie explains better than an honest error does."""
    contested: loops.Marks = votes.contested
    saw: loops.Table = past.notes.saw
    denied: loops.Table = past.notes.denied
    counted: loops.Rows = np.array(attested).nonzero()[0]
    for row in range(len(contested)):
        if not contested[row]:
            continue
        seeing: float = 0
        denying: float = 0
        for k in range(len(counted)):
            seeing += notes.firm_sighting(saw[row, counted[k]])
            denying += notes.firm_denial(denied[row, counted[k]])
        if min(seeing, denying) > LIE:
            cast = {
                past.ids[v]: (notes.firm_sighting(saw[row, v]), notes.firm_denial(denied[row, v]))
                for v in counted
            }
            track = past.tracker.tracks.boxes.ids.item(row)
            disputes.record(track, Dispute(cast, min(seeing, denying), frame))
