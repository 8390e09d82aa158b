"""Choosing scenes, frames and vehicles, in the same way for every recorded format."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import TypeVar

from prbi_ros.errors import PrbiError

T = TypeVar("T")
SPLITS = ("train", "val", "test")
FIRST_STAMP_NS = 1_000_000_000
"""Where recordings that only count their frames begin. ROS reads time zero as "no time yet"."""
_MAX_LISTED = 12
_log = logging.getLogger(__name__)


def first_frames(frames: Sequence[T], count: int, name: str) -> Sequence[T]:
    """Keep `count` frames, or all of them when it is 0 or the scene is shorter."""
    if not frames:
        raise PrbiError(f"{name} has no frames")
    if count > len(frames):
        _log.warning("%s has only %d frames, not %d; running them all", name, len(frames), count)
    return frames[: count or None]


def first_vehicles(vehicles: Sequence[T], count: int, name: str) -> Sequence[T]:
    """Keep `count` vehicles, or all of them when it is 0."""
    if count > len(vehicles):
        raise PrbiError(f"{name} has {len(vehicles)} vehicles, so it cannot run with {count}")
    return vehicles[: count or None]


def scene_index(names: Sequence[str], wanted: str, where: object) -> int:
    """Find a scene by its name, its last path part, or its position from 0. Empty is the first."""
    if not wanted:
        if len(names) > 1:
            _log.warning(
                "%s holds %d scenes; running %s (--scene picks another)",
                where,
                len(names),
                names[0],
            )
        return 0
    for spellings in (list(names), [name.rpartition("/")[2] for name in names]):
        if spellings.count(wanted) == 1:
            return spellings.index(wanted)
    if wanted.isdecimal() and int(wanted) < len(names):
        return int(wanted)
    listed = ", ".join(names[:_MAX_LISTED]) + (", ..." if len(names) > _MAX_LISTED else "")
    raise PrbiError(
        f"{where} has no scene {wanted!r}; give a number from 0 to {len(names) - 1}, "
        f"or a name: {listed}"
    )
