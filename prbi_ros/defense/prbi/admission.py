"""Decides who may vote in a frame, and tells a fault from a failed check."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np

from prbi_ros.defense.prbi import verdicts
from prbi_ros.defense.prbi.association import NONE
from prbi_ros.defense.prbi.members import Member
from prbi_ros.defense.prbi.past import Past
from prbi_ros.defense.prbi.placing import Fit
from prbi_ros.defense.prbi.screening import Screening, denied_floods, screen
from prbi_ros.geometry.poses import Array

MAX_AGE_S = 0.5
MISPLACED = "no pose or clock makes it agree with the others"
_LATE_SLACK_S = 0.06
_SURPLUS = 4.0
"""A failed view with so many more strays than missing objects is not merely misplaced."""
_MOVED_SURPLUS = 10.0
_FAULT_FRAMES = 30
"""How long a misplaced vehicle stays out, unless it is seen to fit again."""


@dataclass(slots=True, eq=False)
class Admission:
    """What the check of the views came to."""

    voters: Array
    similarity: float
    """The lowest, of the vehicles that were not already excluded or faulty."""
    seen_empty: Array
    """Boxes x the past's vehicles: how plainly each had seen the place of a new box empty."""
    has_moved: bool
    """The anchor failed as it does when the whole scene moves, as in a turn with no pose."""


def admit(
    fit: Fit, past: Past, members: list[Member], anchor: int | None, threshold: float, frame: int
) -> Admission:
    """Check each view against the past, and note the evidence and the faults on its member."""
    screening, seen_empty = _screened(fit, past, members, anchor)
    similarities = [screening.similarity(i) for i in range(len(members))]
    judged = [not (member.excluded or member.fault) for member in members]
    passed = [similarity >= threshold for similarity in similarities]
    # If nobody who could have failed has passed, the past is as likely to be wrong as they are.
    past_holds = max(compress(screening.matched, passed), default=-math.inf) + 1 >= (
        max(screening.matched) / 4
    )
    misplaced = fit.misplaced
    for i, (member, age_s) in enumerate(zip(members, fit.placed.ages_s.tolist(), strict=True)):
        is_flood = member.floods = not passed[i] and screening.surplus(i) >= _SURPLUS
        if misplaced[i] and i != anchor and not is_flood:
            member.misplaced = frame
        elif fit.found[i] > fit.lost[i] or i == anchor or past.sight is None:
            member.misplaced = -math.inf
        member.fault = _fault(age_s, frame - member.misplaced)
        member.passes += passed[i]
        member.failures += not passed[i]
        if is_flood and past_holds:
            reason = "it lists many objects that the verified past does not have"
            verdicts.accuse(member, verdicts.blame_for(similarities[i], threshold), reason)
        elif screening.missing[i] + screening.strays[i] < 1.0:
            verdicts.pardon(member)
    return Admission(
        np.array([ok and not member.fault for ok, member in zip(passed, members, strict=True)]),
        min(compress(similarities, judged), default=math.nan),
        seen_empty,
        anchor is not None
        and -screening.strays[anchor] < screening.surplus(anchor) < _MOVED_SURPLUS,
    )


def _screened(
    fit: Fit, past: Past, members: list[Member], anchor: int | None
) -> tuple[Screening, Array]:
    seen_empty, watched = past.seen_empty(fit.placed, (fit.rows == NONE).nonzero()[0])
    if past.sight is None:
        watched = denied_floods(fit.placed, fit.sight, anchor)

    def new_area_m2(vehicle: int) -> float:
        if past.sight is None:
            return math.inf
        return past.new_area_m2(fit.sight, vehicle) if members[vehicle].is_new else 0.0

    views = fit.placed.views
    return screen(views, fit.rows, past.notes, fit.plainness, watched, new_area_m2), seen_empty


def _fault(age_s: float, frames_since_misplaced: float) -> str:
    if age_s > MAX_AGE_S + _LATE_SLACK_S:
        return f"its sweep is {age_s * 1e3:.0f} ms old; check its clock and radio"
    if frames_since_misplaced < _FAULT_FRAMES:
        return MISPLACED
    return ""
