"""Brings a study's results up to date, in one process or several."""

from __future__ import annotations

import multiprocessing
import signal
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from tqdm import tqdm

from prbi_ros.errors import PrbiError
from prbi_ros.files import make_folder
from prbi_ros.perception.config import ORACLES, ModelConfig
from prbi_ros.studies.agenda import Run
from prbi_ros.studies.measure import Entry, measure
from prbi_ros.studies.results import Results
from prbi_ros.studies.store import Shelf
from prbi_ros.studies.versions import data_version

_Task = tuple[Run, list[str], Path]
"""A run, the entries that it lacks, and the folder for its frames."""
_Done = Iterator[tuple[int, dict[str, Entry]]]
"""Each task's position and entries, as it ends."""
_WATCH_EVERY_S = 0.2


def run_study(runs: Sequence[Run], out: Path, jobs: int = 1) -> Results:
    """Run what `out` does not hold yet. Each run is kept as soon as it ends."""
    weights = {model: _fingerprint(model) for model in dict.fromkeys(r.config.model for r in runs)}
    shelves = [Shelf(out / "results", run, weights[run.config.model]) for run in runs]
    due = [(run, shelf) for run, shelf in zip(runs, shelves, strict=True) if shelf.missing()]
    make_folder(out / "results")
    print(f"{len(runs) - len(due)} of {len(runs)} runs are done already", file=sys.stderr)
    tasks = [
        (run, shelf.missing(), out / "cache" / data_version(run.config.source.path))
        for run, shelf in due
    ]
    for position, entries in _measured(tasks, jobs):
        due[position][1].add(entries)
    return Results((run, shelf.entries()) for run, shelf in zip(runs, shelves, strict=True))


def _fingerprint(model: ModelConfig) -> str | None:
    """Load a model now, so that a bad one stops the report before it starts."""
    if model.path in ORACLES:
        return None
    from prbi_ros.perception.loading import fingerprint, load_model  # the oracles need no torch

    model_id = load_model(model).spec.model_id
    return fingerprint(model) or model_id


def _measured(tasks: Sequence[_Task], jobs: int) -> _Done:
    frames = [run.config.source.frames for run, _, _ in tasks]
    with tqdm(total=sum(frames), unit="frame", smoothing=0, disable=None, leave=False) as bar:
        results: _Done
        if jobs == 1 or not tasks:
            results = enumerate(measure(*task, bar.update) for task in tasks)
        else:
            results = _in_parallel(tasks, jobs)
        for number, (position, entries) in enumerate(results, start=1):
            done = f"run {number} of {len(tasks)}: {_describe(tasks[position][0])}"
            bar.set_postfix_str(done, refresh=False)
            bar.update(frames[position] if jobs > 1 else 0)
            if bar.disable:  # a log file gets lines in place of a bar
                print(done, file=sys.stderr, flush=True)
            yield position, entries


def _in_parallel(tasks: Sequence[_Task], jobs: int) -> _Done:
    # Ctrl-C reaches the parent alone, which ends the workers as it leaves the pool.
    ignore_interrupt = signal.signal, (signal.SIGINT, signal.SIG_IGN)
    others = set(multiprocessing.active_children())
    with multiprocessing.get_context("spawn").Pool(jobs, *ignore_interrupt) as pool:
        workers = set(multiprocessing.active_children()) - others
        waiting = {i: pool.apply_async(_work, task) for i, task in enumerate(tasks)}
        while waiting:
            next(iter(waiting.values())).wait(_WATCH_EVERY_S)
            for position in [i for i, result in waiting.items() if result.ready()]:
                yield position, waiting.pop(position).get()
            # A pool replaces a worker that is killed, but waits for its run for ever.
            if waiting and not all(worker.is_alive() for worker in workers):
                raise PrbiError(
                    "a worker process died, perhaps for lack of memory; "
                    "run the command again with fewer --jobs to resume"
                )


def _work(run: Run, names: list[str], cache: Path) -> dict[str, Entry]:
    try:
        return measure(run, names, cache)
    except PrbiError as error:  # its subclasses do not survive pickling
        raise PrbiError(str(error)) from None


def _describe(run: Run) -> str:
    config, source = run.config, run.open()
    attack = config.attack
    events = [f"{attack.name} by {attack.attackers}"] * (attack.name != "none")
    events += [f"{key} {value:g}" for key, value in config.faults.flat().items() if value]
    return f"{', '.join(events) or 'no attack'}; {len(source.vehicle_ids)} vehicles, {source.name}"
