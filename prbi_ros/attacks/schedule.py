"""When each attacker lies, and how hard. Importing this does not import torch."""

from __future__ import annotations

import re
from collections.abc import Sequence
from random import Random
from typing import TYPE_CHECKING

from prbi_ros.settings.base import SettingError

if TYPE_CHECKING:
    from prbi_ros.attacks.config import AttackConfig

_FORM = re.compile(r"(always|turns|bursts|ramp)|(every|turns|ramp):([1-9][0-9]{0,8})")
_RAMP_FRAMES = 60
_BURST_FRAMES, _PAUSE_FRAMES = (1, 5), (3, 15)


def parse_schedule(text: str) -> tuple[str, int]:
    """Return a schedule's kind and its number of frames."""
    found = _FORM.fullmatch(text)
    if not found:
        raise SettingError(
            "schedule",
            "must be always, every:N, turns, turns:N, bursts, ramp or ramp:N, with N at least 1; "
            f"got {text!r}",
        )
    kind = found[1] or found[2]
    return kind, int(found[3] or (_RAMP_FRAMES if kind == "ramp" else 1))


class Schedule:
    """Every schedule attacks in its first frame, `config.start`."""

    def __init__(self, config: AttackConfig, attackers: Sequence[str], seed: int = 0) -> None:
        self._kind, self._frames = parse_schedule(config.schedule)
        self._start = config.start
        self._attackers = [] if config.name == "none" else sorted(attackers)
        self._bursts = {v: _Bursts(Random(f"bursts {seed} {v}")) for v in self._attackers}

    def strengths(self, index: int) -> dict[str, float]:
        """Return who attacks in a frame, each with the share of the budget that it uses."""
        age, active = index - self._start, self._attackers
        if age < 0 or not active or (self._kind == "every" and age % self._frames):
            return {}
        if self._kind == "turns":
            active = [active[age // self._frames % len(active)]]
        if self._kind == "bursts":
            active = [v for v in active if self._bursts[v].is_on(age)]
        share = min((age + 1) / self._frames, 1.0) if self._kind == "ramp" else 1.0
        return dict.fromkeys(active, share)


class _Bursts:
    """One attacker's bursts and pauses, of random lengths."""

    def __init__(self, rng: Random) -> None:
        self._rng = rng
        self._on: list[bool] = []

    def is_on(self, age: int) -> bool:
        while len(self._on) <= age:
            self._on += [True] * self._rng.randint(*_BURST_FRAMES)
            self._on += [False] * self._rng.randint(*_PAUSE_FRAMES)
        return self._on[age]
