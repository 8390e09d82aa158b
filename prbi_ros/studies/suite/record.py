"""The results file: every figure of one run of the suite. Its tables need nothing else."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from prbi_ros.errors import PrbiError
from prbi_ros.studies.measure import Entry
from prbi_ros.studies.results import Number
from prbi_ros.studies.suite.parts import Label

FORMAT, FORMAT_VERSION = "prbi-stress", 1
_DIGITS = 4


class Score(NamedTuple):
    """One defense in one run. Every AP, and harm, is taken behind the tracker."""

    ap50: Number
    ap70: Number
    undefended_ap50: Number
    """It differs between defenses where the attack adapts to them."""
    undefended_ap70: Number
    open: int
    harmed: int
    harmed_verified: int
    verified_rate: float
    honest_convicted: int
    """At any time in the run."""
    frames_to_identify: int | None
    verifications: float
    offset_m: Number
    """The largest shift that it estimated for a vehicle, at the end."""
    witnessed_open: int = 0
    """These three count only the frames in which the lie had its honest witnesses."""
    witnessed_harmed: int = 0
    witnessed_harmed_verified: int = 0

    @classmethod
    def of(cls, entry: Entry) -> Score:
        """Take the figures from a run's entry."""
        views, counts = ("defended_tracked", "attacked_tracked"), ("open", "harmed", "verified")
        shifts = [math.hypot(o["x_m"], o["y_m"]) for o in entry["offsets"].values()]
        figures = (
            *(entry[key][view] for view in views for key in ("ap50", "ap70")),
            *(entry["harm_tracked"][key] for key in counts),
            entry["verified_rate"],
            len(set(entry["convicted"]) - set(entry["attackers"])),
            entry["frames_to_identify"],
            entry["verifications"]["mean"],
            max(shifts, default=None),
            *(entry["harm_witnessed"][key] for key in counts),
        )
        return cls(*map(_rounded, figures))


class Record(NamedTuple):
    """One row of one part, on one scene."""

    part: str
    group: str
    row: str
    scene: str
    frames: int
    """Those that were scored."""
    honest: int
    """The number of honest vehicles."""
    ego_ap50: Number
    ego_ap70: Number
    honest_ap50: Number
    clean_ap50: Number
    scores: Mapping[str, Score]

    @classmethod
    def of(cls, label: Label, entries: Mapping[str, Entry]) -> Record:
        """Take the figures from a run's entries, which all have the same bounds."""
        entry = next(iter(entries.values()))
        ap50, honest = entry["ap50"], len(entry["vehicles"]) - len(entry["attackers"])
        scene = entry["scene"].removeprefix("built-in ")
        bounds = (ap50["ego_tracked"], entry["ap70"]["ego_tracked"])
        ego50, ego70, honest50, clean50 = map(
            _rounded, (*bounds, ap50["honest_tracked"], ap50["clean_tracked"])
        )
        scores = {name: Score.of(entry) for name, entry in entries.items()}
        frames = entry["scored_frames"]
        return cls(*label, scene, frames, honest, ego50, ego70, honest50, clean50, scores)


class LogRecord(NamedTuple):
    """One defense's alarms on one set of detector logs, as shares of the frames."""

    logs: str
    defense: str
    frames: int
    as_logged: Number
    flooded: Number
    emptied: Number


@dataclass(frozen=True)
class Findings:
    """A whole results file."""

    suite_version: int
    package_version: str
    size: str
    seed: int
    settings: Mapping[str, Any]
    """Those that differ from the defaults."""
    defenses: Mapping[str, str]
    """Each one's hash of code and settings. The first is the one under test."""
    logs: Sequence[LogRecord]
    runs: Sequence[Record]

    @property
    def subject(self) -> str:
        """The defense under test."""
        return next(iter(self.defenses))

    def of(self, *parts: str) -> list[Record]:
        """Return the runs of some parts."""
        return [run for part in parts for run in self.runs if run.part == part]

    def as_json(self) -> str:
        """Return the file, with one line for each run so that two files can be compared."""
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, **vars(self)}
        head["columns"] = {
            "logs": LogRecord._fields,
            "runs": Record._fields,
            "scores": Score._fields,
        }
        lists = {key: head.pop(key) for key in ("logs", "runs")}
        lines = [f'"{key}": {json.dumps(value)}' for key, value in head.items()]
        for key, rows in lists.items():
            body = ",\n".join(json.dumps(row, separators=(",", ":")) for row in rows)
            lines.append(f'"{key}": [\n{body}\n]')
        return "{\n" + ",\n".join(lines) + "\n}\n"


def read_findings(path: Path) -> Findings:
    """Read a results file."""
    try:
        content = json.loads(path.read_bytes())
        found = content.pop("format"), content.pop("format_version")
        if found != (FORMAT, FORMAT_VERSION):
            raise PrbiError(
                f"{path} is {found[0]} version {found[1]}, not {FORMAT} version {FORMAT_VERSION}"
            )
        del content["columns"]
        logs = [LogRecord(*row) for row in content.pop("logs")]
        runs = [Record(*row) for row in content.pop("runs")]
        runs = [r._replace(scores={k: Score(*v) for k, v in r.scores.items()}) for r in runs]
        return Findings(**content, logs=logs, runs=runs)
    except OSError as error:
        raise PrbiError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise PrbiError(f"{path} is not a results file of `prbi stress`: {error!r}") from None


def _rounded(value: Any) -> Any:
    return round(value, _DIGITS) if isinstance(value, float) else value
