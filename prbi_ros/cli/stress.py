"""`prbi stress`: the figures of docs/defenses.md and docs/threat-model.md."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from prbi_ros import __version__
from prbi_ros.cli.options import add_run_arguments, add_study_arguments, path, run_config
from prbi_ros.errors import PrbiError
from prbi_ros.evaluation.config import FLAGS
from prbi_ros.files import write_atomically
from prbi_ros.studies.calibration.trace import LoggedFrame, read_trace

_OPEN_FLAGS = {"seed", "budget", "model", "device"}
_TABLES_FILE, _PLOT_FILE = "stress.md", "budgets.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    add_run_arguments(parser, without={*FLAGS, "out"} - _OPEN_FLAGS)
    parser.add_argument(
        "--recording",
        action="append",
        default=[],
        metavar="PATH",
        help="An attack-free recording to run beside the built-in scenes. May be repeated.",
    )
    parser.add_argument(
        "--traces",
        action="append",
        default=[],
        type=path,
        metavar="DIR",
        help="A folder of detector logs, as `prbi calibrate` reads them. May be repeated.",
    )
    add_study_arguments(parser, out="out/stress")


def run(args: argparse.Namespace) -> int:
    """Run what is missing, and write the tables and the plot."""
    from prbi_ros.studies.document import Report, as_markdown, as_records
    from prbi_ros.studies.runner import run_study
    from prbi_ros.studies.suite import tables
    from prbi_ros.studies.suite.plot import plot_defenses
    from prbi_ros.studies.suite.trials import FULL, QUICK, Trials

    config, out = run_config(args), args.out
    logs = {str(folder.resolve().name): _read_logs(folder) for folder in args.traces}
    trials = Trials(config, QUICK if args.quick else FULL, args.fusions, args.recording)
    results = run_study(trials.runs(), out, args.jobs)

    sections = [tables.traces(logs, config.defense)] if logs else []
    sections += [section(trials, results) for section in tables.SECTIONS]
    introduction = (
        f"Written by `prbi stress` of prbi_ros {__version__}, on built-in scenes from seed "
        f"{config.seed}. Attacks last {trials.size.attacked_frames} frames at a budget of "
        f"{config.attack.budget:g} on {trials.fusions[0]} fusion, unless a row says otherwise. "
        "AP is the mean over runs, from the attack's start."
    )
    report = Report("The defenses under stress", introduction, sections)
    write_atomically(out / _TABLES_FILE, as_markdown(report))
    write_atomically(out / _PLOT_FILE, plot_defenses(trials, results))
    if args.json:
        print(json.dumps({"plot": str(out / _PLOT_FILE), "tables": as_records(report)}))
    else:
        print(f"Wrote {out / _TABLES_FILE} and {out / _PLOT_FILE}")
    return 0


def _read_logs(folder: Path) -> list[list[LoggedFrame]]:
    if files := sorted(folder.glob("*.csv")):
        return [read_trace(file) for file in files]
    raise PrbiError(f"--traces: no .csv file in {folder}")
