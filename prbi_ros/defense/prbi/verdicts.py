"""From the evidence on each vehicle to its verdict, and to the reason that is given for it."""

from __future__ import annotations

import math
from collections.abc import Mapping

from prbi_ros.defense.base import Offset, Trust, Verdict
from prbi_ros.defense.prbi.members import CONVICTED, Member

CREDIBLE = 0.1
"""A vehicle that is less likely to be honest than this is not listened to."""
_EXCLUDED, _SUSPECT = 0.02, 0.5
_CHANCE_AT_THRESHOLD, _STEEPNESS, _LEAST_CHANCE = 0.1, 8, 0.005
"""How often an honest view fails the check, and how that falls with the margin. At the least
chance, one frame does not convict."""
_PARDON = 0.25
"""The blame that a clean frame takes away. Each offence after the first halves it."""


def blame_for(similarity: float, threshold: float) -> float:
    """Return the evidence in a view that fails the check so badly."""
    chance = _CHANCE_AT_THRESHOLD * (similarity / max(threshold, 1e-9)) ** _STEEPNESS
    return -math.log(max(chance, _LEAST_CHANCE))


def accuse(member: Member, blame: float, reason: str) -> None:
    """Add evidence against a vehicle."""
    member.blame, member.reason = min(member.blame + blame, CONVICTED), reason


def pardon(member: Member) -> None:
    """Note a frame in which a vehicle contradicted nothing."""
    member.blame = max(member.blame - _PARDON * 0.5 ** max(member.offences - 1, 0), 0.0)


def judge(member: Member, honest: float) -> None:
    """Exclude a vehicle, or take it back."""
    member.honest = honest
    if honest < _EXCLUDED and not member.excluded:
        member.excluded, member.blame, member.spoiling = True, CONVICTED, 0.0
        member.offences += 1
    elif honest > _SUSPECT:
        member.excluded = False


def is_doubted(member: Member) -> bool:
    """Say whether a vehicle is more likely to lie than not."""
    return member.honest < _SUSPECT


def is_believed(member: Member) -> bool:
    """Say whether a vehicle is held to be neither lying nor faulty."""
    return not (member.excluded or member.fault or is_doubted(member))


def report(members: Mapping[str, Member], ages_s: Mapping[str, float]) -> dict[str, Trust]:
    """Return the evidence on every known vehicle. `ages_s` are by their stamps."""
    return {v: _trust(member, ages_s.get(v, 0.0)) for v, member in members.items()}


def _trust(member: Member, age_s: float) -> Trust:
    against = member.reason or "it contradicts the others, or its own past, on single objects"
    if member.excluded:
        verdict, reason = Verdict.EXCLUDED, against
    elif member.fault:
        verdict, reason = Verdict.SUSPECT, f"faulty: {member.fault}"
    elif is_doubted(member):
        verdict, reason = Verdict.SUSPECT, against
    elif member.passes:
        verdict, reason = Verdict.TRUSTED, "nothing stands against it"
    elif member.failures:
        verdict, reason = Verdict.PENDING, "it has not passed a check yet"
    else:
        verdict, reason = Verdict.PENDING, "it has had no view of the ego's range to check"
    x_m, y_m, yaw_rad, clock_s = member.offset.tolist()
    offset = Offset(x_m, y_m, yaw_rad, clock_s, age_s - clock_s, not member.fault)
    return Trust(member.honest, member.passes, member.failures, verdict, reason, offset)
