"""Poses, grids, rotated boxes and their matching."""

from prbi_ros.native import prefer_compiled

prefer_compiled(__name__, __path__)
