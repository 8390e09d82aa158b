"""The built-in detectors' weights: where they are, and what can be told of them without torch."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

SHIPPED = Path(__file__).parent / "weights"
CARS, ROAD_USERS = "cars-1", "road-users-1"
"""These names keep their meaning in every release."""
DEFAULT_MODEL = ROAD_USERS
CARS_ID, ROAD_USERS_ID = "prbi-bev-974c6f3ac1cf", "prbi-bev-34bb23b52e8d"
MANIFEST = "manifest.json"
_FOLDERS = {CARS: SHIPPED, ROAD_USERS: SHIPPED / "road_users_1"}
_USUAL_RANGE_M, _ROAD_USERS_RANGE_M = 32.0, 64.0
_OF_ROAD_USERS = re.compile(rb'"sparse"\s*:\s*true|"format_version":"2"')
_HEADER_BYTES = 1 << 16


def weights_file(folder: Path, fusion: str) -> Path:
    """Return where a folder of weights keeps one fusion's."""
    return folder / f"{fusion}.safetensors"


def model_path(name: str) -> Path:
    """Return the file or folder that `model.path` stands for."""
    return _FOLDERS.get(name or DEFAULT_MODEL) or Path(name).expanduser()


def maker_of(model_ids: Iterable[str]) -> str:
    """Return the name of the shipped weights that the first of these ids fits, or nothing."""
    names = {CARS_ID: CARS, ROAD_USERS_ID: ROAD_USERS}
    return next((names[model_id] for model_id in model_ids if model_id in names), "")


def own_range_m(name: str, fusion: str) -> float:
    """Return how far a model detects unless told. What is wrong with it, loading will say."""
    if (name or DEFAULT_MODEL) in _FOLDERS:
        return _ROAD_USERS_RANGE_M if (name or DEFAULT_MODEL) == ROAD_USERS else _USUAL_RANGE_M
    with suppress(OSError, ValueError, RuntimeError):
        path = model_path(name)
        for file in filter(Path.is_file, (path / MANIFEST, weights_file(path, fusion), path)):
            with file.open("rb") as stream:
                is_wide = _OF_ROAD_USERS.search(stream.read(_HEADER_BYTES))
            return _ROAD_USERS_RANGE_M if is_wide else _USUAL_RANGE_M
    return _USUAL_RANGE_M
