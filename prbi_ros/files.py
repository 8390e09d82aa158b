"""Writing files so that an interruption never leaves half of one."""

from __future__ import annotations

import os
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
