"""Keeps encoded and attacked frames on disk, so that many runs share that work.

An entry can always be made again, so one that cannot be read counts as missing.
"""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from prbi_ros import __version__
from prbi_ros.files import write_atomically
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Grid
from prbi_ros.perception.packet import FeaturePacket
from prbi_ros.sources.base import SourceFrame, Sweep
from prbi_ros.sources.region import Region

_RECORDS = {
    kind.__name__: kind for kind in (SourceFrame, Sweep, Boxes, FeaturePacket, Grid, Region)
}


def cached(folder: Path | None, key: object, make: Callable[[], Any]) -> Any:
    """Return what `make` gives: frames, packets and plain values. Clouds are not kept."""
    if folder is None:
        return make()
    name = hashlib.sha256(json.dumps([__version__, key], sort_keys=True).encode()).hexdigest()
    path = folder / name[:2] / f"{name[2:32]}.json"
    try:
        return json.loads(path.read_bytes(), object_hook=_from_json)
    except (OSError, ValueError, TypeError, KeyError):
        value = make()
        write_atomically(path, json.dumps(value, default=_to_json))
        return value


def _to_json(value: Any) -> dict[str, Any]:
    if isinstance(value, np.ndarray):
        return {"/": "array", "bytes": value.tobytes(), "of": [value.dtype.str, value.shape]}
    if isinstance(value, bytes):
        return {"/": "bytes", "text": base64.b64encode(value).decode()}
    if isinstance(value, frozenset):
        return {"/": "set", "items": sorted(value)}
    if isinstance(value, Sweep):
        value = replace(value, points=None)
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
