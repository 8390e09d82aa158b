"""Write the paper's tables and figures as one report, with its numbers beside ours."""

from __future__ import annotations

import argparse
import json

from prbi_ros.cli.options import add_run_arguments, add_study_arguments, run_config

_SET_BY_THE_STUDY = ("attack", "attackers", "attack_start", "schedule", "defense")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    add_run_arguments(parser, without=(*_SET_BY_THE_STUDY, "scene", "fusion", "out"))
    parser.add_argument(
        "--scene",
        action="append",
        dest="scenes",
        default=[],
        metavar="SCENE",
        help="May be repeated. Default: five built-in seeds, or the first five test scenes.",
    )
    add_study_arguments(parser, out="out/report")


def run(args: argparse.Namespace) -> int:
    """Run what is missing, and write the report."""
    from prbi_ros.studies.document import as_records
    from prbi_ros.studies.paper.study import FULL, QUICK, Study
    from prbi_ros.studies.paper.writer import REPORT_FILE, TABLES_FILE, write_report
    from prbi_ros.studies.runner import run_study

    out = args.out
    study = Study(run_config(args), QUICK if args.quick else FULL, args.fusions, args.scenes)
    report = write_report(study, run_study(study.runs(), out, args.jobs), out)
    if args.json:
        print(json.dumps({"report": str(out / REPORT_FILE), "tables": as_records(report)}))
    else:
        print(f"Wrote {out / REPORT_FILE} and {out / TABLES_FILE}")
    return 0
