"""Finds the compiled forms of the modules that have a `.pxd` file beside them.

Those modules are plain Python, and give the same answers uncompiled, only slowly.
"""

from __future__ import annotations

import hashlib
import logging
import os
import subprocess
import sys
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import prbi_ros
from prbi_ros.files import cache_folder, locked

SOURCES = Path(__file__).parents[1]
_SWITCH = "PRBI_COMPILED"


def declarations() -> list[Path]:
    """Return the `.pxd` files."""
    return sorted(SOURCES.rglob("*.pxd"))


def modules() -> list[Path]:
    """Return the sources of the modules that are compiled."""
    return [file.with_suffix(".py") for file in declarations() if file.parent.name != "native"]


def folder_in(package: Path) -> Path:
    """Name the compiled code after all that it is made from, so that none is ever stale."""
    files = [*declarations(), *modules(), Path(__file__).with_name("build.py")]
    digest = hashlib.sha256(
        b"".join([EXTENSION_SUFFIXES[0].encode(), *map(Path.read_bytes, files)])
    )
    return package / "compiled" / digest.hexdigest()[:16]


@cache
def compiled() -> Path | None:
    """Return the folder of the compiled code. If the install has none, make it in the cache."""
    if os.getenv(_SWITCH) == "0":
        return None
    for package in (*map(Path, prbi_ros.__path__), cache_folder()):
        if _is_whole(folder := folder_in(package)):
            return folder
    try:
        with locked(cache_folder() / "compiling.lock"):
            if not _is_whole(folder):
                _compile(cache_folder())
    except (OSError, ImportError) as error:
        logging.getLogger(__name__).warning(
            "the defense and other loops are not compiled, so they are too slow for a "
            "vehicle: %s. They need Cython, a C compiler and Python's headers; see docs/install.md",
            error,
        )
        return None
    return folder


def prefer_compiled(package: str, path: list[str]) -> None:
    """Make a package, given by its `__name__` and `__path__`, import its compiled modules."""
    if folder := compiled():
        path.insert(0, str(folder.joinpath(*package.split(".")[1:])))
        if (shared := str(folder / "native")) not in __path__:
            __path__.append(shared)


def _is_whole(folder: Path) -> bool:
    """A build makes its folder in one step, but an install by links can outlive what they name."""
    return any(file.exists() for file in folder.glob("native/*"))


def _compile(package: Path) -> None:
    print(f"prbi: compiling, once, in {package}", file=sys.stderr)
    command = [sys.executable, "-m", "prbi_ros.native.build", str(package)]
    done = subprocess.run(command, cwd=SOURCES.parent, capture_output=True, text=True)
    if done.returncode:
        raise OSError(done.stderr.strip().rpartition("\n")[2])
