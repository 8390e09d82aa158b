"""`prbi stress`: the suite of attacks and faults behind docs/stress-tables.md."""

from __future__ import annotations

import argparse
import json
import logging

from prbi_ros.cli.options import add_run_arguments, add_study_arguments, path, run_config
from prbi_ros.evaluation.config import FLAGS
from prbi_ros.files import write_atomically
from prbi_ros.studies.suite.parts import PARTS

_OPEN_FLAGS = {"seed", "budget", "model", "device"}
_RESULTS_FILE, _TABLES_FILE, _PLOT_FILE = "stress.json", "stress.md", "budgets.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    add_run_arguments(parser, without={*FLAGS, "out"} - _OPEN_FLAGS)
    parser.add_argument(
        "--part",
        action="append",
        dest="parts",
        default=[],
        choices=(*PARTS, "standard"),
        help="May be repeated. Default: standard, which is every part but endurance.",
    )
    parser.add_argument(
        "--defense",
        action="append",
        dest="defenses",
        default=[],
        metavar="NAME",
        help="A defense of ours, or module:factory. May be repeated; the first is the one under "
        "test. Default: prbi, then all our others.",
    )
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
    """Run what is missing, and write the results file, the tables and the plot."""
    from prbi_ros.studies.document import as_markdown, as_records, markdown_table
    from prbi_ros.studies.suite import parts, tables
    from prbi_ros.studies.suite.doubts import doubts
    from prbi_ros.studies.suite.plot import plot_defenses
    from prbi_ros.studies.suite.run import Suite

    size, out = parts.QUICK if args.quick else parts.FULL, args.out
    chosen = args.parts, args.defenses, args.fusions, args.recording, args.traces
    found = Suite(run_config(args), size, *chosen).run(out, args.jobs)
    write_atomically(out / _RESULTS_FILE, found.as_json())
    report, plot = tables.report(found), plot_defenses(found)
    write_atomically(out / _TABLES_FILE, as_markdown(report))
    if plot:
        write_atomically(out / _PLOT_FILE, plot)
    else:
        (out / _PLOT_FILE).unlink(missing_ok=True)  # it would be of other results
    for doubt in doubts(found):
        logging.getLogger(__name__).warning("%s", doubt)
    if args.json:
        files = {"results": str(out / _RESULTS_FILE), "plot": plot and str(out / _PLOT_FILE)}
        print(json.dumps({**files, "warnings": doubts(found), "tables": as_records(report)}))
    else:
        first = report.sections[0].tables[0]
        print(f"{first.caption}\n{markdown_table(first)}")
        print(f"Wrote {out / _TABLES_FILE} and {out / _RESULTS_FILE}")
    return 0
