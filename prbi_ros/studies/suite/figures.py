"""Sums over runs, which the tables, the targets and the warnings share."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from prbi_ros.studies.document import number
from prbi_ros.studies.results import Number, mean
from prbi_ros.studies.suite.record import Record, Score

K = TypeVar("K", bound=Hashable)


def pooled(runs: Iterable[Record], key: Callable[[Record], K]) -> dict[K, list[Record]]:
    """Sort runs into pools, in the order in which their keys first come."""
    pools: dict[K, list[Record]] = {}
    for run in runs:
        pools.setdefault(key(run), []).append(run)
    return pools


def scores(runs: Iterable[Record], defense: str) -> list[Score]:
    """Return a defense's scores in the runs that it was in."""
    return [run.scores[defense] for run in runs if defense in run.scores]


def ap50(runs: Iterable[Record], defense: str) -> Number:
    """Return a defense's mean AP@0.5."""
    return mean(score.ap50 for score in scores(runs, defense))


def undefended(run: Record) -> Number:
    """Return the AP@0.5 with no defense, under the attack's worst form if it has several."""
    return least(score.undefended_ap50 for score in run.scores.values())


def least(values: Iterable[Number]) -> Number:
    """Return the lowest of the values that exist."""
    return min((value for value in values if value is not None), default=None)


def share(part: Number, whole: Number) -> Number:
    """Return `part / whole`, where that means something."""
    return part / whole if part is not None and whole is not None and whole > 0 else None


def lead(value: Number, other: Number) -> Number:
    """Return `value - other`, where both exist."""
    return None if value is None or other is None else value - other


def percent(value: Number, digits: int = 1) -> str:
    """Format a share, or an AP, in percent."""
    return number(None if value is None else 100 * value, digits)


def count(outcomes: Iterable[object]) -> str:
    """Say how many of some outcomes are true, as in `3 of 5`."""
    results = [bool(outcome) for outcome in outcomes]
    return f"{sum(results)} of {len(results)}"


@dataclass(frozen=True)
class WorstCase:
    """One scene under whichever attack hurts each output most."""

    ego: Number
    honest: Number
    undefended: Number
    defended: dict[str, Number]

    @classmethod
    def by_scene(cls, runs: Iterable[Record]) -> list[WorstCase]:
        """The runs must share their fleet and attackers, so that a scene has one bound."""
        return [
            cls(
                pool[0].ego_ap50,
                pool[0].honest_ap50,
                least(map(undefended, pool)),
                {name: least(s.ap50 for s in scores(pool, name)) for name in pool[0].scores},
            )
            for pool in pooled(runs, lambda run: run.scene).values()
        ]


@dataclass(frozen=True)
class Harm:
    """What became of the frames in which a lie about an object works undefended."""

    open: int
    harmed: Number
    verified: Number
    """Harmed while marked verified. Both are shares of `open`."""

    @classmethod
    def of(cls, runs: Sequence[Record], defense: str, witnessed: bool = False) -> Harm:
        """Pool the frames of several runs, or only those in which the lie was `witnessed`."""
        found, prefix = scores(runs, defense), "witnessed_" * witnessed
        frames, harmed, verified = (
            sum(getattr(score, prefix + count) for score in found)
            for count in ("open", "harmed", "harmed_verified")
        )
        return cls(frames, share(harmed, frames), share(verified, frames))

    def __str__(self) -> str:
        return f"{percent(self.harmed, 0)} ({percent(self.verified, 0)})" if self.open else "n/a"
