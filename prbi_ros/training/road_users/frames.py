"""Random moments with every class of road user, seen by random sensors over random ground."""

from __future__ import annotations

import math
from random import Random

import numpy as np

from prbi_ros.geometry.poses import Array, pose_from_euler, rotate_xy
from prbi_ros.sources.base import SourceFrame, Sweep
from prbi_ros.sources.builtin.lidar import NOBODY, Lidar
from prbi_ros.sources.builtin.stage import Stage
from prbi_ros.sources.builtin.terrain import Terrain
from prbi_ros.sources.builtin.world import MIXED_STYLES, World
from prbi_ros.training.road_users.streets import random_street
from prbi_ros.training.scenes import map_heading

_VEHICLES = 5
_AVENUE_EVERY = 4
_RANGE_M = 72.0


def mixed_frame(number: int) -> SourceFrame:
    """Simulate one training scene. No evaluation seed gives the same world."""
    seed = f"training road users {number}"
    rng = Random(f"{seed} sensors")
    noise = np.random.default_rng(rng.getrandbits(64))
    stage: Stage
    if number % _AVENUE_EVERY == 0:
        stage = World(seed, rng.choice(list(MIXED_STYLES)))
        poses = stage.poses(rng.uniform(0, 60))
        cars = np.flatnonzero(stage.is_car[: stage.moving])
        poses = stage.near(poses, rng.uniform(0, stage.period_m))
        centre = np.array([np.median(poses[:, 0]), 0.0])
    else:
        stage, on_road = random_street(Random(seed))
        poses, cars, centre = stage.poses(0), np.array(on_road), np.zeros(2)
    stage.terrain = stage.terrain or _terrain(rng, centre)
    distance = np.hypot(*(poses[cars, :2] - centre).T)
    carriers = cars[np.argsort(distance * noise.uniform(0.4, 1.6, len(cars)))[:_VEHICLES]]
    map_from_world = pose_from_euler(rng.random(), rng.random(), yaw=map_heading(rng))

    sweeps = {}
    for carrier in carriers.tolist():
        lidar, sensor, body = (
            _car_lidar(rng, stage.bodies[carrier].size[2]),
            poses[carrier],
            carrier,
        )
        if rng.random() < 0.12:
            aside = rotate_xy(np.array([0, -rng.uniform(3, 7)]), sensor[2])
            sensor = sensor + np.append(aside, rng.uniform(-1, 1))
            lidar, body = _roadside_lidar(rng), NOBODY
        points, owners = stage.sweep(poses, lidar, sensor, body, noise)
        kept = _returned(rng, noise, points, owners, len(poses))
        _smear(rng, noise, points, owners, poses[:, 2] - sensor[2], stage.is_car)
        origin = _origin(noise)
        sweeps[f"vehicle_{carrier}"] = Sweep(
            map_from_world @ stage.world_from_lidar(lidar, sensor) @ pose_from_euler(*origin),
            _disturbed(rng, noise, points[kept]) - origin,
            frozenset(np.flatnonzero(np.bincount(owners[kept] - NOBODY)[1:]).tolist()),
        )
    labels, others = (b(poses).transformed(map_from_world) for b in (stage.labels, stage.others))
    return SourceFrame(0, sweeps, labels, others=others)


def _car_lidar(rng: Random, roof_m: float) -> Lidar:
    u = rng.uniform
    rings = rng.choice((16, 32, 32, 32, 32, 40, 40, 64, 64, 64, 64, 128))
    narrow = rng.random() < (0.5 if rings == 128 else 0.08)
    highest = rng.choice((u(1.5, 4), u(1.5, 4), u(4, 15)))
    upper = highest < 4 and rng.random() < 0.5
    return Lidar(
        rings=rings,
        columns=rng.choice((rng.randint(800, 1200), rng.randint(900, 2000))),
        lowest_deg=-15.0 if rings == 16 else u(-31, -16),
        highest_deg=highest,
        height_m=max(rng.choice((u(1.55, 2.1), u(1.55, 2.1), u(2, 2.6))), roof_m * u(0.8, 1.1)),
        range_m=rng.choice((_RANGE_M, _RANGE_M, _RANGE_M, u(50, _RANGE_M))),
        noise_m=u(0.005, 0.04),
        dropout=rng.choice((u(0, 0.05), u(0, 0.1), u(0, 0.4))),
        horizon_bias=rng.choice((1.0, u(1, 1.6), u(1.2, 2))),
        field_deg=u(70, 130) if narrow else 360.0,
        upper_deg=(u(4.2, 5), u(6, 8), u(9, 11), 15.0) if upper else (),
    )


def _roadside_lidar(rng: Random) -> Lidar:
    u, narrow = rng.uniform, rng.random() < 0.5
    return Lidar(
        rings=rng.choice((64, 128, 200) if narrow else (32, 32, 64)),
        columns=rng.randint(1200, 2000) if narrow else rng.randint(800, 1400),
        lowest_deg=u(-55, -20),
        highest_deg=u(-4, 3),
        height_m=u(3, 7),
        range_m=_RANGE_M,
        horizon_bias=u(1, 2),
        field_deg=u(80, 120) if narrow else 360.0,
    )


def _origin(noise: np.random.Generator) -> Array:
    """Draw a cloud's origin. That of a merged or deskewed one is not where its rays began."""
    spread_m = (1.0, 0.15, 0.2) if noise.random() < 0.3 else (0.0, 0.0, 0.0)
    return noise.normal(0, spread_m).astype("f4")


def _terrain(rng: Random, centre: Array) -> Terrain | None:
    """Draw camber, dips and crests, banks beside the road, and now and then a ramp on it."""
    u = rng.uniform
    roughness = rng.choice((0.0, 0.3, 0.3, 0.6, 1.0))
    waves = tuple(
        (u(0, math.pi), length * u(0.7, 1.4), roughness * amplitude * u(0, 1), u(0, math.tau))
        for length, amplitude in ((240, 2.0), (100, 0.5), (35, 0.12), (10, 0.04))
    )
    ramps = [
        (side * math.pi / 2, u(6, 25), u(-0.25, 0.3), u(2, 10))
        for side in (-1, 1)
        if rng.random() < 0.2
    ]
    if rng.random() < 0.1:
        ramps.append((u(-0.2, 0.2), float(centre[0]) + u(-30, 30), u(-0.1, 0.14), u(15, 70)))
    return Terrain(waves, tuple(ramps)) if roughness or ramps else None


def _returned(
    rng: Random, noise: np.random.Generator, points: Array, owners: Array, bodies: int
) -> Array:
    """Mark the returns that come back. Dark paint, and asphalt at a grazing angle, fade first."""
    if rng.random() < 0.35:
        return np.ones(len(points), bool)
    fades_m = np.append(noise.uniform(35, 250, bodies), rng.uniform(70, 200)).astype("f4")[owners]
    reach = np.sqrt(points[:, 0] ** 2 + points[:, 1] ** 2)
    if len(points):
        low = (owners == NOBODY) & (points[:, 2] < np.quantile(points[::16, 2], 0.3) + 0.3)
        fades_m[low] = rng.uniform(25, 90)
    return np.asarray(reach < fades_m * (0.6 + 0.8 * noise.random(len(points), np.float32)))


def _smear(
    rng: Random, noise: np.random.Generator, points: Array, owners: Array, yaws: Array, cars: Array
) -> None:
    """Double or blur cars along their length, as motion does between merged or slow scans."""
    if rng.random() < 0.3:
        on = np.flatnonzero(owners != NOBODY)
        moves = noise.uniform(0, 0.45, len(yaws)) * cars * (noise.random(len(yaws)) < 0.4)
        steps = np.column_stack([np.cos(yaws), np.sin(yaws)]) * moves[:, None]
        points[on, :2] += steps[owners[on]] * noise.choice((-1, 1), (len(on), 1))


def _disturbed(rng: Random, noise: np.random.Generator, points: Array) -> Array:
    """Add a tilt that the pose does not know of, jitter, and returns from dust and edges."""
    u = rng.uniform
    points[:, 2] += points[:, :2] @ noise.normal(0, rng.choice((0, 0.004, 0.015)), 2).astype("f4")
    if rng.random() < 0.5:
        points += (noise.random(points.shape, np.float32) - 0.5) * u(0.02, 0.12)
    if not len(points):
        return points
    if rng.random() < 0.1:  # a wet road mirrors what stands on it
        road_z, bearing = np.quantile(points[::16, 2], 0.2), np.arctan2(points[:, 1], points[:, 0])
        mirrored = points[(np.abs(bearing - u(-3, 3)) < 0.3) & (points[:, 2] > road_z + 0.4)][::9]
        mirrored[:, 2] = 2 * road_z - mirrored[:, 2]
        points = np.concatenate([points, mirrored])
    strays = points[noise.integers(len(points), size=rng.choice((0, 0, 15, 80)))]
    return np.concatenate([points, strays * noise.uniform(0.5, 1.1, (len(strays), 1)).astype("f4")])
