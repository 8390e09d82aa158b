"""Repair before judging: puts each vehicle's view where it agrees with the others."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from prbi_ros.defense.prbi import medians
from prbi_ros.defense.prbi.association import Association, associate
from prbi_ros.defense.prbi.members import Member
from prbi_ros.defense.prbi.past import Past
from prbi_ros.defense.prbi.repair import Landmarks, Offsets
from prbi_ros.defense.prbi.sight import Sight
from prbi_ros.defense.prbi.views import Placed, Views
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

_TIGHT = 0.27
"""Of its diagonal: a box this near to a known object is on it."""
_ALIKE, _LEAST_ALIKE_M = 0.2, 0.6
"""Of its length: if its outline is as near too, beyond its own noise. A person has no heading."""
_PLAIN, _SURE_COST, _KNOWN_VARIANCE = 0.7, 2.5, 0.7**2
"""A landmark is in plain view, another vehicle is sure of it, and its place is known."""
_PEER_WEIGHT = 0.55
"""Of a landmark that the anchor does not see."""
_SEARCHES, _FIRST_SEARCHES, _SEARCH_FRAMES = 2, 8, 4
_ATTESTED = 3
_GUESSED_M = 2.0
"""A larger offset that few landmarks bear out may be chance, as in a row of parked cars.

Its frames are not verified. It is searched again even if no landmark is lost, since a far vehicle
has few in plain view."""
_SLIP_M = 0.2
"""A vehicle that slips from the past by more than this has taken a step of its own."""


@dataclass(slots=True, eq=False)
class Fit:
    """How the views lie on the tracks."""

    placed: Placed
    sight: Sight
    rows: Array
    """Each box's track."""
    plainness: Array
    """Tracks x vehicles, where the vehicle has no box on the track."""
    found: list[int]
    """For each vehicle, the landmarks that it has a box on."""
    lost: list[int]
    """And those in its plain view that it has not."""
    slips_m: list[float]
    """How far its boxes lie from their tracks, all in one direction."""

    @property
    def misplaced(self) -> list[bool]:
        """Mark the vehicles that lose most of what the others see.

        No chance fault makes most of the fleet agree with each other, so such are left to vote.
        """
        misplaced = [
            lost > max(found, 1) for found, lost in zip(self.found, self.lost, strict=True)
        ]
        if 2 * sum(misplaced) <= len(misplaced):
            return misplaced
        views, marks = self.placed.views, np.array(misplaced)
        shared = _shared(self.placed, marks)
        return list(marks & (views.count(shared) < np.maximum(views.count(~shared), _ATTESTED)))

    @property
    def attested(self) -> list[bool]:
        """Mark the vehicles that fit so well that no fault excuses a contradiction."""
        counts = zip(self.found, self.lost, strict=True)
        return [found >= max(_ATTESTED, 2 * lost) for found, lost in counts]

    def guessed(self, offsets: Offsets) -> list[bool]:
        """Mark the vehicles with a large offset that few landmarks bear out."""
        counts = zip(offsets.sizes_m().tolist(), self.found, strict=True)
        return [size_m > _GUESSED_M and found < _ATTESTED for size_m, found in counts]


def place(
    views: Views,
    members: list[Member],
    anchor: int | None,
    offsets: Offsets,
    past: Past,
    frame: int,
) -> Fit:
    """Lay the views on the tracks, and search for a better offset where one fits badly."""
    credit = np.array([0.0 if member.fault else member.honest for member in members])
    fit = _fit(views, offsets, past, credit)
    is_first, wanted = past.sight is None, []
    is_usual, guessed = (views.crowding == 1).tolist(), fit.guessed(offsets)
    for i, (member, found, lost) in enumerate(zip(members, fit.found, fit.lost, strict=True)):
        spare = views.starts[i + 1] - views.starts[i] - found if lost or guessed[i] else 0
        waited = frame - member.searched
        is_news = (lost > 1 or guessed[i]) and not member.fault and not member.excluded
        pause = _SEARCH_FRAMES * (1 if member.fault and not member.excluded else 3)
        if i != anchor and is_usual[i] and (is_first or (spare and (is_news or waited >= pause))):
            wanted.append(i)
    wanted.sort(key=lambda i: (members[i].searched, -fit.lost[i]))
    placed = fit.placed
    for i in wanted[: _FIRST_SEARCHES if is_first else _SEARCHES]:
        members[i].searched = frame
        if offsets.search(i, placed, _landmarks(i, placed, fit.rows, past, credit, anchor)):
            placed = Placed.of(views, offsets.means)
    if placed is not fit.placed:
        fit = _fit(views, offsets, past, credit)
    for i, slip_m in enumerate(fit.slips_m):
        if slip_m > _SLIP_M and i != anchor:
            offsets.loosen(i, slip_m)
    return fit


def _fit(views: Views, offsets: Offsets, past: Past, credit: Array) -> Fit:
    tracks, placed = past.tracker.tracks, Placed.of(views, offsets.means)
    sight, association = Sight(placed), associate(placed, tracks, offsets.variances())
    known = (association.spread < _KNOWN_VARIANCE) & ~past.notes.refuted[:, None]
    on, slips_m = _contacts(placed, association, known, past.notes.shapes)
    plainness = sight.plainness(tracks.boxes, association.expected, ~on)
    found, lost = _landmark_counts(on, known, past.notes.saw, credit, plainness)
    return Fit(placed, sight, association.rows, plainness, found, lost, slips_m.tolist())


def _contacts(
    placed: Placed, association: Association, known: loops.MarkTable, usual: loops.Table
) -> tuple[Array, Array]:
    """Mark the tracks x vehicles that have a box on them, and measure each vehicle's slip."""
    rows: loops.Rows = association.rows
    expected: loops.PointTable = association.expected
    centres: loops.Points = placed.centres
    starts: loops.Rows = placed.views.starts
    diagonals_m: loops.Floats = placed.views.diagonals_m
    variances: loops.Floats = placed.views.variances
    shapes: loops.Table = medians.shape_terms(placed.views.boxes.values, placed.yaws)
    on: loops.MarkTable = np.zeros((known.shape[0], known.shape[1]), bool)
    slips_m: loops.Floats = np.empty(known.shape[1])
    for v in range(len(slips_m)):
        drift: complex = 0
        weight: float = 1 / _SLIP_M**2
        for box in range(starts[v], starts[v + 1]):
            if rows[box] >= 0:
                gap = centres[box] - expected[rows[box], v]
                bent_m = medians.bent_m(shapes, box, usual, rows[box]) - math.sqrt(variances[box])
                on[rows[box], v] = loops.length(gap) < _TIGHT * diagonals_m[box] and (
                    bent_m < max(_ALIKE * 2 * usual[rows[box], 2], _LEAST_ALIKE_M)
                )
                if known[rows[box], v]:
                    drift, weight = drift + gap / variances[box], weight + 1 / variances[box]
        slips_m[v] = abs(drift) / weight
    return np.asarray(on), np.asarray(slips_m)


def _shared(placed: Placed, marks: loops.Marks) -> Array:
    """Mark the boxes that lie on one of another vehicle, which has the mark."""
    centres: loops.Points = placed.centres
    owners: loops.Rows = placed.views.owners
    diagonals_m: loops.Floats = placed.views.diagonals_m
    shared: loops.Marks = np.zeros(len(centres), bool)
    for other in range(len(centres)):
        if marks[owners[other]]:
            centre, reach = centres[other], (_TIGHT / 2 * diagonals_m[other]) ** 2
            for box in range(len(centres)):
                if owners[box] != owners[other] and loops.square(centres[box] - centre) < reach:
                    shared[box] = True
    return np.asarray(shared)


def _landmark_counts(
    on: loops.MarkTable,
    known: loops.MarkTable,
    saw: loops.Table,
    credit: loops.Floats,
    plainness: loops.Table,
) -> tuple[list[int], list[int]]:
    """Count the landmarks that each vehicle has found, and those that it has lost."""
    found: loops.Rows = np.zeros(len(credit), np.intp)
    lost: loops.Rows = np.zeros(len(credit), np.intp)
    for row in range(len(on)):
        cost: float = 0
        for v in range(len(credit)):
            cost += saw[row, v] * credit[v] * on[row, v]
        for v in range(len(credit)):
            if known[row, v] and cost - saw[row, v] * credit[v] * on[row, v] > _SURE_COST:
                found[v] += on[row, v]
                lost[v] += not on[row, v] and plainness[row, v] > _PLAIN
    return list(found), list(lost)


def _landmarks(
    vehicle: loops.Index, placed: Placed, rows: Array, past: Past, credit: Array, anchor: int | None
) -> Landmarks:
    """Take the others' boxes, the best one for each track."""
    views, motion = placed.views, past.motion_of(rows)
    known: loops.Index = len(past.tracker.tracks)
    tracks: loops.Rows = rows
    vague: loops.Floats = motion[1]
    scores: loops.Floats = views.boxes.scores
    owners: loops.Rows = views.owners
    ages_s: loops.Floats = placed.ages_s
    worth: loops.Floats = credit * views.crowding * _PEER_WEIGHT
    worth[vehicle] = 0
    if anchor is not None:
        np.asarray(worth)[anchor] /= _PEER_WEIGHT
    # A box with no track has a slot of its own.
    best: loops.Rows = np.zeros(known + len(scores), np.intp)
    weights: loops.Floats = np.zeros(len(best))
    for box in range(len(scores)):
        carried = vague[box] * (ages_s[owners[box]] - ages_s[vehicle]) ** 2
        weight = worth[owners[box]] * min(scores[box] / 0.6, 1) / (1 + carried)
        slot = tracks[box] if tracks[box] >= 0 else known + box
        if weight > max(weights[slot], 0.1):
            best[slot], weights[slot] = box, weight
    slots = np.asarray(weights).nonzero()[0]
    kept = np.asarray(best)[slots]
    positions = placed.centres + motion[0] * placed.ages_s[views.owners]
    return Landmarks(positions[kept], motion[0][kept], np.asarray(weights)[slots])
