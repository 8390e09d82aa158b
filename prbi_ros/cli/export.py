"""Write a built-in scene in the layout of V2X-Sim, as a sample of that format."""

from __future__ import annotations

import argparse
from pathlib import Path

from tqdm import tqdm

from prbi_ros.config import RunConfig
from prbi_ros.sources.builtin.source import SCENES
from prbi_ros.sources.open import open_source
from prbi_ros.sources.v2x_sim.export import export_scene


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new folder")
    parser.add_argument("--scene", choices=SCENES, help="default: drawn by the seed")
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    parser.add_argument("--frames", type=int, default=20, help="default: %(default)s")
    parser.add_argument("--vehicles", type=int, default=5, help="default: %(default)s")


def run(args: argparse.Namespace) -> int:
    """Export one scene."""
    scene = {"scene": args.scene or "", "frames": args.frames, "vehicles": args.vehicles}
    config = RunConfig(seed=args.seed).updated({f"source.{k}": v for k, v in scene.items()})
    source, root = open_source(config.source, config.seed), args.out.expanduser()
    with tqdm(total=len(source), unit="frame", disable=None, leave=False) as progress:
        export_scene(source, root, progress.update)
    print(f"Wrote {len(source)} frames of {len(source.vehicle_ids)} LiDARs to {root}")
    return 0
