"""Choosing scenes, frames and vehicles, in the same way for every recorded format."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from prbi_ros.errors import PrbiError
from prbi_ros.sources.base import Source, SourceFrame

T = TypeVar("T")
SPLITS = ("train", "val", "test")
_MAX_LISTED = 12
_log = logging.getLogger(__name__)


class Excerpt(Source):
    """The first frames and vehicles of a source. A count of 0 keeps them all."""

    def __init__(self, source: Source, frames: int, vehicles: int) -> None:
        self._source = source
        self._indices = first_frames(range(len(source)), frames, source.name)
        self.name = source.name
        self.vehicle_ids = tuple(first_vehicles(source.vehicle_ids, vehicles, source.name))
        self.model_ids = source.model_ids

    def __len__(self) -> int:
        return len(self._indices)

    def frame(self, index: int, clouds: bool = True) -> SourceFrame:
        """Read one frame, without the sweeps of the other vehicles."""
        whole = self._source.frame(self._indices[index], clouds)
        return replace(
            whole, sweeps={v: s for v, s in whole.sweeps.items() if v in self.vehicle_ids}
        )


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
