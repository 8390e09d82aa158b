"""Run the replay graph as separate processes over DDS, with no need of `launch`."""

from __future__ import annotations

import argparse
import sys

from prbi_ros.cli.options import add_run_arguments, path, run_config
from prbi_ros.graph.description import Graph, describe
from prbi_ros.graph.domain import own_domain
from prbi_ros.graph.environment import ros_environment
from prbi_ros.graph.results import results_text
from prbi_ros.graph.supervisor import run_processes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    add_run_arguments(parser)
    parser.add_argument(
        "--record", type=path, metavar="DIR", help="Record the run as a bag in this new folder."
    )


def run(args: argparse.Namespace) -> int:
    """Run the graph to its last frame, and print the result."""
    environment = ros_environment()
    graph = describe(run_config(args), args.out, args.record)
    _try_model(graph)
    processes = graph.processes()
    with own_domain() as domain:
        print(
            f"Starting {len(processes)} nodes in ROS domain {domain['ROS_DOMAIN_ID']}",
            file=sys.stderr,
        )
        run_processes(processes, environment | graph.environment() | domain)
    print(results_text(graph, args.json))
    return 0


def _try_model(graph: Graph) -> None:
    """Report a bad model once, rather than once from each node."""
    from prbi_ros.evaluation.recorded import check_model_fits
    from prbi_ros.perception.loading import load_model

    check_model_fits(load_model(graph.config.model), graph.recorded, graph.config.plan.ego_id)
