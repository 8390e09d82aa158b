"""Finds the settings and the weights in a training's folder. It does not import torch."""

from __future__ import annotations

import re
from pathlib import Path

from prbi_ros.errors import PrbiError

CONFIG = "config.yaml"
_BEST = re.compile(r"net_epoch_bestval_at[0-9]+\.pth")
_EPOCH = re.compile(r"net_epoch([0-9]+)\.pth")
_LATEST = "latest.pth"


def find_training(path: Path) -> tuple[Path, Path] | None:
    """Return the config and the weights of a folder, or of a file in it. None is another kind."""
    if path.is_file():
        config = path.with_name(CONFIG)
        if path == config:
            return find_training(path.parent)
        return (config, path) if path.suffix == ".pth" and _names_a_method(config) else None
    files = sorted(file for file in path.glob("*.pth") if not file.name.startswith("."))
    if any(path.glob("*.safetensors")):
        return None
    if not (path / CONFIG).is_file():
        if files:
            raise PrbiError(
                f"{path} has no {CONFIG}. For HEAL or OpenCOOD, add that of the training; for "
                f"coperception, name one file, such as {files[-1]}"
            )
        return None
    return path / CONFIG, _chosen(path, files)


def _names_a_method(config: Path) -> bool:
    """Other programs leave a config.yaml beside their checkpoints too."""
    try:
        return b"core_method" in config.read_bytes().replace(b"\0", b"")
    except OSError:
        return False


def _chosen(folder: Path, files: list[Path]) -> Path:
    """Take what upstream's inference takes: the best on validation, or else the last."""
    epochs = {int(found[1]): file for file in files if (found := _EPOCH.fullmatch(file.name))}
    chosen = (
        [file for file in files if _BEST.fullmatch(file.name)]
        or [file for file in files if file.name == _LATEST]
        or ([epochs[max(epochs)]] if epochs else files)
    )
    if not chosen:
        raise PrbiError(f"{folder} has a {CONFIG}, but no weights such as net_epoch30.pth")
    if len(chosen) > 1:
        names = ", ".join(file.name for file in chosen)
        raise PrbiError(f"{folder} has several weights to choose from ({names}); name one file")
    return chosen[0]
