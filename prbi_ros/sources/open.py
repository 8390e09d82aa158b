"""Opens the built-in simulator or a recording, whose format is recognised from its files."""

from __future__ import annotations

import logging
import os
from pathlib import Path

from prbi_ros.errors import PrbiError
from prbi_ros.sources.base import Source
from prbi_ros.sources.builtin.source import BuiltinSource
from prbi_ros.sources.clouds import CloudsSource, find_clouds
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.files import reading
from prbi_ros.sources.opv2v.source import SPLIT_FOLDERS, Opv2vSource, find_scenarios
from prbi_ros.sources.selection import SPLITS, Excerpt, scene_index
from prbi_ros.sources.v2x_sim.index import Index
from prbi_ros.sources.v2x_sim.source import V2xSimSource
from prbi_ros.sources.v2x_sim.tables import find_tables

BUILTIN = "builtin"
_log = logging.getLogger(__name__)


def open_source(config: SourceConfig, seed: int = 0) -> Source:
    """Open one scene. A missing or truncated file is named now, not in the middle of the run."""
    frames, vehicles = config.frames, config.vehicles
    if config.path == BUILTIN:
        return BuiltinSource(seed, frames or 100, vehicles or 5, config.scene)
    path = _existing(config.path)
    with reading(path):
        if index := _v2x_sim(path):
            chosen = scene_index(index.names, config.scene, path)
            return V2xSimSource(index.names[chosen], index.samples([chosen])[0], frames, vehicles)
        if scenarios := _scenarios(path):
            chosen = scene_index(list(scenarios), config.scene, path)
            return Opv2vSource(list(scenarios.values())[chosen], frames, vehicles)
    source = _open_single_scene(path, config)
    if config.scene not in ("", "0"):
        _log.warning("%s is one scene, so --scene %s is ignored", path, config.scene)
    return source


def scene_names(path: str | Path, split: str = "") -> list[str]:
    """Return the values of `source.scene` that a recording has, reading no frame.

    `split` is train, val, test, or empty for all. A recording without splits gives all its scenes.
    """
    if split and split not in SPLITS:
        raise PrbiError(f"no split {split!r}; choose from {', '.join(SPLITS)}")
    path = _existing(path)
    with reading(path):
        if index := _v2x_sim(path):
            return [index.names[i] for i in index.split(split)]
        names = list(_scenarios(path))
    if not split or not any("/" in name for name in names):
        return names or [""]
    chosen = [name for name in names if name.partition("/")[0] in SPLIT_FOLDERS[split]]
    if not chosen:
        raise PrbiError(f"{path} has no scenario in a folder named {SPLIT_FOLDERS[split][0]}")
    return chosen


def open_scenes(path: str | Path, split: str = "") -> list[Source]:
    """Open every scene that `scene_names` lists."""
    names, path = scene_names(path, split), _existing(path)
    with reading(path):
        if index := _v2x_sim(path):
            samples = index.samples(index.split(split))
            return [V2xSimSource(*scene) for scene in zip(names, samples, strict=True)]
        if scenarios := _scenarios(path):
            return [Opv2vSource(scenarios[name]) for name in names]
    return [open_source(SourceConfig(path=str(path)))]


def _existing(path: str | Path) -> Path:
    found = Path(os.path.expanduser(path)).absolute()
    with reading(found):
        if path == "" or not found.exists():
            raise PrbiError(f"the source {str(path)!r} is neither `{BUILTIN}` nor an existing path")
    return found


def _v2x_sim(path: Path) -> Index | None:
    tables = find_tables(path.resolve()) if path.is_dir() else None
    return Index(tables) if tables else None


def _scenarios(path: Path) -> dict[str, Path]:
    found = find_scenarios(path) if path.is_dir() else []
    return {p.name if p == path else p.relative_to(path).as_posix(): p for p in found}


def _open_single_scene(path: Path, config: SourceConfig) -> Source:
    from prbi_ros.sources import bag  # only bags need the rosbags library

    if bag.is_bag(path):
        return Excerpt(bag.BagSource(path, config), config.frames, config.vehicles)
    with reading(path):
        if clouds := find_clouds(path):
            return CloudsSource(clouds, config.frames, config.vehicles)
    raise PrbiError(
        f"{path} is not a recording that can be read. Expected V2X-Sim (a folder with "
        "v2.0/sample_data.json), OPV2V or V2V4Real (<scenario>/<agent>/<frame>.yaml), "
        "a folder of .pcd files, or a bag"
    )
