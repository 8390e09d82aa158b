"""Fuses the credible vehicles, checks the result, and re-fuses two groups when it fails."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from prbi_ros.defense.base import CachedDetect, Detect, Frame, Group, Repair
from prbi_ros.defense.prbi.consensus import shape_terms
from prbi_ros.defense.prbi.members import Member
from prbi_ros.defense.prbi.screening import similarity, stray_weights
from prbi_ros.defense.prbi.views import EDGE_M, Placed, diagonals, span
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array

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


@dataclass(frozen=True, eq=False)
class Check:
    """One group's fused boxes against the objects that its members said they see."""

    group: Group
    boxes: Boxes
    pairs: tuple[Array, Array]
    """Fused boxes, and their objects."""
    similarity: float


@dataclass(frozen=True, eq=False)
class Fused:
    """What the group tests of one frame came to."""

    similarity: float = math.nan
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
    for i, vehicle in enumerate(placed.views.ids):
        if vehicle in listed:
            moves = listed[vehicle] & (speeds * abs(placed.ages_s[i]) > _NEGLIGIBLE_M)
            if sizes_m[i] > _NEGLIGIBLE_M or moves.any():
                turn, shift = placed.turns.item(i), placed.shifts.item(i)
                repairs[vehicle] = Repair(turn, shift, objects[moves], placed.ages_s.item(i))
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
    ego = complex(*frame.map_from_ego[:2, 3])
    inside = np.abs(objects.centres() - ego) < frame.range_m - EDGE_M
    seen = {v: listed[v] & inside & frame.vehicles[v].shows_list for v in members}
    area = span(frame.vehicles.values(), frame.range_m) ** 2
    trace = partial(_trace, objects=objects, seen=seen, threshold=threshold, area=area)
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
    threshold: float,
    area: float,
) -> Fused:
    def checks(groups: list[Group]) -> list[Check]:
        return [
            _check(group, boxes, objects, np.any([seen[v] for v in group], axis=0), area)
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
    fused, rows = check.boxes[check.pairs[0]], check.pairs[1]
    own = objects[rows]
    shapes = [shape_terms(boxes.values, boxes.values[:, 6]) for boxes in (own, fused)]
    bent = np.sqrt(((shapes[0] - shapes[1]) ** 2).sum(axis=1))
    tolerance = (_TOLERANCE + _FAINT_TOLERANCE * (1 - own.scores) ** 2) * diagonals(own)
    agrees = np.maximum(np.abs(own.centres() - fused.centres()), bent) < 2 * tolerance
    change = fused.values - own.values
    change[:, 6] = (change[:, 6] + math.pi / 2) % math.pi - math.pi / 2
    change[:, 2] = 0.0
    values, scores = objects.values.copy(), objects.scores.copy()
    values[rows] += change * agrees[:, None] / 2
    scores[rows] += np.maximum(fused.scores - own.scores, 0) * agrees / 2
    return replace(objects, values=values, scores=scores)


def _check(group: Group, boxes: Boxes, objects: Boxes, listed: Array, area: float) -> Check:
    """What does not match is counted for each usual grid's worth of `area`."""
    sizes_m = np.maximum(diagonals(objects), _SMALL_DIAGONAL_M * objects.are_small())
    gaps = np.abs(boxes.centres()[:, None] - objects.centres()) / sizes_m
    cost = np.minimum(gaps - _SAME_OBJECT, 0)
    found, rows = linear_sum_assignment(cost)
    paired = cost[found, rows] < 0
    found, rows = found[paired], rows[paired]
    strays, missing = stray_weights(boxes.scores), objects.scores * listed
    unmatched = strays.sum() - strays[found].sum() + missing.sum() - missing[rows].sum()
    return Check(group, boxes, (found, rows), float(similarity(len(rows), unmatched / area)))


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
