"""`prbi bench`: times the stages, and whole frames under every defense."""

from __future__ import annotations

import argparse
import json

from prbi_ros.cli.options import add_run_arguments, positive, run_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser, without=("defense", "out"))
    parser.add_argument(
        "--repeats", type=positive, default=3, help="Times that each frame is run. Default: 3."
    )
    parser.add_argument(
        "--fleets",
        type=positive,
        nargs="+",
        default=(),
        metavar="N",
        help="Also measure `prbi` at these fleet sizes, such as 5 20 50.",
    )


def run(args: argparse.Namespace) -> int:
    from prbi_ros.studies.bench.run import benchmark, format_benchmark

    result = benchmark(run_config(args), args.repeats, args.fleets)
    print(json.dumps(result) if args.json else format_benchmark(result))
    return 0
