"""Constant-velocity Kalman filters, many at once. Vectors in the plane are complex numbers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

_ACCELERATION = 6.0
"""Its deviation, in m/s². Each object has a share of it along and across, its freedom."""
SPEED_VARIANCE = 13.0**2
"""Of a wholly free object that has been seen once."""


@dataclass(slots=True, eq=False)
class Motion:
    """One object a row. Each term of [[pp, pv], [pv, vv]] has a column along it, one across."""

    position: Array
    velocity: Array
    pp: Array
    pv: Array
    vv: Array

    @classmethod
    def first_seen(
        cls, position: Array, variance: loops.Floats, age_s: loops.Floats, freedom: loops.Table
    ) -> Motion:
        """Start from one sighting each, made so long ago, at an unknown velocity."""
        terms: loops.Cube = np.empty((3, len(position), 2))
        vague: float = SPEED_VARIANCE
        for row in range(terms.shape[1]):
            for axis in range(2):
                vv = vague * freedom[row, axis] ** 2
                terms[0, row, axis] = variance[row] + vv * age_s[row] ** 2
                terms[1, row, axis], terms[2, row, axis] = vv * age_s[row], vv
        return cls(position, np.zeros(len(position), complex), *np.asarray(terms))

    @property
    def place_variance(self) -> Array:
        """Along the object, where it is the larger."""
        return self.pp[:, 0]

    def columns(self) -> tuple[Array, ...]:
        """Return the arguments that make this again."""
        return self.position, self.velocity, self.pp, self.pv, self.vv

    def predict(self, dt: float, freedom: loops.Table) -> None:
        """Apply F x and F P F' + Q."""
        position: loops.Points = self.position
        velocity: loops.Points = self.velocity
        pp: loops.Table = self.pp
        pv: loops.Table = self.pv
        vv: loops.Table = self.vv
        for row in range(len(pp)):
            position[row] = position[row] + velocity[row] * dt
            for axis in range(2):
                q = (_ACCELERATION * freedom[row, axis] * dt) ** 2
                pp[row, axis] += dt * (2 * pv[row, axis] + dt * (vv[row, axis] + q / 4))
                pv[row, axis] += dt * (vv[row, axis] + q / 2)
                vv[row, axis] += q

    def earlier(self, ages_s: loops.Floats) -> tuple[Array, Array]:
        """Return objects x ages: where each was so long ago, and the variances along and across."""
        position: loops.Points = self.position
        velocity: loops.Points = self.velocity
        pp: loops.Table = self.pp
        pv: loops.Table = self.pv
        vv: loops.Table = self.vv
        places: loops.PointTable = np.empty((len(pp), len(ages_s)), complex)
        spread: loops.Cube = np.empty((len(pp), len(ages_s), 2))
        for row in range(len(pp)):
            for k in range(len(ages_s)):
                places[row, k] = position[row] - velocity[row] * ages_s[k]
                for axis in range(2):
                    growth = ages_s[k] * vv[row, axis] - 2 * pv[row, axis]
                    spread[row, k, axis] = pp[row, axis] + ages_s[k] * growth
        return np.asarray(places), np.asarray(spread)

    def update(
        self,
        rows: loops.Rows,
        places: loops.Points,
        variances: loops.Floats,
        ages_s: loops.Floats,
        axes: loops.Points,
    ) -> None:
        """Take in sightings of some rows, with H = [1, -age]. A row of -1 is skipped.

        `axes` has a unit vector along each object.
        """
        position: loops.Points = self.position
        velocity: loops.Points = self.velocity
        pp: loops.Table = self.pp
        pv: loops.Table = self.pv
        vv: loops.Table = self.vv
        for k in range(len(rows)):
            row, age_s = rows[k], ages_s[k]
            if row < 0:
                continue
            innovation = places[k] - position[row] + velocity[row] * age_s
            for axis in range(2):
                towards = axes[row] * 1j if axis else axes[row]
                hp, hv = (
                    pp[row, axis] - age_s * pv[row, axis],
                    pv[row, axis] - age_s * vv[row, axis],
                )
                weight = 1 / (hp - age_s * hv + variances[k])
                weighed = (innovation * towards.conjugate()).real * weight
                position[row] = position[row] + towards * (hp * weighed)
                velocity[row] = velocity[row] + towards * (hv * weighed)
                pp[row, axis] -= hp * hp * weight
                pv[row, axis] -= hp * hv * weight
                vv[row, axis] -= hv * hv * weight
