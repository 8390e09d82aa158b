"""Poses, grids, rotated boxes and their matching."""
