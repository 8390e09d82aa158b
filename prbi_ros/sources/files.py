"""Reading a data set's files, so that every error names the file and the cause."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import Array

K = TypeVar("K")
T = TypeVar("T")
_MAX_NAMED = 10
_MAX_MAGNITUDE = 1e8
_ROTATION_TOLERANCE = 0.02


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the `OSError` or `ValueError` of reading `path` into a `PrbiError` that names it."""
    try:
        yield
    except PrbiError:
        raise
    except FileNotFoundError:
        raise PrbiError(f"{path}: missing") from None
    except OSError as error:
        raise PrbiError(f"{path}: {error.strerror or error}") from None
    except ValueError as error:
        raise PrbiError(f"{path}: {error}") from None


def read_all(read: Callable[[K], T], paths: Iterable[K]) -> dict[K, T]:
    """Read every file, and name the bad ones together, so that one repair is enough."""
    results, problems = {}, []
    for path in paths:
        try:
            results[path] = read(path)
        except PrbiError as error:
            problems.append(str(error))
    if len(problems) == 1:
        raise PrbiError(problems[0])
    if problems:
        more = ["..."] if len(problems) > _MAX_NAMED else []
        lines = [f"{len(problems)} files cannot be read:", *problems[:_MAX_NAMED], *more]
        raise PrbiError("\n  ".join(lines))
    return results


def numbers(record: Any, key: str, *shapes: tuple[int, ...]) -> Array:
    """Return `record[key]` as finite float64 of one of the shapes, or raise a `ValueError`."""
    if not isinstance(record, Mapping) or key not in record:
        raise ValueError(f"no {key}; the file may be truncated")
    try:
        values = np.asarray(record[key], np.float64)
    except (TypeError, ValueError, OverflowError):
        values = np.full((), np.nan)
    if values.shape not in shapes or not (np.abs(values) <= _MAX_MAGNITUDE).all():
        wanted = " or ".join(" x ".join(map(str, shape)) for shape in shapes)
        wanted = f"{wanted} finite numbers" if wanted else "a finite number"
        raise ValueError(f"{key} must be {wanted}, not {record[key]!r:.80}")
    return values


def rigid(pose: Array, name: str) -> Array:
    """Return a 4 x 4 matrix if it only turns and shifts, or raise a `ValueError`."""
    rotation = pose[:3, :3]
    orthogonal = np.allclose(rotation @ rotation.T, np.eye(3), atol=_ROTATION_TOLERANCE)
    if not orthogonal or np.linalg.det(rotation) < 0:
        raise ValueError(f"{name} is not a rotation and a translation")
    return pose


def read_json(path: Path) -> Any:
    """Return a small JSON file's content, or raise a `ValueError`."""
    try:
        return json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"truncated, or not valid JSON: {error}") from None


def read_text(path: Path) -> str:
    """Return a text file as any editor saves it. Only ASCII matters, so the rest may be lost."""
    data = path.read_bytes()
    return data.decode(json.detect_encoding(data), "replace").replace("\ufeff", "").rstrip("\x1a")
