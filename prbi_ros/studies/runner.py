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
from prbi_ros.studies.measure import Entry, measure
from prbi_ros.studies.paper.study import Run
from prbi_ros.studies.results import Results
from prbi_ros.studies.store import Shelf

_Task = tuple[Run, list[str]]
_WATCH_EVERY_S = 1.0


def run_study(runs: Sequence[Run], out: Path, jobs: int = 1) -> Results:
    """Run what `out` does not hold yet. Each run is kept as soon as it ends."""
    weights = {model: _fingerprint(model) for model in dict.fromkeys(r.config.model for r in runs)}
    shelves = [Shelf(out / "results", run, weights[run.config.model]) for run in runs]
    due = [(run, shelf) for run, shelf in zip(runs, shelves, strict=True) if shelf.missing()]
    make_folder(out / "results")
    print(f"{len(runs) - len(due)} of {len(runs)} runs are done already", file=sys.stderr)
    tasks = [(run, shelf.missing()) for run, shelf in due]
    for entries, (_, shelf) in zip(_measured(tasks, out / "cache", jobs), due, strict=True):
        shelf.add(entries)
    return Results((run.case, shelf.entries()) for run, shelf in zip(runs, shelves, strict=True))


def _fingerprint(model: ModelConfig) -> str | None:
    """Load a model now, so that a bad one stops the report before it starts."""
    if model.path in ORACLES:
        return None
    from prbi_ros.perception.loading import fingerprint, load_model  # the oracles need no torch

    model_id = load_model(model).spec.model_id
    return fingerprint(model) or model_id


def _measured(tasks: Sequence[_Task], cache: Path, jobs: int) -> Iterator[dict[str, Entry]]:
    total = sum(run.config.source.frames for run, _ in tasks)
    with tqdm(total=total, unit="frame", smoothing=0, disable=None, leave=False) as bar:
        results: Iterator[dict[str, Entry]]
        if jobs == 1 or not tasks:
            results = (measure(*task, cache, bar.update) for task in tasks)
        else:
            results = _in_parallel(tasks, cache, jobs)
        for number, (entries, (run, _)) in enumerate(zip(results, tasks, strict=True), start=1):
            done = f"run {number} of {len(tasks)}: {_describe(run)}"
            bar.set_postfix_str(done, refresh=False)
            bar.update(run.config.source.frames if jobs > 1 else 0)
            if bar.disable:  # a log file gets lines in place of a bar
                print(done, file=sys.stderr, flush=True)
            yield entries


def _in_parallel(tasks: Sequence[_Task], cache: Path, jobs: int) -> Iterator[dict[str, Entry]]:
    # Ctrl-C reaches the parent alone, which ends the workers as it leaves the pool.
    ignore_interrupt = signal.signal, (signal.SIGINT, signal.SIG_IGN)
    others = set(multiprocessing.active_children())
    with multiprocessing.get_context("spawn").Pool(jobs, *ignore_interrupt) as pool:
        workers = set(multiprocessing.active_children()) - others
        for result in [pool.apply_async(_work, (cache, task)) for task in tasks]:
            while not result.ready():
                # A pool replaces a worker that is killed, but waits for its run for ever.
                if not all(worker.is_alive() for worker in workers):
                    raise PrbiError(
                        "a worker process died, perhaps for lack of memory; "
                        "run the command again with fewer --jobs to resume"
                    )
                result.wait(_WATCH_EVERY_S)
            yield result.get()


def _work(cache: Path, task: _Task) -> dict[str, Entry]:
    try:
        return measure(*task, cache)
    except PrbiError as error:  # its subclasses do not survive pickling
        raise PrbiError(str(error)) from None


def _describe(run: Run) -> str:
    case = run.case
    model = f"{case.fleet} vehicles" if case.fleet else case.fusion
    return f"{model}, {case.attack} by {case.attackers} at {case.budget:g}, seed {run.config.seed}"
