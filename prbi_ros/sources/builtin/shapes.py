"""Everything in the simulator is a stack of upright prisms. This module builds the stacks."""

from __future__ import annotations

import math
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

import numpy as np

from prbi_ros.geometry.poses import Array, rotate_xy

UNLABELLED = 0


class Prism(NamedTuple):
    """An upright box. Arrays of prisms have these columns."""

    x: float
    y: float
    yaw: float
    length: float
    width: float
    bottom: float
    top: float
    opacity: float = 1.0
    """The chance that a ray stops here; glass, dark paint and leaves let some through."""
    depth: float = 0.0
    """How far a ray that stops gets in, on average."""


@dataclass(frozen=True)
class Body:
    """A road user, centred at the origin and facing +x."""

    prisms: list[Prism]
    size: tuple[float, float, float]
    is_car: bool
    kind: int = UNLABELLED
    """The class of one that is no car."""


def placed(prisms: Array, x: float | Array, y: float | Array, yaw: float | Array) -> Array:
    """Turn prisms about the origin, then move them. Each argument may be one value a prism."""
    moved = prisms.copy()
    moved[:, :2] = rotate_xy(prisms[:, :2], yaw)
    moved[:, 0] += x
    moved[:, 1] += y
    moved[:, 2] += yaw
    return moved


# Share of traffic; length and height in metres; where the cabin starts and ends, from the rear.
_CAR_STYLES = {
    "saloon": (0.36, (4.1, 5.1), (1.35, 1.55), (0.08, 0.18), (0.70, 0.78)),
    "hatchback": (0.30, (3.4, 4.5), (1.38, 1.62), (0.01, 0.05), (0.72, 0.82)),
    "suv": (0.20, (4.1, 5.0), (1.58, 1.90), (0.01, 0.04), (0.70, 0.78)),
    "van": (0.07, (4.4, 5.5), (1.85, 2.35), (0.00, 0.01), (0.82, 0.92)),
    "pickup": (0.04, (4.9, 5.7), (1.70, 1.95), (0.32, 0.42), (0.72, 0.78)),
    "city": (0.03, (2.7, 3.5), (1.42, 1.60), (0.01, 0.04), (0.80, 0.88)),
}


def car(rng: Random) -> Body:
    """Return a car with rounded corners, wheels, glass and a tapering cabin."""
    u = rng.uniform
    styles = list(_CAR_STYLES.values())
    _, lengths, heights, rears, fronts = rng.choices(styles, [style[0] for style in styles])[0]
    length, height = u(*lengths), u(*heights)
    width = min(max(0.85 + 0.22 * length + u(-0.12, 0.12), 1.5), 2.15)
    sill, belt = u(0.16, 0.32), min(height * u(0.56, 0.68), 1.25)
    paint = u(0.3, 0.8) if rng.random() < 0.2 else 1.0
    glass = u(0.15, 1.0) * paint
    outer, side = length - u(0.0, 0.12), width - u(0.02, 0.2)
    prisms = [
        Prism(0, 0, 0, outer, side * u(0.6, 0.85), sill + 0.05, belt * u(0.65, 0.85), paint, 0.02),
        Prism(0, 0, 0, outer - u(0.2, 0.5), side, sill, belt * 0.85, paint, 0.02),
        Prism(-0.15, 0, 0, outer - u(0.45, 0.9), side * 0.94, belt * 0.85, belt, paint, 0.03),
        *(Prism(axle * length, 0, 0, 0.5, side, 0, sill, 0.7, 0.03) for axle in (-0.3, 0.31)),
    ]
    rear, front = (u(*rears) - 0.5) * outer, (u(*fronts) - 0.5) * outer
    rake_rear, rake_front = u(0.15, 0.5) + 3 * rears[0], u(0.5, 0.95)
    for low, high, opacity, depth in (
        (0, 0.4, glass, 0.15),
        (0.4, 0.8, glass, 0.1),
        (0.8, 1, paint, 0),
    ):
        middle = (low + high) / 2
        back, nose = rear + rake_rear * middle, front - rake_front * middle
        bottom, top = (belt + (height - belt) * share for share in (low, high))
        taper = side * (0.92 - 0.24 * middle)
        prisms.append(
            Prism((back + nose) / 2, 0, 0, nose - back, taper, bottom, top, opacity, depth)
        )
    return Body(prisms, (length, width, height), is_car=True)


def lorry(rng: Random) -> Body:
    """Return a lorry or a bus. It hides cars, and is not one."""
    length, width, height = rng.uniform(7.5, 12), rng.uniform(2.35, 2.55), rng.uniform(2.9, 3.8)
    floor = rng.uniform(0.3, 1.0)
    prisms = [
        Prism(-1.1, 0, 0, length - 2.2, width, floor, height),
        Prism(length / 2 - 1.1, 0, 0, 2.2, width - 0.1, 0.35, height * rng.uniform(0.8, 1)),
        *(Prism(axle * length, 0, 0, 1.0, width - 0.1, 0, floor) for axle in (-0.28, 0.36)),
    ]
    return Body(prisms, (length, width, height), is_car=False)


def bush(rng: Random, x: float, y: float) -> list[Prism]:
    """Return a porous clump, often about the size of a car."""
    u = rng.uniform
    size, height, along = u(0.6, 2.4), u(0.5, 2.3), u(0, math.pi)
    prisms = []
    for _ in range(rng.randint(2, 5)):
        step, top = u(-1.6, 1.6), height * u(0.5, 1)
        centre = x + step * math.cos(along), y + step * math.sin(along)
        extent = size * u(0.5, 1), size * u(0.5, 1)
        prisms.append(Prism(*centre, u(0, 3), *extent, 0, top, u(0.4, 1), u(0.05, 0.4)))
    return prisms


def tree(rng: Random, x: float, y: float) -> list[Prism]:
    """Return a trunk under a porous crown."""
    u = rng.uniform
    trunk, crown, low = u(0.15, 0.6), u(1.5, 5), u(1.3, 3.5)
    return [
        Prism(x, y, u(0, 3), trunk, trunk, 0, low + 1),
        Prism(x, y, u(0, 3), crown, crown, low, low + u(2, 5), u(0.2, 0.8), 0.7),
    ]


def furniture(rng: Random, x: float, y: float, yaw: float, kind: str = "") -> list[Prism]:
    """Return one of the things that stand on a pavement. People and bicycles have no label."""
    u = rng.uniform
    kinds = "pole", "pole", "person", "bins", "bicycles", "cabinet", "bench", "shelter"
    kind = kind or rng.choice(kinds)
    if kind == "pole":
        thick = u(0.08, 0.3)
        parts = [Prism(0, 0, 0, thick, thick, 0, u(0.9, 6))]
        if parts[0].top > 2.6:
            parts.append(Prism(0, 0, u(0, 3), 0.7, 0.05, 1.9, 2.6))
    elif kind == "person":
        parts = [
            Prism(u(-1, 1), u(-0.5, 0.5), u(0, 3), 0.5, 0.3, 0, u(1.4, 1.9), 0.85, 0.05)
            for _ in range(rng.randint(1, 3))
        ]
    elif kind == "bins":
        size, top = u(0.5, 1.2), u(0.8, 1.4)
        parts = [
            Prism(i * (size + 0.2), u(-0.1, 0.1), u(-0.2, 0.2), size, size * 0.9, 0, top)
            for i in range(rng.randint(1, 3))
        ]
    elif kind == "bicycles":
        parts = [
            Prism(i * 0.8, 0, u(1, 2), u(1.6, 2.1), u(0.2, 0.6), 0, u(1, 1.7), 0.5, 0.1)
            for i in range(rng.randint(1, 4))
        ]
    elif kind == "cabinet":
        parts = [Prism(0, 0, 0, u(0.6, 3), u(0.4, 1.3), 0, u(0.5, 2.4))]
    elif kind == "bench":
        parts = [Prism(0, 0, 0, u(1.5, 3.5), u(0.5, 0.9), u(0, 0.35), u(0.5, 0.9), 0.8, 0.1)]
    else:
        length, clear = u(3, 5), u(0.2, 1)
        parts = [
            Prism(0, 0, 0, length, 1.6, 2.25, 2.45),
            Prism(0, 0.7, 0, length, 0.08, 0.1, 2.3, clear),
            *(Prism(end * length, 0, 0, 0.1, 1.4, 0, 2.3, clear) for end in (-0.5, 0.5)),
        ]
    return [Prism(*row) for row in placed(np.array(parts), x, y, yaw).tolist()]


def barrier(rng: Random, x: float, y: float, yaw: float, length: float) -> list[Prism]:
    """Return a stretch of wall, fence, hedge, guard rail or earth bank."""
    u = rng.uniform
    kind = rng.choice(("wall", "wall", "fence", "hedge", "hedge", "rail", "bank"))
    if kind == "wall":
        return [Prism(x, y, yaw, length, u(0.2, 0.5), 0, u(0.5, 2.8))]
    if kind == "fence":
        return [Prism(x, y, yaw, length, 0.06, 0, u(0.9, 2), u(0.2, 0.8))]
    if kind == "hedge":
        return [Prism(x, y, yaw, length, u(0.6, 1.9), 0, u(0.7, 2.4), u(0.7, 1), u(0.05, 0.3))]
    if kind == "rail":
        return [Prism(x, y, yaw, length, 0.12, u(0.3, 0.5), u(0.7, 0.9))]
    height = u(0.5, 1.5)
    return [
        Prism(x, y, yaw, length - i * 0.5, 2.4 - i * 0.55, 0, height * (i + 1) / 4, 1, 0.1)
        for i in range(4)
    ]


def building(rng: Random, x: float, y: float, length: float, width: float) -> list[Prism]:
    """Return a block along the x axis, with porches and pillars on its long sides."""
    u = rng.uniform
    prisms = [Prism(x, y, 0, length, width, 0, u(2.8, 14), 1, rng.choice((0, 0, 0.05)))]
    for _ in range(rng.randint(0, 3)):
        spot = x + u(-0.4, 0.4) * length, y + rng.choice((-0.5, 0.5)) * width
        prisms.append(Prism(*spot, 0, u(0.4, 4), u(0.3, 1.6), 0, rng.choice((u(0.4, 1.6), 4))))
    return prisms
