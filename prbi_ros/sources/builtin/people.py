"""People on foot and on two wheels."""

from __future__ import annotations

from random import Random

from prbi_ros.geometry.boxes import BICYCLE, MOTORCYCLE, PEDESTRIAN
from prbi_ros.sources.builtin.shapes import Body, Prism

_Joint = tuple[float, float]
"""x and z."""


def person(rng: Random, walks: bool = True) -> Body:
    """Return an adult or a child in mid-stride, standing or sitting, often with some luggage."""
    u = rng.uniform
    tall = u(1.0, 1.5) if rng.random() < 0.08 else min(max(rng.gauss(1.71, 0.1), 1.5), 2.0)
    girth, cloth = u(0.85, 1.3) * tall / 1.75, rng.choice((1.0, 1.0, u(0.55, 1)))
    stride = u(0, 0.23) * tall if walks else u(0, 0.05)
    sits = not walks and rng.random() < 0.08
    hip = 0.48 if sits else 0.52 * tall
    top, apart = hip + 0.48 * tall, u(0.07, 0.13)
    lean = u(-0.03, 0.12)
    prisms = _trunk(rng, (0, hip), (lean, top), girth, cloth)
    for side in (-1, 1):
        knee = (0.4, hip) if sits else (side * stride / 2 + u(0, 0.08), hip / 2)
        foot = (0.4, 0.0) if sits else (side * stride, 0.0)
        prisms += _limb((0, hip), knee, side * apart, 0.15 * girth, cloth)
        prisms += _limb(knee, foot, side * apart, 0.11 * girth, cloth)
        hand = (-side * stride * 0.7, hip - 0.05) if rng.random() < 0.75 else (0.3, hip + 0.25)
        prisms += _limb((lean, top - 0.18 * tall), hand, side * 0.22 * girth, 0.09, cloth)
    extra = rng.random()
    if extra < 0.15:  # a rucksack
        prisms.append(Prism(-0.22, 0, 0, u(0.15, 0.25), 0.3, hip + 0.1, top - 0.35, cloth, 0.02))
    elif extra < 0.3:  # a bag or a suitcase
        low = u(0, 0.7)
        prisms.append(Prism(u(-0.3, 0.1), rng.choice((-0.3, 0.3)), 0, 0.35, 0.15, low, low + 0.4))
    elif extra < 0.45:  # a coat or a skirt
        prisms.append(Prism(0, 0, 0, 0.3 * girth, 0.38 * girth, hip * u(0.4, 0.7), hip, cloth))
    elif extra < 0.48:  # an umbrella
        prisms.append(Prism(0.1, 0, u(0, 1), 0.75, 0.75, top + 0.05, top + 0.2, 0.7))
    return Body(prisms, (max(2 * stride + 0.25, 0.6), 0.65, top), False, PEDESTRIAN)


def bicycle(rng: Random, ridden: bool = True) -> Body:
    """Return a bicycle. Rays pass through most of its wheels and frame."""
    u = rng.uniform
    length, wheel, saddle = u(1.6, 1.9), u(0.55, 0.72), u(0.8, 1.0)
    axle, bar = (length - wheel) / 2, saddle + u(0, 0.2)
    prisms = [
        *(Prism(end * axle, 0, 0, wheel, 0.06, 0, wheel, u(0.25, 0.7)) for end in (-1, 1)),
        Prism(0, 0, 0, 2 * axle - 0.2, 0.08, 0.3, saddle - 0.1, u(0.2, 0.5)),
        Prism(-0.22, 0, 0, 0.25, 0.15, saddle - 0.1, saddle),
        Prism(axle - 0.15, 0, 0, 0.1, 0.55, bar - 0.1, bar, 0.7),
    ]
    if rng.random() < 0.3:  # a basket or panniers
        prisms.append(Prism(rng.choice((-axle, axle)), 0, 0, 0.35, u(0.3, 0.5), 0.55, u(0.8, 1)))
    if ridden:
        prisms += _rider(rng, (-0.22, saddle), (axle - 0.15, bar), pedals=True)
    return Body(prisms, (length, 0.65, max(p.top for p in prisms)), False, BICYCLE)


def motorcycle(rng: Random, ridden: bool = True) -> Body:
    """Return a motorcycle or a scooter."""
    u = rng.uniform
    length, width, saddle = u(1.7, 2.3), u(0.32, 0.55), u(0.7, 0.88)
    axle, bar, paint = length / 2 - 0.3, u(1.0, 1.15), rng.choice((1.0, u(0.5, 1)))
    prisms = [
        *(Prism(end * axle, 0, 0, 0.58, 0.15, 0, 0.58, 0.8, 0.03) for end in (-1, 1)),
        Prism(-0.25 * length, 0, 0, 0.42 * length, width * 0.8, 0.4, saddle, paint, 0.04),
        Prism(0, 0, 0, 0.4 * length, width, 0.2, rng.choice((0.4, saddle + 0.1)), paint, 0.04),
        Prism(axle - 0.15, 0, 0, 0.3, width * u(0.6, 1.1), 0.35, bar, paint, 0.04),
        Prism(axle - 0.25, 0, 0, 0.1, 0.72, bar - 0.08, bar + u(0, 0.25), 0.5),
    ]
    if rng.random() < 0.35:  # a top box
        prisms.append(Prism(-axle - 0.1, 0, 0, 0.4, 0.42, saddle, saddle + u(0.25, 0.5)))
    if ridden:
        prisms += _rider(rng, (-0.2, saddle), (axle - 0.25, bar), pedals=False)
        if rng.random() < 0.12:
            prisms += _rider(rng, (-0.55, saddle), (-0.25, bar), pedals=False)
    return Body(prisms, (length, 0.8, max(p.top for p in prisms)), False, MOTORCYCLE)


def two_wheeler(rng: Random, ridden: bool = True) -> Body:
    """Return a bicycle or a motorcycle."""
    return (bicycle if rng.random() < 0.55 else motorcycle)(rng, ridden)


def _rider(rng: Random, seat: _Joint, hands: _Joint, pedals: bool) -> list[Prism]:
    u = rng.uniform
    lean, cloth = u(0.05, 0.45), rng.choice((1.0, u(0.6, 1)))
    head = seat[0] + lean, seat[1] + u(0.8, 0.92) - 0.35 * lean
    prisms, crank = _trunk(rng, seat, head, u(0.9, 1.25), cloth), u(-0.16, 0.16) * pedals
    for side in (-1, 1):
        knee = seat[0] + 0.35, seat[1] - 0.15 + side * crank
        prisms += _limb(seat, knee, side * 0.17, 0.15, cloth)
        prisms += _limb(knee, (seat[0] + 0.2, 0.28 + side * crank), side * 0.2, 0.11, cloth)
        prisms += _limb((head[0] - 0.05, head[1] - 0.3), hands, side * 0.23, 0.09, cloth)
    return prisms


def _trunk(rng: Random, hip: _Joint, crown: _Joint, girth: float, cloth: float) -> list[Prism]:
    """Return a belly, a chest and a head, each as two prisms that round its corners."""
    prisms, rise = [], crown[1] - hip[1]
    for low, high, deep, wide in ((-0.08, 0.35, 0.24, 0.34), (0.35, 0.68, 0.25, 0.38)):
        x, z = hip[0] + (crown[0] - hip[0]) * high, (hip[1] + rise * low, hip[1] + rise * high)
        for length, width in ((deep, 0.65 * wide), (0.65 * deep, wide)):
            prisms.append(Prism(x, 0, 0, length * girth, width * girth, *z, cloth, 0.015))
    head, hair = rng.uniform(0.15, 0.21), cloth * rng.uniform(0.7, 1)
    neck = hip[1] + 0.68 * rise
    return [*prisms, Prism(crown[0], 0, rng.uniform(0, 1), head, head, neck, crown[1], hair, 0.02)]


def _limb(start: _Joint, end: _Joint, y: float, thick: float, cloth: float) -> list[Prism]:
    """Return a slanting limb as two steps."""
    dx, dz = (end[0] - start[0]) / 2, (end[1] - start[1]) / 2
    length, half = thick + 0.6 * abs(dx), max(abs(dz), thick) / 2
    middles = ((start[0] + dx * step, start[1] + dz * step) for step in (0.5, 1.5))
    return [Prism(x, y, 0, length, thick, z - half, z + half, cloth, 0.01) for x, z in middles]
