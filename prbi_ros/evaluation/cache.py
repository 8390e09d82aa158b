"""Keeps encoded and attacked frames on disk, so that many runs share that work.

An entry can always be made again, so one that cannot be read counts as missing.
"""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from prbi_ros import __version__
from prbi_ros.attacks.lies import Lie
from prbi_ros.files import write_atomically
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Grid
from prbi_ros.perception.packet import FeaturePacket
from prbi_ros.sources.base import SourceFrame, Sweep
from prbi_ros.sources.region import Region

_RECORDS = {
    kind.__name__: kind for kind in (SourceFrame, Sweep, Boxes, FeaturePacket, Grid, Region, Lie)
}


class Entry:
    """A place for frames, packets, lies and plain values. Clouds are not kept."""

    def __init__(self, folder: Path | None, key: object) -> None:
        """Without a folder, nothing is kept."""
        name = hashlib.sha256(json.dumps([__version__, key], sort_keys=True).encode()).hexdigest()
        self._path = folder and folder / name[:2] / f"{name[2:32]}.json"

    def read(self) -> Any:
        """Return what was written, or None."""
        try:
            return self._path and json.loads(self._path.read_bytes(), object_hook=_from_json)
        except (OSError, ValueError, TypeError, KeyError):
            return None

    def write(self, value: object) -> None:
        """Keep a value."""
        if self._path:
            write_atomically(self._path, json.dumps(value, default=_to_json))


def cached(folder: Path | None, key: object, make: Callable[[], Any]) -> Any:
    """Return what `make` gives, from its entry if there is one."""
    entry = Entry(folder, key)
    if (value := entry.read()) is None:
        entry.write(value := make())
    return value


@cache
def code_digest(*packages: str) -> str:
    """Hash the source of some of our packages, so that an entry dies with the code that made it."""
    root = Path(__file__).parents[1]
    files = sorted(file for package in packages for file in (root / package).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _to_json(value: Any) -> dict[str, Any]:
    if isinstance(value, np.ndarray):
        return {"/": "array", "bytes": value.tobytes(), "of": [value.dtype.str, value.shape]}
    if isinstance(value, bytes):
        return {"/": "bytes", "text": base64.b64encode(value).decode()}
    if isinstance(value, frozenset):
        return {"/": "set", "items": sorted(value)}
    if isinstance(value, Sweep):
        value = replace(value, points=None, intensity=None)
    return {"/": type(value).__name__, **vars(value)}


def _from_json(fields: dict[str, Any]) -> Any:
    kind = fields.pop("/", None)
    if kind == "array":
        dtype, shape = fields["of"]
        return np.frombuffer(fields["bytes"], dtype).reshape(shape).copy()
    if kind == "bytes":
        return base64.b64decode(fields["text"])
    if kind == "set":
        return frozenset(fields["items"])
    return _RECORDS[kind](**fields) if kind else fields
