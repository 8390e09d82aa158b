"""The defense `none`."""

from __future__ import annotations

from prbi_ros.defense.base import Defense, Frame, Mode, Outcome


class Undefended(Defense):
    """Fuses everyone and checks nothing."""

    def step(self, frame: Frame) -> Outcome:
        """Decode the whole fleet."""
        fleet = frozenset(frame.vehicles)
        return Outcome(frame.detect([fleet])[0], Mode.UNCHECKED, fleet)

    def reset(self) -> None:
        """There is nothing to forget."""
