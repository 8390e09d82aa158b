"""Which of the frames that passed the check go before a panel, and who sits on it."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random

from prbi_ros.defense.base import Frame, Group
from prbi_ros.defense.prbi.exhibit import Exhibit, Landmark
from prbi_ros.defense.prbi.panel import SEATS
from prbi_ros.defense.prbi.reference import Check
from prbi_ros.defense.prbi.roster import Roster
from prbi_ros.defense.prbi.sight import Sight
from prbi_ros.defense.prbi.sitting import Sitting
from prbi_ros.defense.prbi.tracks import Forecast, Track

_USUAL_UNMATCHED = 3.0
_MOST_UNREST = 2.5
"""Unrest is the running sum of mismatches beyond the usual, and never below 0."""
_LOUD_SCORE = 0.65
"""A fainter new car is mostly the detector's own mistake, and could convict nobody."""
_PANELS_A_CAR, _PANELS_IF_REFUTED = 2, 6
_KEPT_FRAMES = 3
_PATIENCE_A_FRAME, _MOST_PATIENCE = 0.15, 15.0
"""The decodes that panels may spend in vain, so that a restless detector does not cost many."""


@dataclass(frozen=True, eq=False)
class _Case:
    exhibit: Exhibit
    doubts: list[Landmark]
    """The cars whose appearing or vanishing called it."""
    spots: list[complex]
    general: bool
    """It concerns the whole scene: an audit, unrest, or an accusation that is still open."""


class Watch:
    """Calls a panel when a car appears or vanishes, when mismatches add up, and at random."""

    def __init__(self, roster: Roster, audit_frames: int, rng: Random) -> None:
        self._roster, self._audit_frames, self._rng = roster, audit_frames, rng
        self._cases: deque[_Case] = deque()
        self._sitting: Sitting | None = None
        self._patience = _MOST_PATIENCE
        self._unrest = self._frames_to_audit = 0.0

    @property
    def busy(self) -> bool:
        """Whether a panel is sitting, or waiting to."""
        return bool(self._sitting or self._cases)

    def clear(self) -> None:
        """Drop the frames that were kept, because the reference starts anew."""
        self._cases.clear()
        self._sitting = None
        self._rest()

    def consider(self, frame: Frame, forecast: Forecast, check: Check, tracks: list[Track]) -> None:
        """Take in a frame that was adopted, and keep it if a panel should look at it."""
        accused = self._roster.accused()
        self._frames_to_audit -= 1
        self._patience = min(self._patience + _PATIENCE_A_FRAME, _MOST_PATIENCE)
        self._unrest = max(self._unrest + check.unmatched - _USUAL_UNMATCHED, 0.0)
        if len(check.group | accused) < 2 or len(self._cases) >= _KEPT_FRAMES:
            return
        restless = self._unrest > _MOST_UNREST and self._patience > 0
        general = not self.busy and (bool(accused) or self._frames_to_audit < 0)
        general |= restless and not any(case.general for case in self._cases)
        if not (general or any(map(self._is_doubted, tracks))):
            return
        exhibit = Exhibit.of(frame, forecast, check, tracks)
        doubts = [
            mark
            for mark in exhibit.landmarks
            if (mark.sudden or mark.vanished)
            and self._is_doubted(mark.track)
            and _can_be_settled(mark, check.sight)
        ]
        if general or doubts:
            spots = [mark.spot for mark in doubts] or check.strays
            self._cases.append(_Case(exhibit, doubts, spots, general))
        if general:
            self._rest()

    def sitting(self) -> Sitting | None:
        """Return the panel that is sitting, or else open the next case that still needs one."""
        while self._sitting is None and self._cases:
            self._sitting = self._open(self._cases.popleft())
        return self._sitting

    def adjourn(self, sitting: Sitting) -> Group:
        """Act on the charges of the panel that has sat, and return who is no longer fused."""
        roster, self._sitting = self._roster, None
        members = roster.not_excluded(sitting.members)
        charges = [charge for charge in sitting.charges() if charge.vehicle in members]
        for charge in charges:
            roster.accuse(charge.vehicle, charge.chance, charge.reason, hold=charge.spot is None)
        accused = frozenset(charge.vehicle for charge in charges)
        roster.not_accused(members - accused)
        # Or liars could use up the patience on spots with one witness, and then lie unwatched.
        if not (accused or sitting.found_dispute):
            self._patience -= sitting.decodes
        return roster.convict(accused) | roster.held()

    def seat(self, frame: Frame, group: Group, spots: Sequence[complex] = ()) -> list[str]:
        """Choose the accused, then those who cover the spots in doubt, then by lot."""
        accused = self._roster.accused()

        def claim(vehicle: str) -> tuple[bool, int, float]:
            covered = sum(map(Sight.of(frame, [vehicle]).holds, spots))
            return vehicle in accused, covered, self._rng.random()

        return sorted(sorted(group), key=claim, reverse=True)[:SEATS]

    def _open(self, case: _Case) -> Sitting | None:
        frame, group = case.exhibit.frame, self._roster.not_excluded(case.exhibit.group)
        doubts = [mark for mark in case.doubts if self._is_open(mark.track)]
        if case.general:
            group |= self._roster.accused().intersection(frame.vehicles)
        else:
            sights = {v: Sight.of(frame, [v]) for v in group}
            group = frozenset(v for v in group if any(sights[v].touches(m.spot) for m in doubts))
        if len(group) < 2:
            return None
        for mark in doubts:
            mark.track.panels += 1
        return Sitting(case.exhibit, self.seat(frame, group, case.spots))

    def _rest(self) -> None:
        self._unrest = 0.0
        self._frames_to_audit = self._audit_frames * self._rng.uniform(0.5, 1.5)

    def _is_doubted(self, track: Track) -> bool:
        """Say whether a car has appeared or vanished so clearly that it is worth a panel."""
        appeared = track.sudden and not track.misses and track.peak_score >= _LOUD_SCORE
        return (appeared or track.lost) and self._is_open(track)

    def _is_open(self, track: Track) -> bool:
        if track.refuted:
            return track.panels < _PANELS_IF_REFUTED
        settled = track.gone or not (track.sudden or track.vouched_for)
        return not settled and track.panels < _PANELS_A_CAR and self._patience > 0


def _can_be_settled(mark: Landmark, sight: Sight) -> bool:
    """Say whether a liar and its witnesses could all be looking at the spot."""
    return sight.onlookers(mark.spot) >= 3 - mark.track.refuted and sight.witnesses(mark.spot) >= 1
