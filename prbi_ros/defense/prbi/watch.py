"""When output that passed the check still deserves a panel, and who sits on it."""

from __future__ import annotations

from random import Random

from prbi_ros.defense.base import Frame, Group
from prbi_ros.defense.prbi.panel import SEATS
from prbi_ros.defense.prbi.reference import Check
from prbi_ros.defense.prbi.sight import covers
from prbi_ros.defense.prbi.tracks import CONFIDENT, Track

_USUAL_UNMATCHED = 2.5
_MOST_UNREST = 8.0
_REST_FRAMES = 4
_PERSISTS_FRAMES = 2


class Watch:
    """Calls a panel when a car appears or vanishes, when mismatches add up, and at random."""

    def __init__(self, audit_frames: int, rng: Random) -> None:
        self._audit_frames, self._rng = audit_frames, rng
        self._spots: list[complex] = []
        self.adjourn(frozenset())

    def adjourn(self, accused: Group) -> None:
        """End a panel. If it accused anyone, another sits in the next frame."""
        self.accused = accused
        self._unrest, self._frames = 0.0, 0
        self._audit_at = self._audit_frames * self._rng.uniform(0.5, 1.5)

    def calls_panel(self, check: Check, tracks: list[Track]) -> bool:
        """Take in a frame that passed, and say whether a panel should look at it."""
        self._frames += 1
        self._unrest = max(self._unrest + check.unmatched - _USUAL_UNMATCHED, 0.0)
        if len(check.group) < 2 or not (self.accused or self._frames >= _REST_FRAMES):
            return False
        events = [track for track in tracks if not track.examined and _is_event(track, check)]
        if not (
            self.accused or events or self._unrest > _MOST_UNREST or self._frames > self._audit_at
        ):
            return False
        for track in events:
            track.examined = True
        if events or not self.accused:
            self._spots = [track.position for track in events] or check.strays
        return True

    def seat(self, frame: Frame, group: Group) -> list[str]:
        """Choose the accused, then those who cover the spots in doubt, then by lot."""

        def claim(vehicle: str) -> tuple[bool, int, float]:
            coverage = frame.vehicles[vehicle].coverage
            spots = sum(covers(coverage, spot) for spot in self._spots)
            return vehicle in self.accused, spots, self._rng.random()

        return sorted(sorted(group), key=claim, reverse=True)[:SEATS]


def _is_event(track: Track, check: Check) -> bool:
    """Say whether a car has appeared or vanished where two others could contradict a liar."""
    if track.sudden:
        return track.hits >= _PERSISTS_FRAMES and track.score >= CONFIDENT and not track.misses
    if track.misses < _PERSISTS_FRAMES or not track.established:
        return False
    return sum(covers(coverage, track.position) for coverage in check.sight.coverages) > 2
