"""Reading a data set's files, so that every error names the file and the cause."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import Array

T = TypeVar("T")
_MAX_NAMED = 10
_MAX_MAGNITUDE = 1e8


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


def read_all(read: Callable[[Path], T], paths: Iterable[Path]) -> dict[Path, T]:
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
        raise ValueError(f"{key} must be {wanted} finite numbers, not {record[key]!r:.80}")
    return values
