"""`prbi train`: trains the built-in detector."""

from __future__ import annotations

import argparse
from pathlib import Path

from prbi_ros.cli.options import add_flags, path
from prbi_ros.settings.text import with_flags
from prbi_ros.training.config import TrainConfig

_FLAGS = {key: key for key in TrainConfig().flat()}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, TrainConfig(), _FLAGS)
    parser.add_argument("--device", default="auto", help="A torch device. Default: auto.")
    parser.add_argument(
        "--out",
        type=path,
        default=Path("out/weights"),
        metavar="DIR",
        help="The folder for weights and checkpoints. A stopped run goes on from it. "
        "Default: %(default)s.",
    )


def run(args: argparse.Namespace) -> int:
    from prbi_ros.perception.devices import open_device
    from prbi_ros.training.train import train

    config, device = with_flags(TrainConfig(), vars(args), _FLAGS), open_device(args.device)
    print(*train(config, args.out, device), sep="\n")
    return 0
