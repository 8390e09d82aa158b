"""Constant-velocity Kalman filters, many at once. Vectors in the plane are complex numbers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from prbi_ros.geometry.poses import Array

_ALONG, _ACROSS = 6.0, 1.8
"""Deviations of acceleration, in m/s². A long object brakes far harder than it swerves."""
SPEED_VARIANCE = 13.0**2
"""Of an object that has been seen once."""


@dataclass(frozen=True, eq=False)
class Motion:
    """One object a row. Each term of [[pp, pv], [pv, vv]] has a column along it, one across."""

    position: Array
    velocity: Array
    pp: Array
    pv: Array
    vv: Array

    @classmethod
    def first_seen(
        cls, position: Array, variance: Array, age_s: Array, slenderness: Array
    ) -> Motion:
        """Start from one sighting each, made so long ago, at an unknown velocity."""
        vv = SPEED_VARIANCE * (1 - slenderness[:, None] * (0, 1 - _ACROSS / _ALONG)) ** 2
        age_s = age_s[:, None]
        pp = variance[:, None] + vv * age_s**2
        return cls(position, np.zeros_like(position), pp, vv * age_s, vv)

    @property
    def place_variance(self) -> Array:
        """Along the object, where it is the larger."""
        return self.pp[:, 0]

    @property
    def speed_variance(self) -> Array:
        """Likewise."""
        return self.vv[:, 0]

    def columns(self) -> tuple[Array, ...]:
        """Return the arguments that make this again."""
        return self.position, self.velocity, self.pp, self.pv, self.vv

    def predicted(self, dt: float, slenderness: Array) -> Motion:
        """Return F x and F P F' + Q. `slenderness` is 0 for what can move any way, and up to 1."""
        q = ((_ALONG - slenderness[:, None] * (0, _ALONG - _ACROSS)) * dt) ** 2
        return Motion(
            self.position + self.velocity * dt,
            self.velocity,
            self.pp + dt * (2 * self.pv + dt * (self.vv + q / 4)),
            self.pv + dt * (self.vv + q / 2),
            self.vv + q,
        )

    def earlier(self, age_s: Array) -> tuple[Array, Array]:
        """Return where each object was so long ago, and the variances along and across.

        `age_s` is a column, and the results have a row for each of its ages.
        """
        ages_s = age_s[..., None]
        return self.position - self.velocity * age_s, self.pp - ages_s * (
            2 * self.pv - ages_s * self.vv
        )

    def updated(self, position: Array, variance: Array, age_s: Array, axis: Array) -> Motion:
        """Take in one sighting each, with H = [1, -age]. `axis` is a unit vector along the object.

        An infinite variance leaves its filter as it is.
        """
        innovation = (position - self.position + self.velocity * age_s) / axis
        age_s = age_s[:, None]
        hp, hv = self.pp - age_s * self.pv, self.pv - age_s * self.vv
        weight = 1 / (hp - age_s * hv + variance[:, None])
        weighed = innovation.view(float).reshape(-1, 2) * weight
        return Motion(
            self.position + (hp * weighed).view(complex)[:, 0] * axis,
            self.velocity + (hv * weighed).view(complex)[:, 0] * axis,
            self.pp - hp * hp * weight,
            self.pv - hp * hv * weight,
            self.vv - hv * hv * weight,
        )
