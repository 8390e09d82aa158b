"""The flags that several subcommands share, made from the settings' own declarations."""

from __future__ import annotations

import argparse
import os
from collections.abc import Collection, Mapping
from pathlib import Path

from prbi_ros.evaluation.config import FLAGS, RunConfig, layered_config
from prbi_ros.perception.config import FUSIONS
from prbi_ros.settings.base import Settings


def positive(text: str) -> int:
    """An argparse type: a whole number of at least 1."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, got {text!r}")
    return int(text)


def path(text: str) -> Path:
    """An argparse type. An empty text, as from an unset variable, is not the current folder."""
    if not text:
        raise argparse.ArgumentTypeError("expected a path, got an empty text")
    return Path(os.path.expanduser(text))


def add_flags(
    parser: argparse.ArgumentParser, defaults: Settings, flags: Mapping[str, str]
) -> None:
    """Add a flag for each of some settings. `flags` maps a flag's name to its dotted key."""
    leaves = {key: (value, spec) for key, value, spec in defaults.leaves()}
    for flag, key in flags.items():
        value, spec = leaves[key]
        shown = "" if value in ("", 0, -1) and not spec.choices else f" Default: {value}."
        parser.add_argument(
            "--" + flag.replace("_", "-"),
            type=type(value),
            choices=None if spec.plug_in else spec.choices or None,
            metavar=f"{{{spec.listed_choices().replace(' ', '')}}}" if spec.plug_in else None,
            help=(spec.help + shown).replace("%", "%%"),
        )


def add_run_arguments(parser: argparse.ArgumentParser, without: Collection[str] = ()) -> None:
    """Add the flags of a run, except those named in `without`."""
    add_flags(parser, RunConfig(), {f: key for f, key in FLAGS.items() if f not in without})
    parser.add_argument(
        "--config", type=path, metavar="FILE", help="A YAML file of settings. Flags override it."
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="Change any setting, such as model.range_m=50. May be repeated.",
    )
    if "out" not in without:
        parser.add_argument("--out", type=path, metavar="DIR", help="Where results are written.")
    parser.add_argument("--json", action="store_true", help="Print the result as one JSON object.")


def run_config(args: argparse.Namespace) -> RunConfig:
    """Return the settings that the arguments of `add_run_arguments` ask for."""
    return layered_config(args.config, args.set, vars(args))


def add_study_arguments(parser: argparse.ArgumentParser, out: str) -> None:
    """Add the flags of a command that makes many runs, and resumes in the folder `out`."""
    parser.add_argument(
        "--fusion",
        action="append",
        dest="fusions",
        default=[],
        choices=FUSIONS,
        help="May be repeated. Default: all. In --model, {fusion} stands for each one's name.",
    )
    parser.add_argument(
        "--out",
        type=path,
        default=Path(out),
        metavar="DIR",
        help="Where results go, and where an interrupted run resumes. Default: %(default)s.",
    )
    parser.add_argument("--quick", action="store_true", help="One short scene, to try it out.")
    parser.add_argument("--jobs", type=positive, default=1, help="Runs at a time. Default: 1.")
