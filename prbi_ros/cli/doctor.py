"""Say what was found for each vehicle, what is wrong, and what to change."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from prbi_ros.cli.options import add_run_arguments, run_config
from prbi_ros.errors import PrbiError
from prbi_ros.evaluation.config import FLAGS
from prbi_ros.graph.environment import ros_environment
from prbi_ros.perception.config import ModelConfig
from prbi_ros.perception.loading import load_model
from prbi_ros.sources.bag.storage import Bag
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.doctor.examine import examine
from prbi_ros.sources.doctor.report import Report

_FLAGS = ("source", "scene", "model", "fusion")
_LONGEST_S = 60.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument(
        "recording",
        nargs="?",
        help="A bag, or any other recording. Without one, the live ROS graph is examined.",
    )
    parser.add_argument(
        "--seconds",
        type=float,
        default=3.0,
        help="How long to listen to the live graph's sweeps. Default: %(default)s.",
    )
    add_run_arguments(parser, without={*FLAGS, "out"} - set(_FLAGS))


def run(args: argparse.Namespace) -> int:
    """Return 0 if nothing is wrong, and 1 if something is."""
    if not 0 < args.seconds <= _LONGEST_S:
        raise PrbiError(
            f"--seconds: must be above 0 and at most {_LONGEST_S:g}, got {args.seconds}"
        )
    if args.recording is not None:
        args.source = args.recording
    config = run_config(args)
    load_model(config.model)  # a bad one is the caller's error, and no finding
    if args.source is None and config.source.path == SourceConfig().path:
        report = _examine_live(config.source, config.model, args.seconds)
    else:
        report = examine(config.source, config.model)
    print(json.dumps(report.as_json()) if args.json else report.text())
    return 1 if report.problems else 0


def _examine_live(config: SourceConfig, model: ModelConfig, seconds: float) -> Report:
    name = f"the live graph of ROS domain {os.getenv('ROS_DOMAIN_ID') or 0}"
    clouds = [pair.partition("=")[2] for pair in config.bag.clouds]
    with tempfile.TemporaryDirectory(prefix="prbi-doctor-") as scratch:
        folder = Path(scratch) / "live"
        command = [
            sys.executable,
            "-m",
            "prbi_ros.nodes.replay.snapshot",
            str(folder),
            str(seconds),
        ]
        # From another folder, or a clone's sources would hide the built messages.
        done = subprocess.run(
            [*command, *clouds], env=ros_environment(), cwd=scratch, capture_output=True, text=True
        )
        if done.returncode:
            raise PrbiError(
                f"cannot listen to {name}: {done.stderr.strip().rpartition(chr(10))[2]}"
            )
        if _has_messages(folder):
            report = examine(replace(config, path=str(folder)), model)
        else:
            advice = "Start the drivers, and check ROS_DOMAIN_ID and RMW_IMPLEMENTATION"
            report = Report(name, problems=[f"no cloud, pose, tf or features were heard. {advice}"])
    report.source = name
    for texts in (report.problems, report.notes):
        for bag in (f"the bag {folder}", str(folder), "the bag"):
            texts[:] = [text.replace(bag, "the live graph") for text in texts]
    for topic in filter(lambda line: line.startswith("/"), done.stdout.splitlines()):
        report.add(
            f"{topic} has a publisher, but nothing came in {seconds:g} s: it has stopped, or large "
            "best-effort messages are being lost (see config/lidar.xml)",
            minor=bool(report.vehicles) and not topic.endswith("/bev_features"),
        )
    return report


def _has_messages(folder: Path) -> bool:
    try:
        return bool(Bag(folder).topics)
    except PrbiError:
        return False
