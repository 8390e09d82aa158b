"""Write a built-in scene in the layout of V2X-Sim, as a sample of that format."""

from __future__ import annotations

import argparse

from tqdm import tqdm

from prbi_ros.cli.options import path, positive
from prbi_ros.evaluation.config import layered_config
from prbi_ros.sources.builtin.source import SCENES
from prbi_ros.sources.open import open_source
from prbi_ros.sources.v2x_sim.export import export_scene


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("--out", type=path, required=True, metavar="DIR", help="A new folder.")
    parser.add_argument("--scene", choices=SCENES, help="Default: drawn by the seed.")
    parser.add_argument("--seed", type=int, default=0, help="Default: %(default)s.")
    parser.add_argument("--frames", type=positive, default=20, help="Default: %(default)s.")
    parser.add_argument("--vehicles", type=positive, default=5, help="Default: %(default)s.")


def run(args: argparse.Namespace) -> int:
    """Export one scene."""
    config = layered_config(None, (), vars(args))
    source = open_source(config.source, config.seed)
    with tqdm(total=len(source), unit="frame", disable=None, leave=False) as progress:
        export_scene(source, args.out, progress.update)
    print(f"Wrote {len(source)} frames of {len(source.vehicle_ids)} LiDARs to {args.out}")
    return 0
