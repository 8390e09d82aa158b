"""The `prbi` command. Each subcommand is a module with `add_arguments` and `run`."""

from __future__ import annotations

import argparse
import importlib
import logging
import os
import sys
from collections.abc import Sequence

from prbi_ros import __version__
from prbi_ros.errors import PrbiError

COMMANDS = {
    "demo": "Run the pipeline as ROS 2 nodes, in separate processes.",
    "evaluate": "Run the same pipeline in one process, without ROS.",
    "calibrate": "Replay a detector's log through the consistency check.",
    "doctor": "Say what is wrong with a bag or the live graph, and what to change.",
    "check": "Replay a bag, and fail if detections or verdicts differ from those recorded.",
    "reproduce": "Write the paper's tables and figures as one report.",
    "stress": "Measure the defenses against the stronger attacks.",
    "bench": "Time the stages and whole frames.",
    "train": "Train the built-in detector.",
    "export": "Write a built-in scene in the V2X-Sim layout.",
    "export-model": "Write the built-in detector as ONNX graphs, for --model.",
}
_BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return its exit status."""
    argv = sys.argv[1:] if argv is None else argv
    logging.basicConfig(format="prbi: warning: %(message)s")
    parser = argparse.ArgumentParser(
        prog="prbi",
        description="Collaborative perception that stays safe when any vehicle may lie.",
    )
    parser.add_argument("--version", action="version", version=f"prbi_ros {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    try:
        for name, summary in COMMANDS.items():
            command = commands.add_parser(
                name, help=summary, description=summary, allow_abbrev=False
            )
            if name in argv[:1]:  # the others would cost seconds of imports
                module = importlib.import_module(f"prbi_ros.cli.{name.replace('-', '_')}")
                module.add_arguments(command)
                command.set_defaults(run=module.run)
        args = parser.parse_args(argv)
        return int(args.run(args))
    except PrbiError as error:
        print(f"prbi: error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("prbi: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
