"""Whether a sweep makes sense where its pose puts it. Nodes and files go by this one check."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.perception.plane import fit_road

EMPTY = "empty"
_FEWEST_POINTS = 100
_MOST_POINTS = 6000
_RANGE_M = 50.0
_OWN_BODY_M = 1.5
_LEAST_IN_RANGE = 0.05
_ON_PLANE_M = 0.2
_BEHIND_PLANE_M = 0.6
_FEWEST_CUBES = 25
_STEEP_DEG = 9.0
_TOO_STEEP_DEG = 16.0
"""A grade of 29%. Beyond it, heights above the road no longer give the right boxes either."""
_HEIGHTS_M = (-1.0, 30.0)
"""A cloud in base_link has its origin at the road. A mast or a bridge is the other end."""
_BENEFIT_OF_DOUBT = 2.0
"""How many times the area of a level road another plane needs, to be the road in its place."""
_DRAWS = np.random.default_rng(0).random((800, 3))


@dataclass(frozen=True, eq=False)
class Inspection:
    """What one sweep shows."""

    points: int
    """Those that are returns: finite, and not at the origin."""
    up: Array | None = None
    """The road's normal in the map, if there is a road in sight."""
    height_m: float = math.nan
    """The LiDAR's, above that road."""
    fault: str = ""
    """A short key, if the sweep must not be used."""
    remark: str = ""
    """The fault's cause and remedy, or else a doubt."""

    @property
    def tilt_deg(self) -> float:
        """The angle between the road's normal and the map's z axis."""
        return math.nan if self.up is None else math.degrees(math.acos(np.clip(self.up[2], -1, 1)))


class _Plane(NamedTuple):
    up: Array
    height_m: float
    area: int


def inspect_sweep(points: Array, map_from_lidar: Array) -> Inspection:
    """Check N x 3 points in the LiDAR's frame."""
    step = len(points) // _MOST_POINTS + 1
    step |= step > 1  # an even stride would keep only some rings of a cloud that interleaves them
    sample = np.asarray(points[::step], np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        ranges = np.sqrt(np.einsum("ij,ij->i", sample, sample))
    returned = np.isfinite(ranges) & (ranges > 0)
    sample, ranges = sample[returned], ranges[returned]
    found = Inspection(len(sample) * step)
    if found.points < _FEWEST_POINTS:
        remark = f"the cloud has only {found.points} returns: the LiDAR is blind or starting up"
        return replace(found, fault=EMPTY, remark=remark)
    near = (ranges > _OWN_BODY_M) & (ranges < _RANGE_M)
    if near.mean() < _LEAST_IN_RANGE or (ranges > 10 * _RANGE_M).mean() > 0.5:
        return replace(found, fault="range", remark=_out_of_range(sample, ranges))
    road = _find_road(_one_a_cube(sample[near] @ map_from_lidar[:3, :3].T))
    if road is None:
        return replace(found, remark="no road is in sight, so the LiDAR's tilt is unchecked")
    return _judged(replace(found, up=road.up, height_m=road.height_m), map_from_lidar)


def _judged(found: Inspection, map_from_lidar: Array) -> Inspection:
    tilt, mend = found.tilt_deg, "Correct the LiDAR's mounting on /tf_static or in mounting.*"
    if tilt > 180 - 2 * _TOO_STEEP_DEG and map_from_lidar[2, 2] < 0:
        fault = "map_down"
        remark = (
            "the map's z points down, as in NED: the road is below the LiDAR, but its pose turns "
            "it over. Give poses in a map with z up (REP 103), or publish that map above this "
            "frame on /tf_static, with a roll of pi"
        )
    elif tilt > 90 + _TOO_STEEP_DEG:
        fault = "upside_down"
        remark = (
            f"the road is not below the sensor, but {found.height_m:.1f} m above it. {mend}, or, "
            "if the map is the first pose of an inverted sensor, publish an upright map above it"
        )
    elif tilt > _TOO_STEEP_DEG:
        fault = "tilt"
        remark = (
            f"the road is tilted by {tilt:.0f} degrees in the map. {mend}, and check that the "
            "cloud is not in a camera's axes, and that the map is level"
        )
    elif not _HEIGHTS_M[0] < found.height_m < _HEIGHTS_M[1]:
        fault = "height"
        remark = (
            f"the road is not below the sensor by a sensible height, but by {found.height_m:.1f} "
            "m. Check that the cloud is in metres, and in the frame that it names"
        )
    elif tilt > _STEEP_DEG:
        return replace(found, remark=f"the road is tilted by {tilt:.0f} degrees. If not: {mend}")
    else:
        return found
    return replace(found, fault=fault, remark=remark)


def _out_of_range(points: Array, ranges: Array) -> str:
    usual_m, middle = float(np.median(ranges)), np.median(points, axis=0)
    spread_m = float(np.median(np.linalg.norm(points - middle, axis=1)))
    start = f"hardly a point is in range: half are beyond {usual_m:.3g} m"
    if usual_m <= _OWN_BODY_M:
        return (
            f"hardly a point is in range: half are within {usual_m:.2g} m. The LiDAR is covered, "
            "or the cloud's unit is not the metre"
        )
    if spread_m < min(_RANGE_M, usual_m / 2):
        return (
            f"{start}, around ({middle[0]:.0f}, {middle[1]:.0f}). The cloud is not in the "
            "frame that it names. If it is in the map, say so in its frame_id, and give the "
            "vehicle's pose in it"
        )
    unit = "millimetres" if usual_m > 4000 else "centimetres"
    return f"{start}. The cloud seems to be in {unit}: have the driver publish metres"


def _one_a_cube(points: Array) -> Array:
    """Keep a point for each cubic metre, so that counts measure area rather than nearness."""
    cubes = (points + _RANGE_M).astype(np.int32) @ np.array([1 << 16, 1 << 8, 1], np.int32)
    return np.asarray(points[np.unique(cubes, return_index=True)[1]], np.float32)


def _find_road(points: Array) -> _Plane | None:
    """Return the largest plane with next to nothing behind it. A level one is preferred."""
    if len(points) < _FEWEST_CUBES:
        return None
    a, b, c = fit_road(*points.T)
    lowest = np.array([[-b, -c, 1, -a]]) / math.hypot(b, c, 1)
    level = _best(points, lowest)
    if level and _is_plain(level, points):
        return level
    first, second, third = points[(_DRAWS * len(points)).astype(np.intp).T]
    normals = np.cross(second - first, third - first)
    sizes = np.linalg.norm(normals, axis=1, keepdims=True)
    planes = np.column_stack([normals, -(normals * first).sum(axis=1)])
    planes = (planes / np.maximum(sizes, 1e-9))[sizes[:, 0] > 1]
    planes = np.concatenate([lowest, planes, -planes])
    is_level = planes[:, 2] > math.cos(math.radians(_TOO_STEEP_DEG))
    faces_lidar = planes[:, 3] > _HEIGHTS_M[0]
    level, other = _best(points, planes[is_level]), _best(points, planes[~is_level & faces_lidar])
    if level and other and level.height_m < _HEIGHTS_M[0] and level.area < 2 * other.area:
        level = None  # one plane from its two sides, and the LiDAR can only be on the open one
    if other and other.area > max(
        _BENEFIT_OF_DOUBT * (level.area if level else 0), len(points) / 14
    ):
        # A wall is a plane too, but the LiDAR sees only a strip of it.
        on = points[np.abs(points @ other.up + other.height_m) < _ON_PLANE_M]
        narrow, wide = np.sqrt(np.linalg.eigvalsh(np.cov(on.T))[1:])
        if abs(other.up[2]) > 0.3 or (narrow > 2 and wide > 3):
            return other
    return level


def _is_plain(road: _Plane, points: Array) -> bool:
    """Say whether a level road is so clear that the search for another plane can be spared."""
    above = points @ road.up + road.height_m
    is_upright = (above > _BEHIND_PLANE_M).sum() >= 5 * (above < -_BEHIND_PLANE_M).sum()
    is_level = road.up[2] > math.cos(math.radians(_STEEP_DEG))
    is_below = road.height_m > -_HEIGHTS_M[0] or (is_upright and road.height_m > _HEIGHTS_M[0])
    return bool(is_level and is_below and road.area > 0.15 * len(points))


def _best(points: Array, planes: Array) -> _Plane | None:
    if not len(planes):
        return None
    planes = planes.astype(np.float32)
    above = planes[:, :3] @ points.T + planes[:, 3:]
    on, behind = (
        np.count_nonzero(v, axis=1) for v in (abs(above) < _ON_PLANE_M, above < -_BEHIND_PLANE_M)
    )
    area = on - behind
    best = area.argmax()
    if area[best] < max(_FEWEST_CUBES, 0.04 * len(points)):
        return None
    return _Plane(planes[best, :3].astype(float), float(planes[best, 3]), int(area[best]))
