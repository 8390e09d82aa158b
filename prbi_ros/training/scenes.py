"""Random moments of simulated traffic, seen by random sensors over uneven ground.

The variety is what lets weights trained on the simulator work on real clouds.
"""

from __future__ import annotations

import math
from random import Random

import numpy as np

from prbi_ros.geometry.poses import Array, pose_from_euler, rotate_xy
from prbi_ros.sources.base import SourceFrame, Sweep
from prbi_ros.sources.builtin.lidar import NOBODY, Lidar
from prbi_ros.sources.builtin.world import STYLES, World

_VEHICLES = 5
_MIN_HITS = 2


def training_frame(number: int) -> SourceFrame:
    """Simulate one training scene. No evaluation seed gives the same world."""
    seed = f"training {number}"
    world, rng = World(seed, list(STYLES)[number % len(STYLES)]), Random(f"{seed} sensors")
    noise = np.random.default_rng(rng.getrandbits(64))
    time_s = rng.uniform(0, 60)
    poses = world.poses(time_s)
    cars = np.flatnonzero(world.is_car[: world.moving])
    centre = poses[rng.choice(cars[np.abs(poses[cars, 1]) < rng.choice((20, 20, 60))].tolist())]
    poses = world.near(poses, centre[0])
    distance = np.hypot(*(poses[cars, :2] - centre[:2]).T)
    carriers = cars[np.argsort(distance * noise.uniform(0.4, 1.6, len(cars)))[:_VEHICLES]].tolist()
    map_from_world = pose_from_euler(rng.random(), rng.random(), yaw=map_heading(rng))
    sloppy = rng.random() < 0.15

    sweeps = {}
    for carrier in carriers:
        now = world.near(world.poses(time_s + sloppy * rng.uniform(-0.025, 0.025)), centre[0])
        lidar, sensor, body = _car_lidar(rng), now[carrier], carrier
        if carrier != carriers[0] and rng.random() < 0.1:
            aside = rotate_xy(np.array([0, -rng.uniform(3, 7)]), sensor[2])
            lidar, sensor, body = _roadside_lidar(rng), sensor + np.append(aside, 0), NOBODY
        points, owners = world.sweep(now, lidar, sensor, body, noise)
        points[:, 2] += _undulation(rng, points)
        ids, counts = np.unique(owners[owners != NOBODY], return_counts=True)
        x, y, yaw = sensor + sloppy * noise.normal(0, (0.15, 0.15, 0.003))
        sweeps[f"vehicle_{carrier}"] = Sweep(
            map_from_world @ pose_from_euler(x, y, lidar.height_m, yaw=yaw),
            points,
            frozenset(ids[counts >= _MIN_HITS].tolist()),
        )
    return SourceFrame(0, sweeps, world.labels(poses).transformed(map_from_world))


def map_heading(rng: Random) -> float:
    """Streets often run along a map's axes, where voxels fall differently on a car."""
    return rng.gauss(0, 0.02) if rng.random() < 0.15 else rng.uniform(-math.pi, math.pi)


def _car_lidar(rng: Random) -> Lidar:
    u = rng.uniform
    rings = rng.choice((16, 32, 32, 32, 32, 40, 64, 64, 64))
    return Lidar(
        rings=rings,
        columns=rng.randint(700, 1400),
        lowest_deg=-15.0 if rings == 16 else u(-31, -20),
        highest_deg=rng.choice((u(1.5, 4), u(1.5, 4), u(4, 14))),
        height_m=u(1.6, 2.2),
        range_m=47.0,
        noise_m=u(0.005, 0.04),
        dropout=rng.choice((u(0, 0.1), u(0, 0.45))),
        horizon_bias=rng.choice((1.0, u(1, 1.7))),
    )


def _roadside_lidar(rng: Random) -> Lidar:
    u = rng.uniform
    return Lidar(
        rings=rng.choice((32, 32, 64)),
        lowest_deg=u(-55, -25),
        highest_deg=u(-5, 2),
        height_m=u(3, 6.5),
        range_m=47.0,
        horizon_bias=u(1, 2),
    )


def _undulation(rng: Random, points: Array) -> Array:
    """Return a smooth change of height: camber, dips, and banks that rise away from the road."""
    x, y = points[:, 0], points[:, 1]
    height = np.zeros(len(points), np.float32)
    roughness = rng.choice((0.0, 0.0, 0.4, 1.0))
    for wavelength_m, amplitude_m in ((90, 0.4), (35, 0.12), (10, 0.04)):
        heading, phase = rng.uniform(0, math.pi), rng.uniform(0, 2 * math.pi)
        along = (x * math.cos(heading) + y * math.sin(heading)) * (2 * math.pi / wavelength_m)
        height += roughness * amplitude_m * rng.random() * np.sin(along + phase)
    if rng.random() < 0.25:
        beyond = rng.choice((-1, 1)) * y - rng.uniform(4, 15)
        height += np.clip(beyond * rng.uniform(0.02, 0.2), 0, rng.uniform(0.2, 1.2))
    return height
