"""What stands on a city block: pavement, parked cars, buildings, gardens and clutter."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from random import Random

from prbi_ros.sources.builtin import shapes
from prbi_ros.sources.builtin.shapes import Body, Prism
from prbi_ros.sources.builtin.traffic import Loop

PARKING_M = 3.0  # from the middle of the lane to the middle of a parked car
KERB_M = 4.3
_PLOT_M = 7.0


@dataclass
class Scenery:
    """Everything that does not move."""

    prisms: list[Prism] = field(default_factory=list)
    parked: list[tuple[Body, float, float, float]] = field(default_factory=list)
    """Each with its x, y and yaw."""
    furniture: Callable[[Random, float, float, float], list[Prism]] = shapes.furniture
    """Makes what stands on the pavements."""


def furnish(scenery: Scenery, rng: Random, loop: Loop, built_up: float) -> None:
    """Fill the inside of a loop. `built_up` is the share of plots under large buildings."""
    size = 2 * (loop.half_x - KERB_M), 2 * (loop.half_y - KERB_M)
    scenery.prisms.append(Prism(loop.x, loop.y, 0, *size, 0, rng.uniform(0.03, 0.16)))
    for side in range(4):
        _line_street(scenery, rng, loop, side)
    half_x, half_y = loop.half_x - _PLOT_M, loop.half_y - _PLOT_M
    columns = max(round(half_x / rng.uniform(6, 9)), 1)
    length = 2 * half_x / columns
    for column in range(columns):
        for row in (-0.5, 0.5):
            plot = loop.x - half_x + (column + 0.5) * length, loop.y + row * half_y, length, half_y
            if rng.random() < built_up:
                inset = rng.uniform(0, 2.5), rng.uniform(0, 2)
                scenery.prisms += shapes.building(
                    rng, *plot[:2], length - inset[0], half_y - inset[1]
                )
            elif rng.random() < 0.55:
                _car_park(scenery, rng, *plot)
            else:
                _garden(scenery, rng, *plot)


def _line_street(scenery: Scenery, rng: Random, loop: Loop, side: int) -> None:
    half, out = (loop.half_x, loop.half_y) if side % 2 == 0 else (loop.half_y, loop.half_x)
    yaw = -side * math.pi / 2

    def spot(along: float, inward: float) -> tuple[float, float]:
        point = complex(along, out - inward) * (-1j) ** side
        return loop.x + point.real, loop.y + point.imag

    taken = rng.choice((0.0, 0.3, 0.6, 0.9))
    for along in _steps(rng, half - 9, 5.8, 6.8):
        if rng.random() < taken:
            place = spot(along, PARKING_M + rng.uniform(-0.1, 0.3))
            scenery.parked.append((shapes.car(rng), *place, yaw + rng.gauss(0, 0.03)))
    for along in _steps(rng, half - 6, 3, 12):
        place = spot(along, KERB_M + rng.uniform(0.7, 1.6))
        planted = rng.random() < 0.3
        scenery.prisms += (
            shapes.tree(rng, *place) if planted else scenery.furniture(rng, *place, yaw)
        )
    for along in _steps(rng, half - 10, 8, 14):
        if rng.random() < 0.4:
            scenery.prisms += shapes.barrier(
                rng, *spot(along, _PLOT_M - 0.4), yaw, rng.uniform(3, 13)
            )


def _car_park(
    scenery: Scenery, rng: Random, x: float, y: float, length: float, width: float
) -> None:
    taken, slant = rng.uniform(0.3, 0.9), rng.choice((0.0, 0.0, 0.4))
    for row in (-0.5, 0.5) if width > 13 else (0.0,):
        for along in _steps(rng, length / 2 - 1.6, 2.6 + slant, 3.0 + slant):
            if rng.random() < taken:
                yaw = rng.choice((-0.5, 0.5)) * math.pi + slant + rng.gauss(0, 0.03)
                across = row * (width - 7.4) + rng.uniform(-0.4, 0.4)
                scenery.parked.append((shapes.car(rng), x + along, y + across, yaw))


def _garden(scenery: Scenery, rng: Random, x: float, y: float, length: float, width: float) -> None:
    u = rng.uniform
    scenery.prisms.append(Prism(x, y, 0, length, width, 0, u(0.15, 0.5), u(0.1, 0.7), 0.5))
    if rng.random() < 0.6:
        scenery.prisms += shapes.building(rng, x, y, length * u(0.2, 0.6), width * u(0.2, 0.6))
    for _ in range(rng.randint(3, 8)):
        place = x + u(-0.4, 0.4) * length, y + u(-0.4, 0.4) * width
        kind = rng.random()
        if kind < 0.55:
            scenery.prisms += shapes.bush(rng, *place)
        elif kind < 0.75:
            scenery.prisms += shapes.tree(rng, *place)
        else:
            scenery.prisms += shapes.barrier(rng, *place, u(0, math.pi), u(2, 6))


def _steps(rng: Random, half: float, shortest: float, longest: float) -> Iterator[float]:
    along = -half + rng.uniform(0, 1)
    while along < half:
        yield along
        along += rng.uniform(shortest, longest)
