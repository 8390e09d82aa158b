"""Repair before judging: puts each vehicle's view where it agrees with the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from prbi_ros.defense.prbi.association import NONE, associate
from prbi_ros.defense.prbi.members import Member
from prbi_ros.defense.prbi.past import Past
from prbi_ros.defense.prbi.repair import Landmarks, Offsets
from prbi_ros.defense.prbi.sight import Sight
from prbi_ros.defense.prbi.views import Placed, Views, diagonals
from prbi_ros.geometry.poses import Array
from prbi_ros.tracking.motion import SPEED_VARIANCE

_TIGHT = 0.27
"""Of its diagonal: a box this near to a known object is on it."""
_PLAIN, _SURE_COST, _KNOWN_VARIANCE = 0.7, 2.5, 0.7**2
"""A landmark is in plain view, another vehicle is sure of it, and its place is known."""
_PEER_WEIGHT = 0.55
"""Of a landmark that the anchor does not see."""
_SEARCHES, _FIRST_SEARCHES, _SEARCH_FRAMES = 2, 8, 4
_ATTESTED = 3
_SLIP_M = 0.2
"""A vehicle that slips from the past by more than this has taken a step of its own."""


@dataclass(frozen=True, eq=False)
class Fit:
    """How the views lie on the tracks."""

    placed: Placed
    sight: Sight
    rows: Array
    """Each box's track."""
    plainness: Array
    """Tracks x vehicles."""
    found: Array
    """For each vehicle, the landmarks that it has a box on."""
    lost: Array
    """And those in its plain view that it has not."""
    spare: Array
    """Its boxes that lie on no landmark."""
    slips_m: Array
    """How far its boxes lie from their tracks, all in one direction."""

    @property
    def misplaced(self) -> Array:
        """Mark the vehicles that lose most of what the others see.

        No chance fault makes most of the fleet agree with each other, so such are left to vote.
        """
        misplaced, views = self.lost > np.maximum(self.found, 1), self.placed.views
        if 2 * misplaced.sum() > len(misplaced):
            centres, owners = self.placed.centres, views.owners
            near = np.abs(centres[:, None] - centres) < _TIGHT / 2 * diagonals(views.boxes)
            shared = (near & misplaced[owners] & (owners[:, None] != owners)).any(axis=1)
            misplaced &= views.count(shared) < np.maximum(views.count(~shared), _ATTESTED)
        return np.asarray(misplaced)

    @property
    def attested(self) -> Array:
        """Mark the vehicles that fit so well that no fault excuses a contradiction."""
        return np.asarray(self.found >= np.maximum(_ATTESTED, 2 * self.lost))


def place(
    views: Views,
    members: list[Member],
    anchor: int | None,
    offsets: Offsets,
    past: Past,
    frame: int,
) -> Fit:
    """Lay the views on the tracks, and search for a better offset where one fits badly."""
    credit = np.array([member.honest * (not member.fault) for member in members])
    fit = _fit(views, offsets, past, credit)
    is_first, wanted = past.sight is None, []
    is_usual = views.crowding == 1
    for i, (member, lost, spare) in enumerate(zip(members, fit.lost, fit.spare, strict=True)):
        waited = frame - member.searched
        is_news = lost > 1 and not member.fault and not member.excluded
        pause = _SEARCH_FRAMES * (1 if member.fault and not member.excluded else 3)
        if (
            i != anchor
            and is_usual[i]
            and (is_first or (lost and spare and (is_news or waited >= pause)))
        ):
            wanted.append(i)
    wanted.sort(key=lambda i: (members[i].searched, -fit.lost[i]))
    placed = fit.placed
    for i in wanted[: _FIRST_SEARCHES if is_first else _SEARCHES]:
        members[i].searched = frame
        if offsets.search(i, placed, _landmarks(i, placed, fit.rows, past, credit, anchor)):
            placed = Placed.of(views, offsets.means)
    if placed is not fit.placed:
        fit = _fit(views, offsets, past, credit)
    offsets.loosen(fit.slips_m * (fit.slips_m > _SLIP_M) * (np.arange(len(members)) != anchor))
    return fit


def motion_of(past: Past, rows: Array) -> tuple[Array, Array]:
    """Return the velocity of each box's object, and its variance. A new object's is unknown."""
    motion, known = past.tracker.tracks.motion, len(past.tracker.tracks)
    rows = np.where(rows < known, rows, NONE)
    return np.append(motion.velocity, 0)[rows], np.append(motion.speed_variance, SPEED_VARIANCE)[
        rows
    ]


def _fit(views: Views, offsets: Offsets, past: Past, credit: Array) -> Fit:
    tracks, notes, placed = past.tracker.tracks, past.notes, Placed.of(views, offsets.means)
    sight, association = Sight(placed), associate(placed, tracks, offsets.variances())
    rows, plainness = association.rows, sight.plainness(tracks.boxes, association.expected)
    saw = notes.saw[:, : len(credit)] * credit
    known = (association.spread < _KNOWN_VARIANCE) & ~notes.refuted[:, None]
    tight, on = (
        np.abs(association.gaps) < _TIGHT * diagonals(views.boxes),
        np.zeros(saw.shape, bool),
    )
    on[rows[tight], views.owners[tight]] = True
    saw *= on
    landmarks = known & (saw.sum(axis=1, keepdims=True) - saw > _SURE_COST)
    found, lost = (landmarks & on).sum(axis=0), (landmarks & ~on & (plainness > _PLAIN)).sum(axis=0)
    steady = np.append(known, np.zeros((1, len(credit)), bool), axis=0)[rows, views.owners]
    gaps, weights = np.where(steady, association.gaps, 0), steady / views.variances
    drift = views.count(gaps.real * weights) + 1j * views.count(gaps.imag * weights)
    slips_m = np.abs(drift) / (views.count(weights) + 1 / _SLIP_M**2)
    spare = np.bincount(views.owners, None, len(credit)) - found
    return Fit(placed, sight, rows, plainness, found, lost, spare, slips_m)


def _landmarks(
    vehicle: int, placed: Placed, rows: Array, past: Past, credit: Array, anchor: int | None
) -> Landmarks:
    """Take the others' boxes, the best one for each track."""
    views, owners = placed.views, placed.views.owners
    worth = credit * views.crowding
    worth *= np.where(np.arange(len(credit)) == anchor, 1.0, _PEER_WEIGHT)
    worth[vehicle] = 0.0
    velocities, vague = motion_of(past, rows)
    carried = vague * (placed.ages_s[owners] - placed.ages_s[vehicle]) ** 2
    weights = worth[owners] * np.minimum(views.boxes.scores / 0.6, 1) / (1 + carried)
    order = np.argsort(-weights, kind="stable")
    _, first = np.unique(np.where(rows == NONE, -1 - np.arange(len(rows)), rows)[order], True)
    kept = order[first][weights[order[first]] > 0.1]
    positions = placed.centres + velocities * placed.ages_s[owners]
    return Landmarks(positions[kept], velocities[kept], weights[kept])
