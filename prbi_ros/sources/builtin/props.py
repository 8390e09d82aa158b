"""Things that look like road users to a LiDAR, and are none. Each stands at the origin."""

from __future__ import annotations

import math
from itertools import pairwise
from random import Random

import numpy as np

from prbi_ros.sources.builtin import shapes
from prbi_ros.sources.builtin.shapes import Prism


def small_prop(rng: Random, x: float, y: float, yaw: float) -> list[Prism]:
    """Return something of about the size of a person or a two-wheeler."""
    make = rng.choice(
        (_post, _post, _bollards, _sign, _bin, _shrub, _sapling, _jumble, _fitting, _lump)
    )
    return moved(make(rng), x, y, yaw)


def large_prop(rng: Random, x: float, y: float, yaw: float) -> list[Prism]:
    """Return something of about the size of a car or a truck."""
    make = rng.choice((_shed, _shed, _hoarding, _heap, _thicket, _thicket, _roadworks))
    return moved(make(rng), x, y, yaw)


def facade(rng: Random, length: float) -> list[Prism]:
    """Return a house front along x, with pillars, windows, steps and awnings on both sides."""
    u = rng.uniform
    height, bay, relief = rng.choice((u(2.6, 5), u(5, 12), u(5, 12))), u(1.5, 5), u(0.05, 0.8)
    sill, pillar, deep = u(0.2, 1.1), u(0.25, 1.2), u(3, 9)
    prisms = [
        Prism(0, 0, 0, length, deep, 0, sill),
        Prism(0, 0, 0, length, deep, sill, 2.5, rng.choice((1, u(0.2, 1))), u(0, 0.5)),
        Prism(0, 0, 0, length, deep + rng.choice((0, 0, 2 * relief, 3)), 2.5, height),
    ]
    for x in np.arange(-length / 2, length / 2, bay).tolist():
        prisms.append(Prism(x, 0, 0, pillar, deep + 2 * relief, 0, height))
        if rng.random() < 0.12:
            prisms.append(Prism(x + bay / 2, 0, 0, u(0.8, 2), deep + u(1, 4), 0, u(0.3, 1.5)))
    return prisms


def railing(rng: Random, length: float) -> list[Prism]:
    """Return posts along x that carry rails, a mesh or panels."""
    u = rng.uniform
    height, thick = rng.choice((u(0.6, 1.3), u(0.6, 1.3), u(1.3, 3.5))), u(0.05, 0.3)
    between = rng.choice(((height - 0.3, height, 1.0), (0.1, height - 0.1, u(0.05, 0.9))))
    posts = np.arange(-length / 2, length / 2, u(1.2, 4)).tolist()
    return [
        Prism(0, 0, 0, length, 0.06, *between),
        *(Prism(x, 0, 0, thick, thick, 0, height) for x in posts),
    ]


def moved(prisms: list[Prism], x: float, y: float, yaw: float) -> list[Prism]:
    """Turn prisms about the origin, then move them."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    return [
        Prism(x + p.x * cos - p.y * sin, y + p.x * sin + p.y * cos, p.yaw + yaw, *p[3:])
        for p in prisms
    ]


def _round(size: float, bottom: float, top: float, x: float = 0.0) -> list[Prism]:
    return [Prism(x, 0, turn, size * 0.85, size * 0.85, bottom, top) for turn in (0, math.pi / 4)]


def _post(rng: Random) -> list[Prism]:
    u = rng.uniform
    thick, top = rng.choice((u(0.05, 0.2), u(0.15, 0.6))), rng.choice((u(1.1, 3), u(3, 8)))
    prisms = _round(thick, 0, top)
    if rng.random() < 0.4:  # a plinth, or a box on the post
        low = rng.choice((0, u(0.5, 1.4)))
        prisms.append(Prism(u(0, 0.15), 0, 0, u(0.2, 0.5), u(0.2, 0.5), low, low + u(0.3, 1)))
    return prisms


def _bollards(rng: Random) -> list[Prism]:
    u = rng.uniform
    thick, top, gap, foot = u(0.08, 0.35), u(0.45, 1.25), u(0.8, 2), rng.choice((1, 1, 2))
    return [
        prism
        for i in range(rng.randint(1, 3))
        for prism in (*_round(thick, 0, top, i * gap), *_round(thick * foot, 0, top / 3, i * gap))
    ]


def _sign(rng: Random) -> list[Prism]:
    u = rng.uniform
    wide, low = u(0.3, 1.3), rng.choice((u(0.1, 1.2), u(1.2, 2.4)))
    legs = (0.0,) if wide < 0.8 else (-wide / 2, wide / 2)
    return [
        Prism(0, 0, 0, wide, u(0.04, 0.25), low, low + u(0.4, 1.3)),
        *(Prism(x, 0, 0, 0.07, 0.07, 0, low + 0.3) for x in legs),
    ]


def _bin(rng: Random) -> list[Prism]:
    u = rng.uniform
    size, top = u(0.4, 0.8), u(0.7, 1.3)
    if rng.random() < 0.4:
        return _round(size, rng.choice((0, 0.3)), top)
    return [
        Prism(i * (size + 0.12), 0, u(-0.2, 0.2), size, size * u(0.8, 1.4), 0.05, top, 1, 0.02)
        for i in range(rng.randint(1, 3))
    ]


def _shrub(rng: Random) -> list[Prism]:
    u = rng.uniform
    size, top, dense, pot = u(0.4, 1.4), u(0.5, 2.3), u(0.3, 1), rng.choice((0, 0, u(0.3, 0.7)))
    prisms = [Prism(0, 0, 0, size * 0.7, size * 0.7, 0, pot + 0.01)]
    for low, high in ((0, 0.4), (0.3, 0.75), (0.6, 1)):
        wide = size * u(0.4, 1), size * u(0.4, 1)
        z = top * low, top * high
        prisms.append(
            Prism(u(-0.15, 0.15), u(-0.15, 0.15), u(0, 3), *wide, *z, dense, u(0.05, 0.3))
        )
    return prisms


def _sapling(rng: Random) -> list[Prism]:
    u = rng.uniform
    low, crown = u(1.2, 2.6), u(0.7, 2.5)
    return [
        *_round(u(0.06, 0.3), 0, low + 0.5),
        Prism(0, 0, u(0, 3), crown, crown, low, low + u(0.8, 3), u(0.15, 0.7), 0.4),
    ]


def _fitting(rng: Random) -> list[Prism]:
    """A cabinet, a ticket machine, a hydrant or a bench."""
    u = rng.uniform
    if rng.random() < 0.3:
        length = u(1.2, 2.2)
        return [
            Prism(0, 0, 0, length, 0.5, u(0, 0.35), 0.48, 0.9),
            Prism(0, 0.25, 0, length, 0.08, 0.45, u(0.5, 0.95), 0.8),
        ]
    return [Prism(0, 0, 0, u(0.25, 1.6), u(0.25, 0.7), 0, u(0.5, 2.2))]


def _jumble(rng: Random) -> list[Prism]:
    """Tables, chairs, boxes and whatever else is left on a pavement."""
    u = rng.uniform
    prisms = []
    for _ in range(rng.randint(2, 6)):
        low, size = rng.choice((0, 0, u(0, 0.8))), (u(0.1, 0.9), u(0.1, 0.7))
        place = u(-0.9, 0.9), u(-0.4, 0.4), u(0, 3)
        prisms.append(Prism(*place, *size, low, low + u(0.1, 0.9), u(0.3, 1), 0.05))
    return prisms


def _lump(rng: Random) -> list[Prism]:
    """A stack of odd parts as tall as a person: a meter, a pump, a stump, a clipped tree."""
    u = rng.uniform
    top, size, solid = u(0.9, 2.3), u(0.25, 0.9), rng.choice((1, u(0.4, 1)))
    edges = [0.0, *sorted(u(0, top) for _ in range(rng.randint(1, 3))), top]
    return [
        Prism(u(-0.1, 0.1), u(-0.1, 0.1), u(0, 3), *sides, low, high, solid, u(0, 0.12))
        for low, high in pairwise(edges)
        for sides in [(size * u(0.2, 1), size * u(0.2, 1))]
    ]


def _shed(rng: Random) -> list[Prism]:
    """A kiosk, a skip, a garage or a shelter. Unlike a vehicle, it reaches the ground."""
    u = rng.uniform
    length, width, top = u(1.5, 7), u(1.2, 3.5), rng.choice((u(0.9, 1.8), u(2.1, 3.4)))
    eaves, clear = u(0, 0.8), rng.choice((1, 1, u(0.1, 0.7)))
    return [
        Prism(0, 0, 0, length, width, 0, top, clear),
        Prism(0, 0, 0, length + eaves, width + eaves, top - 0.1, top + u(0, 0.3)),
    ]


def _hoarding(rng: Random) -> list[Prism]:
    u = rng.uniform
    length, low = u(1.5, 8), rng.choice((0, u(0.3, 2.5)))
    return [
        Prism(0, 0, 0, length, u(0.1, 0.4), low, low + u(1, 3)),
        *(Prism(end * length, 0, 0, 0.15, 0.15, 0, low + 0.5) for end in (-0.4, 0.4)),
    ]


def _heap(rng: Random) -> list[Prism]:
    u = rng.uniform
    length, width, top = u(2, 7), u(1.5, 4), u(0.5, 2)
    return [
        Prism(u(-0.2, 0.2), 0, u(-0.4, 0.4), length * s, width * s, 0, top * (1.2 - s), 1, 0.15)
        for s in (1.0, 0.8, 0.6, 0.4, 0.2)
    ]


def _thicket(rng: Random) -> list[Prism]:
    prisms = shapes.bush(rng, 0, 0)
    for _ in range(rng.randint(1, 4)):
        size, low = rng.uniform(1, 3), rng.uniform(0, 2)
        place = rng.uniform(-2, 2), rng.uniform(-1, 1), rng.uniform(0, 3)
        top = low + rng.uniform(0.5, 3)
        prisms.append(Prism(*place, size, size, low, top, rng.uniform(0.1, 0.8), 0.5))
    return prisms


def _roadworks(rng: Random) -> list[Prism]:
    length = rng.uniform(1.5, 5)
    return [*railing(rng, length), *moved(railing(rng, 2), length / 2, 1, 1.57), *_jumble(rng)]
