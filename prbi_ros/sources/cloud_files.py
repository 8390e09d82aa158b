"""One cloud in any of the formats that are read, told apart by its suffix."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.sources.bin_cloud import check_bin, read_bin
from prbi_ros.sources.pcd import check_pcd, read_pcd, read_pcd_with_viewpoint
from prbi_ros.sources.ply import read_ply

SUFFIXES = (".pcd", ".ply", ".bin")
"""Where a folder has the same sweeps in several formats, the first is read."""


def read_cloud(path: Path, bin_width: int = 0, intensity: bool = False) -> Array:
    """Return x, y and z as N x 3 float32. `bin_width` is the layout's usual values a point.

    With `intensity`, a file that has it gives a fourth column, on the file's own scale.
    """
    suffix = path.suffix.lower()
    if suffix == ".pcd":
        return read_pcd(path, intensity)
    cloud = read_ply(path) if suffix == ".ply" else read_bin(path, bin_width)
    with np.errstate(over="ignore"):
        return cloud[:, : 3 + intensity].astype(np.float32)


def read_with_viewpoint(path: Path) -> tuple[Array, Array]:
    """Return the points and any intensity at full precision, and the sensor's pose if stated."""
    suffix = path.suffix.lower()
    if suffix == ".pcd":
        return read_pcd_with_viewpoint(path)
    return read_ply(path) if suffix == ".ply" else read_bin(path), np.eye(4)


def check_cloud(path: Path, bin_width: int = 0) -> None:
    """Raise a `PrbiError` if the file is missing or truncated."""
    suffix = path.suffix.lower()
    if suffix == ".pcd":
        check_pcd(path)
    elif suffix == ".ply":
        read_ply(path)
    else:
        check_bin(path, bin_width)
