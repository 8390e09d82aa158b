"""Replay a bag without ROS, and fail if detections or verdicts differ from those recorded."""

from __future__ import annotations

import argparse
import json
import logging
from dataclasses import asdict

from tqdm import tqdm

from prbi_ros.cli.options import add_run_arguments, path, run_config
from prbi_ros.defense.registry import DEFENSES
from prbi_ros.errors import PrbiError
from prbi_ros.evaluation.config import FLAGS, RunConfig
from prbi_ros.link.messages import OBJECTS, provenance_of
from prbi_ros.sources.bag.layout import topics_of
from prbi_ros.sources.bag.notes import read_notes
from prbi_ros.sources.bag.storage import Bag

_FLAGS = ("seed", "frames", "defense", "fusion", "model", "device")
# Never model.path: it can name code to run, and a bag may come from anyone.
_TAKEN_FROM_BAGS = ("seed", "model.fusion", "model.range_m", "model.precision", "defense.")
_MOST_SHOWN = 20
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("bag", type=path, help="A bag's folder, or an .mcap or .db3 file.")
    parser.add_argument(
        "--tolerance",
        type=float,
        default=0.01,
        help="How far a box may differ, in metres, radians and score. Default: %(default)s.",
    )
    add_run_arguments(parser, without={*FLAGS, "out"} - set(_FLAGS))


def run(args: argparse.Namespace) -> int:
    """Return 0 if every frame is as recorded, and 1 if not."""
    if not 0 <= args.tolerance < float("inf"):
        raise PrbiError(f"--tolerance: must be finite and at least 0, got {args.tolerance}")
    bag = Bag(args.bag)
    if not args.config:
        args.set = [*_recorded_settings(bag, run_config(args).source.bag.ego), *args.set]
    config = run_config(args)
    from prbi_ros.evaluation.check import BagCheck  # imports torch

    check = BagCheck(bag, config, args.tolerance)
    frames = list(tqdm(check.run(), total=check.frames, unit="frame", disable=None, leave=False))
    differences = [difference for frame in frames for difference in frame]
    differing = sum(map(bool, frames))
    notes = [note for _, note in sorted(check.notes.items(), reverse=True)] if differences else []
    if args.json:
        counts = {"frames": len(frames), "differing_frames": differing, "compared": check.compared}
        print(
            json.dumps({**counts, "differences": [asdict(d) for d in differences], "notes": notes})
        )
    elif differences:
        for difference in differences[:_MOST_SHOWN]:
            print(f"frame {difference.frame}: {difference.what}")
        print(f"{differing} of {len(frames)} frames differ from the recording")
        for note in notes:
            print(f"note: {note}")
    else:
        print(f"{len(frames)} frames have the recorded {' and '.join(check.compared[:2])}")
    return 1 if differences else 0


def _recorded_settings(bag: Bag, ego_id: str) -> list[str]:
    assignments, known = [], RunConfig().flat()
    settings = dict(read_notes(bag).settings)
    for topic in topics_of(bag, OBJECTS):
        report = next(bag.messages(topic))
        if ego_id in ("", report.status.ego_id):
            try:
                settings |= provenance_of(report).settings
            except PrbiError as error:
                raise PrbiError(f"{topic} in {bag.path}: {error}") from None
            settings["model.range_m"] = report.status.range_m
            break
    for key, value in settings.items():
        if key == "defense.name" and value not in DEFENSES:
            _log.warning("the bag's defense, %.200a, is only run if --defense names it", value)
        elif key in known and key.startswith(_TAKEN_FROM_BAGS):
            assignments.append(f"{key}={value}")
        elif key.startswith(_TAKEN_FROM_BAGS):
            _log.warning("the bag was recorded with %a, which is no longer a setting", key[:64])
    return assignments
