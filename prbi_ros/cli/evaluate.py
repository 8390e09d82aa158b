"""`prbi evaluate`: one run in one process, without ROS."""

from __future__ import annotations

import argparse
import json
from collections.abc import Mapping
from dataclasses import replace

from tqdm import tqdm

from prbi_ros.cli.options import add_run_arguments, run_config
from prbi_ros.drawing.animation import Animation
from prbi_ros.drawing.picture import Snapshot
from prbi_ros.evaluation.plan import plan_run
from prbi_ros.evaluation.run import Moment, compare
from prbi_ros.evaluation.scorer import Scored
from prbi_ros.evaluation.text import format_summary
from prbi_ros.files import make_folder, write_atomically
from prbi_ros.settings.text import settings_yaml


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser)


def run(args: argparse.Namespace) -> int:
    config = run_config(args)
    plan = plan_run(config)
    source, name = plan.source, config.defense.name
    range_m = plan.config.model.range_m
    animation = Animation(source.name, source.vehicle_ids[0], range_m, len(source))
    if args.out:
        make_folder(args.out)

    def show(moment: Moment, by_defense: Mapping[str, Scored]) -> None:
        progress.update()
        if args.out:
            scored = by_defense[name]
            seen = scored.map_from_ego, scored.labels, scored.attacked, scored.outcome
            animation.add(Snapshot(moment.index, moment.recorded.sweeps, *seen, moment.lying))

    with tqdm(desc=source.name, total=len(source), unit="frame", disable=None) as progress:
        summary = compare(plan, {name: config.defense}, on_frame=show)[name]
    print(json.dumps(summary) if args.json else format_summary(summary))
    if args.out:
        write_atomically(args.out / "summary.json", json.dumps(summary, indent=2) + "\n")
        write_atomically(
            args.out / "config.yaml", settings_yaml(replace(config, model=plan.config.model))
        )
        animation.save(args.out)
    return 0
