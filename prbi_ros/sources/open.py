"""Opens the built-in simulator or a recording, whose format is recognised from its files."""

from __future__ import annotations

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from pkgutil import resolve_name

from prbi_ros.errors import PrbiError
from prbi_ros.sources.base import Source
from prbi_ros.sources.builtin.source import BuiltinSource
from prbi_ros.sources.checked import CheckedSource
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.files import reading
from prbi_ros.sources.recording import Recording
from prbi_ros.sources.selection import SPLITS, scene_index

BUILTIN = "builtin"
FORMATS = (
    "prbi_ros.sources.v2x_sim.source:V2xSim",
    "prbi_ros.sources.dair_v2x.source:DairV2x",
    "prbi_ros.sources.kitti:KittiObject",
    "prbi_ros.sources.opv2v.source:Opv2v",
    "prbi_ros.sources.bag.recording:BagRecording",
    "prbi_ros.sources.clouds:Clouds",
)
"""Each `Recording`, in the order tried. One is imported only when those before it do not fit."""
_log = logging.getLogger(__name__)


def open_source(config: SourceConfig, seed: int = 0) -> Source:
    """Open one scene. A missing or truncated file is named now, not in the middle of the run."""
    if config.path == BUILTIN:
        return BuiltinSource(seed, config.frames or 100, config.vehicles or 5, config.scene)
    path, recording = _find(config.path)
    chosen = 0
    if any(recording.names):
        chosen = scene_index(recording.names, config.scene, path)
    elif config.scene not in ("", "0"):
        _log.warning("%s is one scene, so --scene %s is ignored", path, config.scene)
    return CheckedSource(_open(path, recording, [chosen], config)[0])


def scene_names(path: str | Path, split: str = "") -> list[str]:
    """Return the values of `source.scene` that a recording has, reading no frame.

    `split` is train, val, test, or empty for all. A recording without splits gives all its scenes.
    """
    _, recording = _find(path)
    return [recording.names[i] for i in _scenes(recording, split)]


def open_scenes(path: str | Path, split: str = "") -> list[Source]:
    """Open every scene that `scene_names` lists."""
    path, recording = _find(path)
    return _open(path, recording, _scenes(recording, split), SourceConfig(path=str(path)))


def _open(
    path: Path, recording: Recording, scenes: Sequence[int], config: SourceConfig
) -> list[Source]:
    with reading(path):
        return recording.open(scenes, config)


def _scenes(recording: Recording, split: str) -> list[int]:
    if split and split not in SPLITS:
        raise PrbiError(f"no split {split!r}; choose from {', '.join(SPLITS)}")
    return recording.split(split) if split else list(range(len(recording.names)))


def _find(given: str | Path) -> tuple[Path, Recording]:
    path = Path(os.path.expanduser(given)).absolute()
    with reading(path):
        if given == "" or not path.exists():
            raise PrbiError(
                f"the source {str(given)!r} is neither `{BUILTIN}` nor an existing path"
            )
        for name in FORMATS:
            if recording := resolve_name(name).find(path):
                return path, recording
    layouts = "; or ".join(resolve_name(name).layout for name in FORMATS)
    raise PrbiError(f"{path} is not a recording that can be read. Expected {layouts}")
