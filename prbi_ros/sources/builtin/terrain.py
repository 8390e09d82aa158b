"""Slopes, crests and ramps. A sweep is cast over a level road, and then bent onto them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from random import Random

import numpy as np

from prbi_ros.geometry.poses import Array

_SECTORS = 180
_STEP_M = 2.0
_GRAZING_M = 0.05


@dataclass(frozen=True)
class Terrain:
    """The road's height in the world: a sum of waves and of ramps."""

    waves: tuple[tuple[float, float, float, float], ...] = ()
    """Each with its heading, wavelength, amplitude and phase."""
    ramps: tuple[tuple[float, float, float, float], ...] = ()
    """Each with its heading, its foot's distance from the origin, its grade and its length."""

    @classmethod
    def hills(cls, rng: Random, period_m: float) -> Terrain:
        """Return crests and dips along x, with grades of up to 10%, that repeat with the avenue."""
        waves = []
        for count, grade in ((1, rng.uniform(0.03, 0.06)), (3, rng.uniform(0.02, 0.04))):
            length = period_m / count
            waves.append((0.0, length, grade * length / math.tau, rng.uniform(0, math.tau)))
        return cls((*waves, (math.pi / 2, 150.0, rng.uniform(0, 0.7), rng.uniform(0, math.tau))))

    def at(self, x: Array, y: Array) -> Array:
        """Return the height at each point."""
        height = np.zeros_like(x)
        for heading, length, amplitude, phase in self.waves:
            along = x * math.cos(heading) + y * math.sin(heading)
            height += amplitude * np.sin(along * (math.tau / length) + phase)
        for heading, foot, grade, length in self.ramps:
            along = x * math.cos(heading) + y * math.sin(heading)
            height += grade * np.clip(along - foot, 0, length)
        return height

    def under(self, pose: Array) -> float:
        """Return the height at one x and y."""
        return float(self.at(pose[:1], pose[1:2])[0])

    def bend(self, points: Array, sensor: Array, mounting_m: float) -> Array:
        """Lift the points of a level sensor at x, y, yaw in place. Mark those no crest hides."""
        x, y, yaw = sensor.tolist()
        cos, sin, base = math.cos(yaw), math.sin(yaw), self.under(sensor)

        def rise(ahead: Array, left: Array) -> Array:
            return self.at(x + ahead * cos - left * sin, y + ahead * sin + left * cos) - base

        ahead, left = points[:, 0].copy(), points[:, 1].copy()
        points[:, 2] += rise(ahead, left)
        reach = np.sqrt(ahead * ahead + left * left)
        steps = np.arange(1, reach.max(initial=0) / _STEP_M + 2) * _STEP_M
        rays = np.exp(1j * (np.arange(_SECTORS)[:, None] + 0.5) * (math.tau / _SECTORS)) * steps
        slopes = (rise(rays.real, rays.imag) - mounting_m - _GRAZING_M) / steps
        horizon = np.maximum.accumulate(slopes, axis=1)
        sector = (np.arctan2(left, ahead) * (_SECTORS / math.tau) + _SECTORS).astype(int) % _SECTORS
        before = (reach / _STEP_M).astype(int) - 2
        return np.asarray((before < 0) | (points[:, 2] > horizon[sector, before.clip(0)] * reach))
