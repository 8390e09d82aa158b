"""Writing files so that neither an interruption nor another process leaves half of one."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from prbi_ros.errors import PrbiError


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` in one step, making its folder if need be."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content.encode() if isinstance(content, str) else content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise PrbiError(f"cannot write {path}: {error.strerror}") from None


def make_folder(path: Path) -> None:
    """Make sure that results can be written to `path`, before the work that they cost."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PrbiError(f"cannot make the folder {path}: {error.strerror}") from None
    if not os.access(path, os.W_OK):
        raise PrbiError(f"cannot write to the folder {path}")


def cache_folder() -> Path:
    """Return where this user's builds are kept."""
    return (
        Path(os.getenv("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")).absolute() / "prbi_ros"
    )


@contextmanager
def locked(file: Path) -> Iterator[None]:
    """Wait until no other process holds this file, and hold it."""
    import fcntl  # not on every system that runs the Python API

    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
