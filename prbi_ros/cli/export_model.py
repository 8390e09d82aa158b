"""`prbi export-model`: writes the built-in detector as a folder of ONNX graphs."""

from __future__ import annotations

import argparse

from prbi_ros.cli.options import path
from prbi_ros.perception.config import FUSIONS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=path, required=True, metavar="DIR", help="The folder, for --model DIR."
    )
    parser.add_argument(
        "--model", default="", help="Weights, or a folder of them. Default: the shipped ones."
    )
    parser.add_argument(
        "--fusion",
        action="append",
        dest="fusions",
        default=[],
        choices=FUSIONS,
        help="May be repeated. Default: all that the model has.",
    )


def run(args: argparse.Namespace) -> int:
    from prbi_ros.perception.onnx.export import export_model

    written = export_model(args.model, args.fusions, args.out)
    print(f"Wrote the encoder, and the fusion and decoder of {', '.join(written)}, to {args.out}")
    return 0
