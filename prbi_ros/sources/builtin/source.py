"""A simulated scene as a source."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import Array, pose_from_euler
from prbi_ros.sources.base import FIRST_STAMP_NS, ROADSIDE_ID, Source, SourceFrame, Sweep
from prbi_ros.sources.builtin import bus_stop, shapes
from prbi_ros.sources.builtin.lidar import NOBODY, Lidar
from prbi_ros.sources.builtin.stage import Stage
from prbi_ros.sources.builtin.world import HARDER_STYLES, MIXED_STYLES, STYLES, World

SCENES = (*STYLES, *HARDER_STYLES)
"""The scenes in which only cars are labelled."""
MIXED_SCENES = (*MIXED_STYLES, "bus_stop")
"""Those with every class of road user."""
_CROSSINGS = ("intersection", "junction")
_FRAME_NS = 100_000_000
_CAR_LIDAR = Lidar(lowest_deg=-25.0, highest_deg=3.0, height_m=1.8)
_ROADSIDE_LIDAR = Lidar(lowest_deg=-50.0, highest_deg=-4.0, height_m=5.0, horizon_bias=1.8)
_MIXED_RANGE_M = 90.0
_MIXED_LIDARS = (
    replace(_CAR_LIDAR, rings=64, columns=1200),
    _CAR_LIDAR,
    replace(_CAR_LIDAR, rings=128, columns=1024, highest_deg=15.0, horizon_bias=1.0),
    replace(_CAR_LIDAR, rings=64, columns=1200),
    replace(_CAR_LIDAR, rings=128, columns=1800, highest_deg=12.0, field_deg=120.0),
)
"""By turns, from the ego on."""
_COLUMNS_WITHOUT_CLOUDS = 150
_SPACING_M = 12.0
_FAR_M = (55.0, 120.0, -70.0, -95.0)
_PASSING_S = (2.0, 4.5, 7.0, 9.5)


def usual_scene(seed: int) -> str:
    """Return the scene that a seed chooses when none is named."""
    return SCENES[seed % len(STYLES)]


def _stage(seed: str, scene: str) -> Stage:
    return bus_stop.bus_stop(seed) if scene == "bus_stop" else World(seed, scene, rush_hour=True)


class BuiltinSource(Source):
    """Rush hour at an intersection, on an urban avenue or on a suburban highway, at 10 Hz.

    The seed picks one of those unless `scene` names one, or harder traffic: `braking`,
    `stop_and_go`, `lane_changes`, `light` or `far_peers`; or every class of road user: `town`,
    `junction`, `hills` or `bus_stop`. No seed gives a training scene.
    """

    def __init__(self, seed: int, frames: int = 100, vehicles: int = 5, scene: str = "") -> None:
        if scene and scene not in (known := (*SCENES, *MIXED_SCENES)):
            raise PrbiError(f"no built-in scene {scene!r}; choose from {', '.join(known)}")
        scene = scene or usual_scene(seed)
        self.name = f"built-in {scene}, seed {seed}"
        self._seed, self._frames = seed, frames
        self._is_mixed, self._world = scene in MIXED_SCENES, _stage(f"evaluation {seed}", scene)
        rng = np.random.default_rng(seed)
        x, y = rng.uniform(-200, 200, 2)
        self._map_from_world = pose_from_euler(x, y, yaw=rng.uniform(-math.pi, math.pi))
        roadside = scene in _CROSSINGS and vehicles >= 3
        cars = self._choose_cars(vehicles - roadside, scene)
        self._carriers = {f"vehicle_{i}": car for i, car in enumerate(cars)}
        if roadside:
            self._carriers[ROADSIDE_ID] = NOBODY
        self.vehicle_ids = tuple(self._carriers)

    def __len__(self) -> int:
        return self._frames

    def frame(self, index: int, clouds: bool = True) -> SourceFrame:
        """Simulate one frame. Without clouds, hits on cars alone come from a coarser scan."""
        if not 0 <= index < self._frames:
            raise IndexError(f"{self.name} has no frame {index}")
        stamp_ns = FIRST_STAMP_NS + index * _FRAME_NS
        poses = self._poses(stamp_ns)
        sweeps = {v: self._sweep(v, poses, stamp_ns, clouds) for v in self.vehicle_ids}
        labels = self._world.labels(poses).transformed(self._map_from_world)
        others = self._world.others(poses).transformed(self._map_from_world)
        return SourceFrame(stamp_ns, sweeps, labels, others=others)

    def sweep(self, vehicle_id: str, time_s: float) -> Sweep:
        """Simulate one sweep at any time, on the clock of the frames' stamps."""
        stamp_ns = round(time_s * 1e9)
        return self._sweep(vehicle_id, self._poses(stamp_ns), stamp_ns, clouds=True)

    def _poses(self, stamp_ns: int) -> Array:
        poses = self._world.poses((stamp_ns - FIRST_STAMP_NS) * 1e-9)
        return self._world.near(poses, poses[self._carriers["vehicle_0"], 0])

    def _sweep(self, vehicle_id: str, poses: Array, stamp_ns: int, clouds: bool) -> Sweep:
        carrier = self._carriers[vehicle_id]
        if carrier == NOBODY:
            assert isinstance(self._world, World)
            lidar, sensor = _ROADSIDE_LIDAR, np.append(self._world.roadside_xy, 0.0)
        else:
            roof = self._world.bodies[carrier].size[2]
            turn = self.vehicle_ids.index(vehicle_id) % len(_MIXED_LIDARS)
            lidar = _MIXED_LIDARS[turn] if self._is_mixed else _CAR_LIDAR
            lidar = replace(lidar, height_m=max(lidar.height_m, roof + 0.15))
            sensor = poses[carrier]
        if self._is_mixed:
            lidar = replace(lidar, range_m=_MIXED_RANGE_M)
        elif not clouds:
            lidar = replace(lidar, columns=_COLUMNS_WITHOUT_CLOUDS)
        rng = np.random.default_rng([self._seed, carrier - NOBODY, abs(stamp_ns)])
        points, owners = self._world.sweep(poses, lidar, sensor, carrier, rng)
        hit = np.unique(owners[owners != NOBODY])
        return Sweep(
            self._map_from_world @ self._world.world_from_lidar(lidar, sensor),
            points if clouds else None,
            frozenset(hit[self._world.classes[hit] != shapes.UNLABELLED].tolist()),
        )

    def _choose_cars(self, count: int, scene: str) -> list[int]:
        """Pick the ego, then cars that stay near it for ten seconds without crowding each other."""
        world = self._world
        ego = world.turning[0] if isinstance(world, World) and scene in _CROSSINGS else 0
        cars = [i for i in range(world.moving) if world.is_car[i] and i != ego]
        if not 1 <= count <= len(cars) + 1:
            raise PrbiError(f"{self.name} has room for 1 to {len(cars) + 1} cars, not {count}")
        if not isinstance(world, World):
            return [ego, *cars[: count - 1]]
        if scene == "far_peers":
            return [ego, *self._far_cars(world, count - 1, cars)]
        moments = [world.poses(time_s) for time_s in range(0, 11, 2)]
        paths = np.stack([world.near(poses, poses[ego, 0])[:, :2] for poses in moments], axis=1)
        cost = np.linalg.norm(paths - paths[ego], axis=2).max(axis=1)
        chosen = [ego]
        while len(chosen) < count:
            apart = np.linalg.norm(paths - paths[chosen[-1]], axis=2).mean(axis=1)
            cost += 2 * np.maximum(_SPACING_M - apart, 0)
            chosen.append(min(cars, key=lambda car: cost[car]))
            cars.remove(chosen[-1])
        return chosen

    @staticmethod
    def _far_cars(world: World, count: int, cars: list[int]) -> list[int]:
        """Pick by turns an oncoming car that passes the ego, and one that keeps far from it."""
        chosen: list[int] = []
        for number in range(count):
            turn, keeps_away = divmod(number, 2)
            poses = world.poses(0.0 if keeps_away else _PASSING_S[turn % len(_PASSING_S)])
            x = poses[0, 0] + (_FAR_M[turn % len(_FAR_M)] if keeps_away else 0.0)
            suits = ((np.cos(poses[:, 2]) > 0) == keeps_away) & (
                np.arange(len(poses)) < world.through
            )
            cost = np.abs(world.near(poses, x)[:, 0] - x) + world.period_m * ~suits
            chosen.append(min((car for car in cars if car not in chosen), key=cost.__getitem__))
        return chosen
