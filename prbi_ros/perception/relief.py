"""How the ground departs from a plane: ramps, crests, dips and banks."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.linalg import solveh_banded

from prbi_ros.geometry.poses import Array
from prbi_ros.perception.patches import ON_PLANE_M, PATCH_M, STEEPEST, lowest_points

_HALF_M = 35.0
_KNOT_M = 5.0
_TABLE_M = 0.5
_MOST_POINTS = 12_000
_OFF_PLANE_M = 0.4
"""Kerbs, verges and a road's camber stay within this, and the detector was trained on them."""
_LEAST_OFF_PLANE = 15
"""In patches. The sides of cars on a level simulated road give up to about 12."""
_LEAST_SUNK_SHARE = 0.07
"""Of the bare patches. A ditch beside a level road gives less."""
_GENTLEST = 0.03
_ON_RAMP_M = 0.05
_LEAST_ON_RAMP = 9
_MOST_RAMPS = 3
_DRAWS = np.random.default_rng(0).random((96, 3))
_CORNER_PAIRS = np.tril_indices(4)
_STIFFNESS = 0.15
_TENSION = 0.002
_TOLERANCES_M = (0.12, 0.1)
_WIDE_HALF_M = 65.0
_RAISED_M = 0.15
"""One far ring across a car looks like bare ground, so what lies higher starts with less say."""
_WIDE_TOLERANCES_M = (0.1, 0.07, 0.06)


class Relief:
    """The ground's height above a plane, around the sensor."""

    def __init__(self, table: Array) -> None:
        self._table = np.asarray(table, np.float32)

    def at(self, x: Array, y: Array) -> Array:
        """Return the height at each point. Beyond the fitted square it is that of its edge."""
        side = len(self._table)
        column, row = (
            np.clip((v + side * _TABLE_M / 2) / _TABLE_M, 0, side - 1).astype(np.int32)
            for v in (x, y)
        )
        return np.asarray(self._table.take(row * side + column))


def fit_relief(x: Array, y: Array, height: Array) -> Relief | None:
    """Fit the ground to points with their heights above a plane. None means that it is level."""
    parts, x, y, height, _, ground = _without_ramps(x, y, height, _HALF_M)
    x, y, height = x[ground], y[ground], height[ground]
    if not _is_level(x, y, height, _LEAST_OFF_PLANE // (2 if parts else 1)):
        parts.append(_fit_surface(x, y, height, np.ones(len(x)), _HALF_M, _TOLERANCES_M))
    return Relief(np.sum(parts, axis=0)) if parts else None


def fit_wide_relief(x: Array, y: Array, height: Array) -> Relief:
    """Fit the ground to 65 m, where no road is level enough for a plane.

    Far rings lie too far apart to join up, so the surface starts on the sure ground, and then takes
    in the bare patches that it comes near, and any that lie under it.
    """
    parts, x, y, height, bare, ground = _without_ramps(x, y, height, _WIDE_HALF_M)
    weights = ground / (1 + (height.clip(0) / _RAISED_M) ** 2) ** 2
    surface = _fit_surface(x, y, height, weights, _WIDE_HALF_M, _WIDE_TOLERANCES_M, ~bare)
    return Relief(sum(parts, surface))


def _without_ramps(
    x: Array, y: Array, height: Array, half_m: float
) -> tuple[list[Array], Array, Array, Array, Array, Array]:
    """Return a table for each ramp, then the patches' lowest points, with heights above those."""
    step = len(x) // _MOST_POINTS + 1
    step |= step > 1  # an even stride would keep only some rings of a cloud that interleaves them
    x, y, height = x[::step], y[::step], height[::step]
    lowest, bare, ground = lowest_points(x, y, height, half_m, is_wide=half_m > _HALF_M)
    x, y, height = x[lowest], y[lowest], height[lowest]
    parts: list[Array] = []
    while len(parts) < _MOST_RAMPS and (ramp := _find_ramp(x, y, height, bare)) is not None:
        middles = (np.arange(2 * half_m / _TABLE_M) + 0.5) * _TABLE_M - half_m
        parts.append(np.maximum(ramp[0] + ramp[1] * middles + ramp[2] * middles[:, None], 0))
        height = height - np.maximum(ramp[0] + ramp[1] * x + ramp[2] * y, 0)
    return parts, x, y, height, bare, ground | bare & (height < ON_PLANE_M)


def _find_ramp(x: Array, y: Array, height: Array, bare: Array) -> Array | None:
    """Return a, b, c of a rise a + b x + c y that raised patches lie on, and nothing under.

    Traffic can hide all but a few streaks of a ramp, which are too few for a free surface.
    """
    raised = np.flatnonzero(bare & (height > ON_PLANE_M))
    if len(raised) < _LEAST_ON_RAMP:
        return None
    terms = np.stack([np.ones(len(x)), x, y]).astype(np.float32)
    on, high = terms[:, raised], height[raised]
    triples = (_DRAWS * len(raised)).astype(np.intp)
    corners = on.T[triples].astype(float)
    spread = np.abs(np.linalg.det(corners)) > PATCH_M**2
    planes = np.linalg.solve(corners[spread], high[triples[spread], None])[..., 0]
    slopes = np.hypot(planes[:, 1], planes[:, 2])
    planes = planes[(slopes > _GENTLEST) & (slopes < STEEPEST)].astype(np.float32)
    fits = np.abs(planes @ on - high) < _ON_RAMP_M
    planes, fits = (v[fits.sum(axis=1) >= _LEAST_ON_RAMP] for v in (planes, fits))
    under = (planes @ terms > np.maximum(height, 0) + ON_PLANE_M).sum(axis=1)
    support = fits.sum(axis=1) - 2 * under
    if not len(support) or support.max() < _LEAST_ON_RAMP:
        return None
    fit = fits[support.argmax()]
    if np.ptp(high[fit]) < _OFF_PLANE_M:
        return None
    return np.asarray(np.linalg.lstsq(on.T[fit], high[fit], rcond=None)[0])


def _fit_surface(
    x: Array,
    y: Array,
    height: Array,
    weights: Array,
    half_m: float,
    tolerances_m: tuple[float, ...],
    only_under: Array | None = None,
) -> Array:
    """Return the table of a thin plate through the points, which start with these weights."""
    side = round(2 * half_m / _KNOT_M) + 1
    corners = np.array([0, 1, side, side + 1])
    (column, right), (row, up) = (divmod((v.astype(float) + half_m) / _KNOT_M, 1) for v in (x, y))
    knots = (row * side + column).astype(np.intp)[:, None] + corners
    shares = np.column_stack(
        [(1 - right) * (1 - up), right * (1 - up), (1 - right) * up, right * up]
    )
    one, other = _CORNER_PAIRS
    products, smooth = shares[:, one] * shares[:, other], _smoothness(side)
    places = (knots[:, other] * smooth.shape[1] + corners[one] - corners[other]).ravel()
    for tolerance_m in tolerances_m:
        bands = np.bincount(places, (products * weights[:, None]).ravel(), smooth.size)
        pull = np.bincount(knots.ravel(), (shares.T * (weights * height)).T.ravel(), side**2)
        bands = (smooth + bands.reshape(smooth.shape)).T
        surface = solveh_banded(bands, pull, overwrite_ab=True, lower=True, check_finite=False)
        # As for the plane: what lies above is likely an object, and what lies below the road.
        error = height - (surface[knots] * shares).sum(axis=1)
        weights = 1 / (1 + (np.where(error > 0, error, error / 2) / tolerance_m) ** 2) ** 2
        if only_under is not None:
            weights[only_under & (error > 0)] = 0
    across = _table_weights(side)
    return np.asarray(across @ surface.reshape(side, side).astype(np.float32) @ across.T)


def _is_level(x: Array, y: Array, height: Array, least: int) -> bool:
    """Say whether the plane will do. Raised ground counts in stretches, unlike low objects."""
    high = np.flatnonzero(height > _OFF_PLANE_M)
    sunk = np.count_nonzero(height < -_OFF_PLANE_M)
    if len(high) + sunk < least:
        return True
    near = (x[high, None] - x) ** 2 + (y[high, None] - y) ** 2 < (2.25 * PATCH_M) ** 2
    raised = np.count_nonzero((near.sum(axis=1) >= 4) & ~near[:, height < ON_PLANE_M].any(axis=1))
    enough = max(least, _LEAST_SUNK_SHARE * len(height))
    return bool(raised < least and raised + sunk < enough)


@cache
def _smoothness(side: int) -> Array:
    """Return knots x bands of a thin plate's bending energy, so a slope goes on where unseen."""
    same = np.eye(side)
    slope, bend = (d.T @ d for d in (np.diff(same, order, axis=0) for order in (1, 2)))
    energy = _STIFFNESS * (np.kron(same, bend) + np.kron(bend, same) + 2 * np.kron(slope, slope))
    energy += _TENSION * (np.kron(same, slope) + np.kron(slope, same)) + 1e-6 * np.eye(side**2)
    bands = 2 * side + 1
    return np.column_stack([np.pad(np.diagonal(energy, -k), (0, k)) for k in range(bands)])


@cache
def _table_weights(side: int) -> Array:
    middles = (np.arange((side - 1) * _KNOT_M / _TABLE_M) + 0.5) * (_TABLE_M / _KNOT_M)
    return np.asarray(np.maximum(1 - np.abs(middles[:, None] - np.arange(side)), 0), np.float32)
