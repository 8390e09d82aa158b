"""When output that passed the check still deserves a panel, and who sits on it."""

from __future__ import annotations

from random import Random

from prbi_ros.defense.base import Frame, Group
from prbi_ros.defense.prbi.panel import SEATS
from prbi_ros.defense.prbi.reference import Check
from prbi_ros.defense.prbi.sight import point_test
from prbi_ros.defense.prbi.tracks import Track

_USUAL_UNMATCHED = 3.2
_MOST_UNREST = 6.0
"""Unrest is the running sum of mismatches beyond the usual, and never below 0."""
_OPEN_PANELS = 3
_REST_FRAMES = 3
_PATIENT_FRAMES = 40
_PERSISTS_FRAMES = 2
_FAINT_SCORE, _LOUD_SCORE = 0.4, 0.7
_PANELS_A_CAR = 2


class Watch:
    """Calls a panel when a car appears or vanishes, when mismatches add up, and at random."""

    def __init__(self, audit_frames: int, rng: Random) -> None:
        self._audit_frames, self._rng = audit_frames, rng
        self._spots: list[complex] = []
        self._panels_left: dict[str, int] = {}
        self._needless = False
        self.adjourn()

    @property
    def accused(self) -> Group:
        """Those whom one of the last panels accused. While there are any, one sits each frame."""
        return frozenset(self._panels_left)

    def adjourn(self, accused: Group = frozenset(), convicted: Group = frozenset()) -> None:
        """End a panel."""
        left = {v: n - 1 for v, n in self._panels_left.items()}
        left |= dict.fromkeys(accused, _OPEN_PANELS)
        self._panels_left = {v: n for v, n in left.items() if n and v not in convicted}
        self._needless &= not accused
        self._unrest, self._frames = 0.0, 0
        self._audit_at = self._audit_frames * self._rng.uniform(0.5, 1.5)

    def calls_panel(self, check: Check, tracks: list[Track]) -> bool:
        """Take in a frame that passed, and say whether a panel should look at it."""
        self._frames += 1
        self._unrest = max(self._unrest + check.unmatched - _USUAL_UNMATCHED, 0.0)
        if len(check.group) < 2:
            self._panels_left = {}
        if len(check.group) < 2 or not (self.accused or self._frames >= _REST_FRAMES):
            return False
        # After a needless panel it takes more, so that a restless detector does not cost many.
        patient = self._needless and self._frames < _PATIENT_FRAMES
        events = [track for track in tracks if _is_event(track, check, patient)]
        restless = self._unrest > _MOST_UNREST * (1 + patient)
        if not (self.accused or events or restless or self._frames > self._audit_at):
            return False
        self._needless = True
        for track in events:
            track.panels += 1
        if events or not self.accused:
            self._spots = [track.position for track in events] or check.strays
        return True

    def seat(self, frame: Frame, group: Group) -> list[str]:
        """Choose the accused, then those who cover the spots in doubt, then by lot."""

        def claim(vehicle: str) -> tuple[bool, int, float]:
            spots = sum(map(point_test(frame.vehicles[vehicle].coverage), self._spots))
            return vehicle in self.accused, spots, self._rng.random()

        return sorted(sorted(group), key=claim, reverse=True)[:SEATS]


def _is_event(track: Track, check: Check, patient: bool) -> bool:
    """Say whether a car has appeared or vanished where two others could contradict a liar."""
    if track.sudden:
        loud = track.peak_score >= _LOUD_SCORE
        faint = track.hits >= _PERSISTS_FRAMES and track.peak_score >= _FAINT_SCORE
        if track.panels >= _PANELS_A_CAR or not (loud or (faint and not patient)):
            return False
    elif track.misses < _PERSISTS_FRAMES or track.panels or not track.vouched_for:
        return False
    covering = sum(point_test(coverage)(track.position) for coverage in check.sight.coverages)
    return covering > 2 and check.sight.witnesses(track.position) >= 2
