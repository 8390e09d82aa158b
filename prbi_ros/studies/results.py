"""A study's results, and their averages over scenes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

from prbi_ros.evaluation.scorer import tracked_key
from prbi_ros.studies.agenda import Run
from prbi_ros.studies.measure import OBSERVATIONS, Entry

Number = float | None
"""None where there was nothing to measure."""


class Results:
    """Every run's entries."""

    def __init__(self, runs: Iterable[tuple[Run, Mapping[str, Entry]]]) -> None:
        self.runs = list(runs)

    def entries(self, name: str, *cases: Hashable) -> list[Entry]:
        """Return a defense's entry for each scene of the cases."""
        return [entries[name] for run, entries in self.runs if set(run.cases) & set(cases)]

    def observed(self, key: str, case: Hashable) -> list[float]:
        """Return one kind of observation, over all scenes."""
        return [value for entry in self.entries(OBSERVATIONS, case) for value in entry[key]]


def mean(values: Iterable[Number]) -> Number:
    """Return the mean of the values that exist."""
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def ap_percent(entries: Sequence[Entry], key: str, view: str = "defended") -> Number:
    """Return the mean over runs of `ap50` or `ap70`, behind the tracker whatever the view."""
    values = (entry[key][tracked_key(view)] for entry in entries)
    return mean(100 * value for value in values if value is not None)


@dataclass(frozen=True)
class Identification:
    """The columns of the paper's tables on cost and convergence."""

    least: Number
    most: Number
    mean_most: Number
    """The verifications in a run's worst frame, on average."""
    verifications: Number
    frames: Number
    """Until the verdict changed for the last time, over the runs that reached one."""
    identified_percent: Number
    misclassified_percent: Number

    @classmethod
    def of(cls, entries: Sequence[Entry]) -> Identification:
        """Pool several runs."""
        counts = [count for entry in entries for count in entry["counts"]]
        verdicts = [
            (vehicle in entry["attackers"], 100.0 * (vehicle in entry["excluded"]))
            for entry in entries
            for vehicle in entry["vehicles"]
        ]
        return cls(
            min(counts, default=None),
            max(counts, default=None),
            mean(max(entry["counts"], default=None) for entry in entries),
            mean(counts),
            mean(entry["frames_to_verdict"] for entry in entries),
            mean(excluded for attacks, excluded in verdicts if attacks),
            mean(excluded for attacks, excluded in verdicts if not attacks),
        )
