"""Runs the chosen parts of the suite on the chosen defenses."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from prbi_ros import __version__
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.defense.registry import DEFENSES
from prbi_ros.errors import PrbiError
from prbi_ros.evaluation.config import RunConfig
from prbi_ros.perception.config import ORACLES
from prbi_ros.sources.base import Source
from prbi_ros.sources.config import SourceConfig
from prbi_ros.studies.agenda import Agenda, Scene
from prbi_ros.studies.calibration.replay import replay
from prbi_ros.studies.calibration.trace import LoggedFrame, read_trace
from prbi_ros.studies.results import mean
from prbi_ros.studies.runner import run_study
from prbi_ros.studies.suite.parts import (
    PARTS,
    RECORDINGS,
    STANDARD,
    SUITE_VERSION,
    Label,
    Parts,
    Size,
    Trial,
)
from prbi_ros.studies.suite.record import Findings, LogRecord, Record
from prbi_ros.studies.versions import defense_key

_COMPARED = tuple(name for name in DEFENSES if name != "none")
_READ_LOGS = ("prbi", "prbi-paper")
_SET_BY_THE_SUITE = ("source.", "attack.name", "attack.attackers", "attack.schedule")
_log = logging.getLogger(__name__)


class Suite:
    """The runs of one `prbi stress` command."""

    def __init__(
        self,
        base: RunConfig,
        size: Size,
        parts: Sequence[str] = (),
        defenses: Sequence[str] = (),
        fusions: Sequence[str] = (),
        recordings: Sequence[str] = (),
        traces: Sequence[Path] = (),
    ) -> None:
        """Open every input and defense, so that a bad one is named before anything runs."""
        self._base, self._size = base, size
        names = dict.fromkeys(defenses or (base.defense.name, *_COMPARED))
        self._defenses = {name: base.updated({"defense.name": name}).defense for name in names}
        self._keys = {name: defense_key(config) for name, config in self._defenses.items()}
        self._logs = dict(zip(_titles(traces), map(_read_logs, traces), strict=True))
        if traces and not names.keys() & _READ_LOGS:
            raise PrbiError(f"--traces: logs can be checked only by {' or '.join(_READ_LOGS)}")
        changed = _changed(base)
        self._settings = {k: v for k, v in changed.items() if not k.startswith(_SET_BY_THE_SUITE)}
        if fusions:
            self._settings["fusions"] = ", ".join(fusions)
        elif base.model.fusion != RunConfig().model.fusion:
            fusions = [base.model.fusion]
        for key in sorted(changed.keys() - self._settings.keys()):
            _log.warning("%s is ignored: the suite sets it for each run", key)

        self._agenda, self._labels = Agenda(base), dict[Label, bool]()
        suite = Parts(base, size, fusions)
        for part in self._chosen(parts):
            for trial in PARTS[part](suite):
                self._add(part, trial)
        for trial in _on_recordings(suite, recordings, base.seed):
            self._add(RECORDINGS, trial)
        self.runs = self._agenda.runs()

    def run(self, out: Path, jobs: int = 1) -> Findings:
        """Run what `out` does not hold yet, and return all the figures."""
        results = run_study(self.runs, out, jobs)
        records = [
            Record.of(label, {name: entries[name] for name in self._facing(compared)})
            for label, compared in self._labels.items()
            for run, entries in results.runs
            if label in run.cases
        ]
        logs = [
            _on_logs(title, logs, config)
            for title, logs in self._logs.items()
            for name, config in self._defenses.items()
            if name in _READ_LOGS
        ]
        about = SUITE_VERSION, __version__, self._size.name, self._base.seed, self._settings
        return Findings(*about, self._keys, logs, records)

    def _chosen(self, asked: Sequence[str]) -> list[str]:
        wanted = {*asked, *(STANDARD if not asked or "standard" in asked else ())}
        if self._base.model.path in ORACLES and "faults" in wanted - set(asked):
            _log.warning("faults are left out: the model %s has no features", self._base.model.path)
            wanted.remove("faults")
        return [part for part in PARTS if part in wanted]

    def _facing(self, compared: bool) -> dict[str, DefenseConfig]:
        return dict(list(self._defenses.items())[: None if compared else 1])

    def _add(self, part: str, trial: Trial) -> None:
        label, defenses = Label(part, trial.group, trial.row), self._facing(trial.compared)
        self._labels[label] = trial.compared
        for scene in trial.scenes:
            # Over a slow link the first frames have no peer at all, which is not the fault's harm.
            run = self._agenda.add(label, scene, trial.settings, defenses, part == "faults")
            run.cached = part != "endurance"  # its frames would take over a gigabyte


def _changed(config: RunConfig) -> dict[str, object]:
    defaults = RunConfig(seed=config.seed).flat()
    return {key: value for key, value in config.flat().items() if value != defaults[key]}


def _titles(paths: Sequence[Path]) -> list[str]:
    """Name inputs by their last part, with a number where two have the same."""
    names = [path.expanduser().resolve().name for path in paths]
    return [
        f"{name} ({names[:i].count(name) + 1})" if names.count(name) > 1 else name
        for i, name in enumerate(names)
    ]


def _on_recordings(suite: Parts, paths: Sequence[str], seed: int) -> Iterator[Trial]:
    """Run each one whole; under the model `labels`, if it has no clouds."""
    for title, path in zip(_titles([Path(path) for path in paths]), paths, strict=True):
        scene = Scene(SourceConfig(path), seed)
        if _has_clouds(scene.open()):
            yield Trial("", title, [scene], suite.quiet(0))
        else:
            settings = suite.quiet(0) | {"model.path": "labels"}
            yield Trial("", f"{title} (labels)", [scene], settings)


def _has_clouds(source: Source) -> bool:
    try:
        sweep = source.frame(0).sweeps[source.vehicle_ids[0]]
    except PrbiError:
        return False
    return sweep.points is not None or sweep.packet is not None


def _read_logs(folder: Path) -> list[list[LoggedFrame]]:
    if files := sorted(folder.glob("*.csv")):
        return [read_trace(file) for file in files]
    raise PrbiError(f"--traces: no .csv file in {folder}")


def _on_logs(title: str, logs: Sequence[list[LoggedFrame]], config: DefenseConfig) -> LogRecord:
    replays = [replay(log, config) for log in logs]
    alarms, floods, losses = (
        mean(float(alarm) for result in replays for alarm in getattr(result, kind))
        for kind in ("alarms", "floods", "losses")
    )
    return LogRecord(title, config.name, sum(map(len, logs)), alarms, floods, losses)
