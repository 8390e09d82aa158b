"""Fuses the credible vehicles, checks the result, and re-fuses two groups when it fails."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from prbi_ros.defense.base import CachedDetect, Detect, Group, Repair
from prbi_ros.defense.prbi.comparison import Check, Expected
from prbi_ros.defense.prbi.members import Member
from prbi_ros.defense.prbi.views import Placed
from prbi_ros.geometry.poses import Array

_NEGLIGIBLE_M = 0.2
"""Features that lie this near to their place are fused as they are."""
_SPOIL_RATE = 0.9
"""How often a vehicle that spoils the fusion spoils a group that it is in."""
_CHANCE = 0.01
"""How often honest features fail together."""
_LEAST_SPOILING, _GROUP_RISK = 0.02, 0.4


@dataclass(slots=True, eq=False)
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


def repairs_of(placed: Placed, sizes_m: Array, expected: Expected) -> dict[str, Repair]:
    """Return the correction of each expected vehicle that needs one, given what it lists."""
    objects, repairs = expected.objects, {}
    speeds = np.hypot(objects.velocities[:, 0], objects.velocities[:, 1])
    fastest = max(speeds.tolist(), default=0.0)
    sizes, ages_s = sizes_m.tolist(), placed.ages_s.tolist()
    for vehicle, i in expected.columns.items():
        if sizes[i] <= _NEGLIGIBLE_M and abs(ages_s[i]) * fastest <= _NEGLIGIBLE_M:
            continue
        moves = (expected.saw[:, i] > 0) & (speeds * abs(ages_s[i]) > _NEGLIGIBLE_M)
        if sizes[i] > _NEGLIGIBLE_M or moves.any():
            turn, shift = placed.turns.item(i), placed.shifts.item(i)
            repairs[vehicle] = Repair(turn, shift, objects[moves], ages_s[i])
    return repairs


def fuse(
    members: Mapping[str, Member],
    repairs: Mapping[str, Repair],
    expected: Expected,
    threshold: float,
) -> Fused:
    """Run PRBI's step on `members`. Features that need a repair and can have none are left out."""
    frame = expected.frame
    if repairs and frame.repaired:
        detect = CachedDetect(frame.repaired(repairs))
        fused = _trace(detect, members, expected, threshold)
        return replace(fused, repaired_decodes=detect.decodes)
    members = {v: member for v, member in members.items() if v not in repairs}
    return _trace(frame.detect, members, expected, threshold) if members else Fused()


def _trace(
    detect: Detect, members: Mapping[str, Member], expected: Expected, threshold: float
) -> Fused:
    def checks(groups: list[Group]) -> list[Check]:
        return list(map(expected.check, groups, detect(groups)))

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
