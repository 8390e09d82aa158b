"""How the ground departs from a plane: ramps, crests, dips and banks."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import ndimage
from scipy.linalg import solveh_banded

from prbi_ros.geometry.poses import Array

_HALF_M = 35.0
_PATCH_M = 2.0
_PATCHES = round(2 * _HALF_M / _PATCH_M)
_KNOT_M = 5.0
_KNOTS = round(2 * _HALF_M / _KNOT_M) + 1
_TABLE_M = 0.5
_TABLE = round(2 * _HALF_M / _TABLE_M)
_MOST_POINTS = 12_000
_STEEPEST = 0.22
"""Metres a metre. What rises faster from the lowest points around it is not ground."""
_FLAT_M = 0.5
_TALL_M = 2.0
"""Points between these heights above a patch's lowest are an obstacle. Higher ones overhang."""
_PIT_M = 0.8
_ON_PLANE_M = 0.2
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
_STIFFNESS = 0.15
_TENSION = 0.002
_CORNERS = np.array([0, 1, _KNOTS, _KNOTS + 1])


class Relief:
    """The ground's height above a plane, around the sensor."""

    def __init__(self, table: Array) -> None:
        self._table = table.astype(np.float32)

    def at(self, x: Array, y: Array) -> Array:
        """Return the height at each point. Beyond the fitted square it is that of its edge."""
        column, row = (
            np.clip((v + _HALF_M) / _TABLE_M, 0, _TABLE - 1).astype(np.int32) for v in (x, y)
        )
        return np.asarray(self._table.take(row * _TABLE + column))


def fit_relief(x: Array, y: Array, height: Array) -> Relief | None:
    """Fit the ground to points with their heights above a plane. None means that it is level."""
    step = len(x) // _MOST_POINTS + 1
    step |= step > 1  # an even stride would keep only some rings of a cloud that interleaves them
    x, y, height, bare, ground = _lowest_points(x[::step], y[::step], height[::step])
    parts: list[Array] = []
    while len(parts) < _MOST_RAMPS and (ramp := _find_ramp(x, y, height, bare)) is not None:
        middles = (np.arange(_TABLE) + 0.5) * _TABLE_M - _HALF_M
        parts.append(np.maximum(ramp[0] + ramp[1] * middles + ramp[2] * middles[:, None], 0))
        height = height - np.maximum(ramp[0] + ramp[1] * x + ramp[2] * y, 0)
    ground |= bare & (height < _ON_PLANE_M)
    x, y, height = x[ground], y[ground], height[ground]
    if not _is_level(x, y, height, _LEAST_OFF_PLANE // (2 if parts else 1)):
        parts.append(_fit_surface(x, y, height))
    return Relief(np.sum(parts, axis=0)) if parts else None


def _find_ramp(x: Array, y: Array, height: Array, bare: Array) -> Array | None:
    """Return a, b, c of a rise a + b x + c y that raised patches lie on, and nothing under.

    Traffic can hide all but a few streaks of a ramp, which are too few for a free surface.
    """
    raised = np.flatnonzero(bare & (height > _ON_PLANE_M))
    if len(raised) < _LEAST_ON_RAMP:
        return None
    terms = np.stack([np.ones(len(x)), x, y]).astype(np.float32)
    on, high = terms[:, raised], height[raised]
    triples = (_DRAWS * len(raised)).astype(np.intp)
    corners = on.T[triples].astype(float)
    spread = np.abs(np.linalg.det(corners)) > _PATCH_M**2
    planes = np.linalg.solve(corners[spread], high[triples[spread], None])[..., 0]
    slopes = np.hypot(planes[:, 1], planes[:, 2])
    planes = planes[(slopes > _GENTLEST) & (slopes < _STEEPEST)].astype(np.float32)
    fits = np.abs(planes @ on - high) < _ON_RAMP_M
    planes, fits = (v[fits.sum(axis=1) >= _LEAST_ON_RAMP] for v in (planes, fits))
    under = (planes @ terms > np.maximum(height, 0) + _ON_PLANE_M).sum(axis=1)
    support = fits.sum(axis=1) - 2 * under
    if not len(support) or support.max() < _LEAST_ON_RAMP:
        return None
    fit = fits[support.argmax()]
    if np.ptp(high[fit]) < _OFF_PLANE_M:
        return None
    return np.asarray(np.linalg.lstsq(on.T[fit], high[fit], rcond=None)[0])


def _fit_surface(x: Array, y: Array, height: Array) -> Array:
    """Return the table of a thin plate through the points."""
    (column, right), (row, up) = (divmod((v.astype(float) + _HALF_M) / _KNOT_M, 1) for v in (x, y))
    knots = (row * _KNOTS + column).astype(np.intp)[:, None] + _CORNERS
    shares = np.column_stack(
        [(1 - right) * (1 - up), right * (1 - up), (1 - right) * up, right * up]
    )
    one, other = np.tril_indices(4)
    places = ((_CORNERS[one] - _CORNERS[other]) * _KNOTS**2 + knots[:, other]).ravel()
    products, smooth = shares[:, one] * shares[:, other], _smoothness()
    weights = np.ones(len(height))
    for tolerance_m in (0.12, 0.1):
        bands = np.bincount(places, (products * weights[:, None]).ravel(), smooth.size)
        pull = np.bincount(knots.ravel(), (shares.T * (weights * height)).T.ravel(), _KNOTS**2)
        surface = solveh_banded(
            smooth + bands.reshape(smooth.shape), pull, lower=True, check_finite=False
        )
        # As for the plane: what lies above is likely an object, and what lies below the road.
        error = height - (surface[knots] * shares).sum(axis=1)
        weights = 1 / (1 + (np.where(error > 0, error, error / 2) / tolerance_m) ** 2) ** 2
    across = _table_weights()
    return np.asarray(across @ surface.reshape(_KNOTS, _KNOTS) @ across.T)


def _is_level(x: Array, y: Array, height: Array, least: int) -> bool:
    """Say whether the plane will do. Raised ground counts in stretches, unlike low objects."""
    high = np.flatnonzero(height > _OFF_PLANE_M)
    sunk = np.count_nonzero(height < -_OFF_PLANE_M)
    if len(high) + sunk < least:
        return True
    near = (x[high, None] - x) ** 2 + (y[high, None] - y) ** 2 < (2.25 * _PATCH_M) ** 2
    raised = np.count_nonzero((near.sum(axis=1) >= 4) & ~near[:, height < _ON_PLANE_M].any(axis=1))
    enough = max(least, _LEAST_SUNK_SHARE * len(height))
    return bool(raised < least and raised + sunk < enough)


def _lowest_points(x: Array, y: Array, height: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Return each patch's lowest point, whether it is bare, and whether it is surely ground."""
    inside = np.maximum(np.abs(x), np.abs(y)) < _HALF_M - 0.01
    x, y, height = x[inside], y[inside], height[inside]
    column, row = (((v + _HALF_M) / _PATCH_M).astype(np.intp) for v in (x, y))
    patch = row * _PATCHES + column
    lowest = np.full(_PATCHES**2, np.inf, np.float32)
    np.minimum.at(lowest, patch, height.astype(np.float32))
    above = height.astype(np.float32) - lowest[patch]
    chosen = np.zeros(_PATCHES**2, np.intp)
    chosen[patch[above == 0]] = np.flatnonzero(above == 0)
    bare = np.isfinite(lowest)
    bare[patch[(above > _FLAT_M) & (above < _TALL_M)]] = False

    low, bare = lowest.reshape(_PATCHES, _PATCHES), bare.reshape(_PATCHES, _PATCHES)
    # A wet road mirrors a few points far under itself.
    around = ndimage.rank_filter(low, 2, size=3, mode="constant", cval=np.inf)
    pits = np.isfinite(around) & (low < around - _PIT_M)
    bare &= ~pits & (low <= _envelope(np.where(pits, np.inf, low)) + 0.05)
    # Roofs are bare too, so ground above the plane must lead down to it.
    regions, _ = ndimage.label(ndimage.maximum_filter(bare, 2), np.ones((3, 3)))
    grounded = np.bincount(regions[bare & (low < _ON_PLANE_M)], minlength=regions.max() + 1)
    ground = bare & ((grounded[regions] >= 3) | (low < _ON_PLANE_M))
    seen = np.isfinite(low) & ~pits
    kept = chosen[seen.ravel()]
    return x[kept], y[kept], height[kept], bare[seen], ground[seen]


def _envelope(low: Array) -> Array:
    """Return the highest surface under all patches that is nowhere steeper than a road."""
    rise = np.arange(_PATCHES)[:, None] * (_STEEPEST * _PATCH_M)
    for _ in range(2):
        low = np.minimum.accumulate(low - rise) + rise
        low = (np.minimum.accumulate(low[::-1] - rise) + rise)[::-1].T
    return low


@cache
def _smoothness() -> Array:
    """Return the bands of a thin plate's bending energy, so that a slope goes on where unseen."""
    same = np.eye(_KNOTS)
    slope, bend = (d.T @ d for d in (np.diff(same, order, axis=0) for order in (1, 2)))
    energy = _STIFFNESS * (np.kron(same, bend) + np.kron(bend, same) + 2 * np.kron(slope, slope))
    energy += _TENSION * (np.kron(same, slope) + np.kron(slope, same)) + 1e-6 * np.eye(_KNOTS**2)
    return np.array([np.pad(np.diagonal(energy, -k), (0, k)) for k in range(2 * _KNOTS + 1)])


@cache
def _table_weights() -> Array:
    middles = (np.arange(_TABLE) + 0.5) * (_TABLE_M / _KNOT_M)
    return np.asarray(np.maximum(1 - np.abs(middles[:, None] - np.arange(_KNOTS)), 0))
