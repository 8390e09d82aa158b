"""Fuses the credible vehicles, checks the result, and re-fuses two groups when it fails."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import or_

import numpy as np

from prbi_ros.defense.base import CachedDetect, Detect, Frame, Group, Repair
from prbi_ros.defense.prbi import screening, views
from prbi_ros.defense.prbi.consensus import shape_terms
from prbi_ros.defense.prbi.members import Member
from prbi_ros.defense.prbi.views import EDGE_M, Placed, span
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops
from prbi_ros.tracking.tracker import assigned

_NEGLIGIBLE_M = 0.2
"""Features that lie this near to their place are fused as they are."""
_SAME_OBJECT = 0.45
_SMALL_DIAGONAL_M = 3.0
"""The least for a person or a rider, whose features are no better placed than a cell."""
_TOLERANCE, _FAINT_TOLERANCE = 0.06, 0.6
"""Of the diagonal: how far a fused box may move a verified one, and more as its score falls."""
_SPOIL_RATE = 0.9
"""How often a vehicle that spoils the fusion spoils a group that it is in."""
_CHANCE = 0.01
"""How often honest features fail together."""
_LEAST_SPOILING, _GROUP_RISK = 0.02, 0.4


@dataclass(slots=True, eq=False)
class Check:
    """One group's fused boxes against the objects that its members said they see."""

    group: Group
    boxes: Boxes
    rows: Array
    """Each fused box's object, or -1."""
    similarity: float


@dataclass(slots=True, eq=False)
class Fused:
    """What the group tests of one frame came to."""

    similarity: float = np.nan
    best: Check | None = None
    """The largest group that passed."""
    spoilers: Group = frozenset()
    """The vehicles whose features, alone, contradict their own lists."""
    verifications: int = 0
    repaired_decodes: int = 0
    """Those of corrected features, which the frame's own `detect` does not count."""


def repairs_of(
    placed: Placed, sizes_m: Array, objects: Boxes, listed: Mapping[str, Array]
) -> dict[str, Repair]:
    """Return the correction of each of these vehicles that needs one, given what it lists."""
    speeds, repairs = np.hypot(*objects.velocities.T), {}
    fastest = float(speeds.max(initial=0))
    errors = zip(placed.views.ids, sizes_m.tolist(), placed.ages_s.tolist(), strict=True)
    for i, (vehicle, size_m, age_s) in enumerate(errors):
        if vehicle in listed and max(size_m, fastest * abs(age_s)) > _NEGLIGIBLE_M:
            moves = listed[vehicle] & (speeds * abs(age_s) > _NEGLIGIBLE_M)
            if size_m > _NEGLIGIBLE_M or moves.any():
                turn, shift = placed.turns.item(i), placed.shifts.item(i)
                repairs[vehicle] = Repair(turn, shift, objects[moves], age_s)
    return repairs


def fuse(
    frame: Frame,
    members: Mapping[str, Member],
    repairs: Mapping[str, Repair],
    objects: Boxes,
    listed: Mapping[str, Array],
    threshold: float,
) -> Fused:
    """Run PRBI's step on `members`. Features that need a repair and can have none are left out."""
    ego = complex(*frame.map_from_ego[:2, 3].tolist())
    inside = np.abs(objects.centres() - ego) < frame.range_m - EDGE_M
    seen = {v: listed[v] for v in members if frame.vehicles[v].shows_list}
    area = span(frame.vehicles.values(), frame.range_m) ** 2
    trace = partial(
        _trace, objects=objects, seen=seen, inside=inside, threshold=threshold, area=area
    )
    if repairs and frame.repaired:
        detect = CachedDetect(frame.repaired(repairs))
        return replace(trace(detect, members), repaired_decodes=detect.decodes)
    members = {v: member for v, member in members.items() if v not in repairs}
    return trace(frame.detect, members) if members else Fused()


def _trace(
    detect: Detect,
    members: Mapping[str, Member],
    objects: Boxes,
    seen: Mapping[str, Array],
    inside: Array,
    threshold: float,
    area: float,
) -> Fused:
    def checks(groups: list[Group]) -> list[Check]:
        return [
            _check(
                group,
                boxes,
                objects,
                inside & reduce(or_, [seen[v] for v in group if v in seen], False),
                area,
            )
            for group, boxes in zip(groups, detect(groups), strict=True)
        ]

    (whole,) = checks([frozenset(members)])
    if whole.similarity >= threshold:
        return Fused(whole.similarity, whole)
    tests = checks(_two_groups(members)) if len(members) > 1 else [whole]
    passed = [test for test in tests if test.similarity >= threshold]
    for test in tests:
        _update([members[v] for v in sorted(test.group)], test in passed)
    alone = [test.group for test in tests if test not in passed and len(test.group) == 1]
    best = max(passed, key=lambda test: len(test.group), default=None)
    return Fused(whole.similarity, best, frozenset().union(*alone), len(tests))


def refined(objects: Boxes, check: Check) -> Boxes:
    """Move each verified box halfway to its fused one, if the two agree.

    Fused features give better boxes, but any member can bend them, so this is all they may do.
    """
    refined = objects.copy()
    values: loops.Table = refined.values
    scores: loops.Floats = refined.scores
    fused: loops.Table = check.boxes.values
    fused_scores: loops.Floats = check.boxes.scores
    rows: loops.Rows = check.rows
    shapes: loops.Table = shape_terms(values, values[:, 6])
    fused_shapes: loops.Table = shape_terms(fused, fused[:, 6])
    for box in range(len(rows)):
        row = rows[box]
        if row < 0:
            continue
        bent: float = 0
        for term in range(4):
            bent += (shapes[row, term] - fused_shapes[box, term]) ** 2
        moved = loops.length(fused[box, 0] - values[row, 0] + 1j * (fused[box, 1] - values[row, 1]))
        share = _TOLERANCE + _FAINT_TOLERANCE * (1 - scores[row]) ** 2
        if max(moved, math.sqrt(bent)) < 2 * share * math.hypot(values[row, 3], values[row, 4]):
            for term in range(6):
                if term != 2:
                    values[row, term] += (fused[box, term] - values[row, term]) / 2
            values[row, 6] += math.remainder(fused[box, 6] - values[row, 6], math.pi) / 2
            scores[row] += max(fused_scores[box] - scores[row], 0) / 2
    return refined


def _check(group: Group, boxes: Boxes, objects: Boxes, listed: Array, area: float) -> Check:
    """What does not match is counted for each usual grid's worth of `area`."""
    boxes = boxes.copy()
    fused: loops.Table = boxes.values
    fused_scores: loops.Floats = boxes.scores
    values: loops.Table = objects.values
    small: loops.Marks = objects.are_small()
    costs: loops.Table = np.zeros((len(fused), len(values)))
    for row in range(len(values)):
        size_m = loops.length(values[row, 3] + 1j * values[row, 4])
        size_m = max(size_m, _SMALL_DIAGONAL_M * small[row])
        for box in range(len(fused)):
            gap = fused[box, 0] - values[row, 0] + 1j * (fused[box, 1] - values[row, 1])
            is_near = loops.square(gap) < (_SAME_OBJECT * size_m) ** 2
            if is_near and views.is_finite(fused, fused_scores, box):
                costs[box, row] = loops.length(gap) / size_m - _SAME_OBJECT
    rows: loops.Rows = assigned(costs)
    missing: loops.Floats = objects.scores * listed
    matched: float = 0
    unmatched: float = 0
    for box in range(len(rows)):
        if rows[box] < 0:
            unmatched += screening.stray_weight(fused_scores[box])
        else:
            matched, missing[rows[box]] = matched + 1, 0
    for row in range(len(missing)):
        unmatched += missing[row]
    return Check(group, boxes, np.asarray(rows), screening.similarity(matched, unmatched / area))


def _two_groups(members: Mapping[str, Member]) -> list[Group]:
    """Take the most suspect, until each group is about as likely to fail as to pass."""
    total = sum(max(member.spoiling, _LEAST_SPOILING) for member in members.values())
    for member in members.values():  # the whole has failed, so one of them is to blame
        member.spoiling = max(member.spoiling, _LEAST_SPOILING) / min(total, 1.0)
    queue, groups = sorted(members, key=lambda v: (members[v].spoiling, v)), []
    for most in (len(queue) - 1, len(queue)):
        group, passes = set[str](), 1.0
        while queue and len(group) < most and passes > 1 - _GROUP_RISK:
            passes *= 1 - members[queue[-1]].spoiling
            group.add(queue.pop())
        groups.append(frozenset(group))
    return groups


def _update(members: list[Member], passed: bool) -> None:
    """Bayes' rule for a noisy OR, on each member with the others at their present risk."""
    clean = [1 - _SPOIL_RATE * member.spoiling for member in members]
    for member, own in zip(members, clean, strict=True):
        others = (1 - _CHANCE) * math.prod(clean) / own
        ratio = 1 - _SPOIL_RATE if passed else (1 - others * (1 - _SPOIL_RATE)) / (1 - others)
        member.spoiling *= ratio / (member.spoiling * (ratio - 1) + 1)
