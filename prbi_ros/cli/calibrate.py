"""`prbi calibrate`: the false alarm rate of a check on the user's own detector."""

from __future__ import annotations

import argparse
import json
import math
from pathlib import Path
from statistics import fmean
from typing import Any

from prbi_ros.cli.options import path
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.errors import PrbiError
from prbi_ros.files import write_atomically
from prbi_ros.settings.base import SettingError
from prbi_ros.studies.calibration.replay import (
    FLOOD_BOXES,
    LOSS_BOXES,
    replay,
    suggest_threshold,
    threshold_key,
    with_threshold,
)
from prbi_ros.studies.calibration.trace import read_trace

_SHOWN_FRAMES = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument(
        "trace",
        type=path,
        metavar="TRACE.csv",
        help="An attack-free log with the columns frame,time,x,y,length,width,yaw,score and "
        "optionally ego_x,ego_y,ego_yaw.",
    )
    parser.add_argument(
        "--defense", choices=("prbi", "prbi-paper"), default="prbi", help="Default: prbi."
    )
    parser.add_argument("--threshold", type=float, help="Try this in place of the default.")
    parser.add_argument(
        "--false-alarms",
        type=float,
        default=0.01,
        metavar="SHARE",
        help="The share of frames that the suggested threshold may alarm on. Default: 0.01.",
    )
    parser.add_argument(
        "--out",
        type=path,
        metavar="DIR",
        help="Where the plot is written. Default: the current folder, or none with --json.",
    )
    parser.add_argument("--json", action="store_true", help="Print the result as one JSON object.")


def run(args: argparse.Namespace) -> int:
    """Replay the log, and report."""
    config = _config(args)
    trace = read_trace(args.trace)
    result = replay(trace, config)
    if all(math.isnan(similarity) for similarity in result.similarities):
        raise PrbiError(
            f"{args.trace}: no frame comes within a second after the one before it, so none can "
            "be checked; time must be in seconds and rise with the frame number"
        )
    suggested = suggest_threshold(trace, config, args.false_alarms)
    numbers = [frame.number for frame in trace]
    report = {
        "defense": config.name,
        "frames": len(trace),
        "alarm_frames": [n for n, alarm in zip(numbers, result.alarms, strict=True) if alarm],
        "false_alarm_rate": fmean(result.alarms),
        "flood_alarm_rate": fmean(result.floods),
        "loss_alarm_rate": fmean(result.losses) if result.losses else None,
        "threshold": result.threshold,
        "suggested_threshold": suggested,
        "plot": None,
    }
    if args.out or not args.json:
        from prbi_ros.studies.calibration.plot import plot_similarity  # matplotlib is slow

        plot = (args.out or Path()) / f"{args.trace.stem}-{config.name}.png"
        write_atomically(plot, plot_similarity(args.trace.name, numbers, result, suggested))
        report["plot"] = str(plot)
    print(json.dumps(report) if args.json else _text(report, config, args.false_alarms))
    return 0


def _config(args: argparse.Namespace) -> DefenseConfig:
    if not 0 <= args.false_alarms < 1:
        raise PrbiError(f"--false-alarms: must be from 0 to under 1, got {args.false_alarms}")
    config = DefenseConfig(args.defense)
    try:
        return config if args.threshold is None else with_threshold(config, args.threshold)
    except SettingError as error:
        raise PrbiError(f"--threshold: {error.problem}") from None


def _text(report: dict[str, Any], config: DefenseConfig, false_alarms: float) -> str:
    alarms, loss = report["alarm_frames"], report["loss_alarm_rate"]
    shown = ", ".join(map(str, alarms[:_SHOWN_FRAMES])) + ", ..." * (len(alarms) > _SHOWN_FRAMES)
    advice = f"no threshold keeps false alarms within {false_alarms:.1%}"
    if (suggested := report["suggested_threshold"]) is not None:
        advice = (
            f"defense.{threshold_key(config)}={suggested:.2f} is the strictest with false alarms "
            f"within {false_alarms:.1%}"
        )
    rows = {
        "check": f"{config.name}, threshold {report['threshold']:g}",
        "frames": report["frames"],
        "false alarms": f"{len(alarms)} ({report['false_alarm_rate']:.1%})",
        "at frames": shown or "none",
        f"catches {FLOOD_BOXES} false boxes": f"{report['flood_alarm_rate']:.1%} of frames",
        f"catches losing all of {LOSS_BOXES}+": "no such frame" if loss is None else f"{loss:.1%}",
        "suggestion": advice,
        "plot": report["plot"],
    }
    return "\n".join(f"{name:<26}{value}" for name, value in rows.items())
