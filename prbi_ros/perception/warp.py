"""Moves a sender's features to where a defense found that they belong."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from prbi_ros.defense.base import Repair
from prbi_ros.geometry.grid import Coverage
from prbi_ros.perception.model import PerceptionModel
from prbi_ros.perception.packet import FeatureMap

_HALO_M = 1.0
"""An object's features reach this far beyond its outline."""


def warped(features: FeatureMap, repair: Repair, model: PerceptionModel) -> FeatureMap:
    """Resample bilinearly, on the sender's own grid, so that it works for any model.

    Each moving object takes its patch along. The place that it left is no longer covered.
    """
    grid, moved = features.coverage.grid, repair.moved
    scale, centre = np.exp(-1j * grid.yaw) / grid.cell_m, complex(grid.x, grid.y)
    ticks = np.arange(grid.cells, dtype=np.float32) + np.float32(0.5 - grid.cells / 2)
    cells = ticks + 1j * ticks[:, None]  # from the grid's centre, in cells
    sources, vacated = cells.copy(), np.zeros(cells.shape, bool)
    steps = (moved.velocities[:, 0] + 1j * moved.velocities[:, 1]) * repair.age_s * scale
    halves = (moved.values[:, 3:5] / 2 + _HALO_M) / grid.cell_m
    headings = np.exp(-1j * (moved.values[:, 6] - grid.yaw))
    places = (moved.centres() - centre) * scale
    for place, step, heading, (length, width) in zip(
        places.tolist(), steps.tolist(), headings.tolist(), halves.tolist(), strict=True
    ):
        reach, corner = abs(step) + length + width, place + grid.cells * (0.5 + 0.5j)
        near = tuple(
            slice(max(int(at - reach), 0), max(int(at + reach) + 1, 0))
            for at in (corner.imag, corner.real)
        )
        now = (cells[near] - place) * heading
        then = now + step * heading
        inside = (np.abs(now.real) < length) & (np.abs(now.imag) < width)
        vacated[near] |= (np.abs(then.real) < length) & (np.abs(then.imag) < width)
        sources[near][inside] = cells[near][inside] - step
    vacated &= sources == cells
    origin = ((centre - repair.shift) / repair.turn - centre) * scale
    sources = (sources / np.complex64(repair.turn) + np.complex64(origin)) * np.float32(
        2 / grid.cells
    )

    layers = np.concatenate([features.values, features.coverage.mask[None]], dtype=np.float32)
    sampled = model.array_backend.sample(layers, sources.astype(np.complex64))
    mask = (sampled[-1] > 0.5) & ~vacated
    # A dense model fuses the cells that are not covered too, so it keeps them.
    gain = ~vacated if model.spec.dense else mask / np.maximum(sampled[-1], np.float32(0.5))
    values = sampled[:-1] * gain
    return replace(features, values=values, coverage=Coverage(grid, mask))
