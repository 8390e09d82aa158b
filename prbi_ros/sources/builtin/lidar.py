"""A LiDAR, ray-cast against prisms that stand on a flat road."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from prbi_ros.geometry.poses import Array

NOBODY = -1
_PRISM_BITS = 16
_NO_RETURN = np.int64(1) << 60


@dataclass(frozen=True)
class Lidar:
    """The sensor and how high it is mounted."""

    rings: int = 32
    columns: int = 900
    lowest_deg: float = -25.0
    highest_deg: float = 3.0
    height_m: float = 1.9
    range_m: float = 60.0
    noise_m: float = 0.02
    dropout: float = 0.03
    horizon_bias: float = 1.4
    """1 spaces the rings evenly; more gathers them at the top, as most sensors do."""
    field_deg: float = 360.0
    """The horizontal field, about the x axis. `columns` still counts a whole turn."""
    upper_deg: tuple[float, ...] = ()
    """A few more rings, rising, above `highest_deg`."""


def scan(
    lidar: Lidar, prisms: Array, owners: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Sweep prisms given in the sensor's frame. Return N x 3 points and the owner of each."""
    azimuths = (np.arange(lidar.columns) + 0.5) * (2 * np.pi / lidar.columns)
    spread = np.linspace(1, 0, lidar.rings) ** lidar.horizon_bias
    degrees = lidar.highest_deg - spread * (lidar.highest_deg - lidar.lowest_deg)
    slopes = np.tan(np.radians(np.append(degrees, lidar.upper_deg) + 1e-4))
    rings = len(slopes)
    in_field = np.minimum(azimuths, 2 * np.pi - azimuths) <= np.radians(lidar.field_deg / 2)

    prism, column, near, far = _crossings(prisms, azimuths, lidar.range_m)
    bottom, top = (prisms[prism, i] - lidar.height_m for i in (5, 6))
    first = np.searchsorted(slopes, np.minimum(bottom / near, bottom / far))
    last = np.searchsorted(slopes, np.maximum(top / near, top / far))
    pair, ring = _spans(first, (last - first) * in_field[column])
    slope, prism = slopes[ring], prism[pair]
    distance = np.maximum(near[pair], np.minimum(bottom[pair] / slope, top[pair] / slope))
    distance += prisms[prism, 8] * rng.standard_exponential(len(pair), np.float32)
    stops = (rng.random(len(pair), np.float32) < prisms[prism, 7]) & (distance <= far[pair])

    # The distance in millimetres sits above the prism's number, so one minimum finds both.
    to_road = np.where(slopes < 0, -lidar.height_m / slopes * 1e3, 1e9).astype(np.int64)
    nearest = np.tile((to_road << _PRISM_BITS) + len(prisms), lidar.columns)
    keys = ((distance * 1e3).astype(np.int64) << _PRISM_BITS) + prism
    np.minimum.at(nearest, column[pair] * rings + ring, np.where(stops, keys, _NO_RETURN))

    ranges = (nearest >> _PRISM_BITS) * 1e-3
    ranges[np.repeat(~in_field, rings)] = np.inf
    rays = np.flatnonzero((ranges < lidar.range_m) & (rng.random(len(ranges)) >= lidar.dropout))
    reach = ranges[rays] + lidar.noise_m * rng.standard_normal(len(rays), np.float32)
    column, ring = np.divmod(rays, rings)
    directions = np.cos(azimuths)[column], np.sin(azimuths)[column], slopes[ring]
    points = np.stack([reach * part for part in directions], axis=1).astype(np.float32)
    return points, np.append(owners, NOBODY)[nearest[rays] & ((1 << _PRISM_BITS) - 1)]


def _crossings(prisms: Array, azimuths: Array, range_m: float) -> tuple[Array, Array, Array, Array]:
    """Seen from above, return (prism, column, entry range, exit range) of each crossing ray."""
    x, y, yaw, length, width = prisms[:, :5].T
    radius, centre = np.hypot(length, width) / 2, np.hypot(x, y)
    half_angle = np.where(centre > radius, np.arcsin(radius / np.maximum(centre, radius)), np.pi)
    per_radian = len(azimuths) / (2 * np.pi)
    first = np.floor((np.arctan2(y, x) - half_angle) * per_radian).astype(np.intp)
    counts = np.minimum(2 * half_angle * per_radian + 2, len(azimuths)).astype(np.intp)
    prism, column = _spans(first, np.where(centre - radius < range_m, counts, 0))
    column %= len(azimuths)

    into_prism = np.exp(-1j * yaw)
    origin = (-(x + 1j * y) * into_prism)[prism]
    ray = np.exp(1j * azimuths)[column] * into_prism[prism]
    near, far = np.full(len(prism), -np.inf), np.full(len(prism), np.inf)
    for start, step, size in ((origin.real, ray.real, length), (origin.imag, ray.imag, width)):
        inverse = 1 / (step + 1e-12)
        middle, half = -start * inverse, size[prism] / 2 * np.abs(inverse)
        near, far = np.maximum(near, middle - half), np.minimum(far, middle + half)
    near = np.maximum(near, 0.3)
    crossed = (near < far) & (near < range_m)
    return prism[crossed], column[crossed], near[crossed], far[crossed]


def _spans(first: Array, counts: Array) -> tuple[Array, Array]:
    """Expand row i into (i, first[i]), (i, first[i] + 1) and so on, counts[i] times."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) + (first - np.cumsum(counts) + counts)[rows]
