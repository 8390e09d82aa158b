"""Constant-velocity Kalman filters, many at once. Vectors in the plane are complex numbers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from prbi_ros.geometry.poses import Array

_ACCELERATION_VARIANCE = 8.0**2
"""Of hard braking, in m/s²."""
_SPEED_VARIANCE = 13.0**2
"""Of an object that has been seen once."""


@dataclass(frozen=True, eq=False)
class Motion:
    """One filter a row. Both axes share one covariance [[pp, pv], [pv, vv]]."""

    position: Array
    velocity: Array
    pp: Array
    pv: Array
    vv: Array

    @classmethod
    def first_seen(cls, position: Array, variance: Array, age_s: Array) -> Motion:
        """Start from one sighting each, made so long ago, at an unknown velocity."""
        vv = np.full(len(position), _SPEED_VARIANCE)
        return cls(position, np.zeros_like(position), variance + vv * age_s**2, vv * age_s, vv)

    def columns(self) -> tuple[Array, ...]:
        """Return the arguments that make this again."""
        return self.position, self.velocity, self.pp, self.pv, self.vv

    def predicted(self, dt: float) -> Motion:
        """Return F x and F P F' + Q, with the acceleration constant over the step."""
        q = _ACCELERATION_VARIANCE * dt * dt
        return Motion(
            self.position + self.velocity * dt,
            self.velocity,
            self.pp + dt * (2 * self.pv + dt * (self.vv + q / 4)),
            self.pv + dt * (self.vv + q / 2),
            self.vv + q,
        )

    def earlier(self, age_s: Array) -> tuple[Array, Array]:
        """Return H x and H P H' for H = [1, -age]: where each object was so long ago."""
        variance = self.pp - age_s * (2 * self.pv - age_s * self.vv)
        return self.position - self.velocity * age_s, variance

    def updated(self, position: Array, variance: Array, age_s: Array) -> Motion:
        """Take in one sighting each. An infinite variance leaves its filter as it is."""
        expected, spread = self.earlier(age_s)
        hp, hv = self.pp - age_s * self.pv, self.pv - age_s * self.vv
        weight = 1 / (spread + variance)
        innovation = (position - expected) * weight
        return Motion(
            self.position + hp * innovation,
            self.velocity + hv * innovation,
            self.pp - hp * hp * weight,
            self.pv - hp * hv * weight,
            self.vv - hv * hv * weight,
        )
