"""Trucks, buses and large vans."""

from __future__ import annotations

from dataclasses import replace
from random import Random

from prbi_ros.geometry.boxes import BUS, TRUCK
from prbi_ros.sources.builtin import shapes
from prbi_ros.sources.builtin.shapes import Body, Prism

# Share of trucks; length, width and height in metres.
_TRUCK_STYLES = {
    "light box": (0.3, (5.4, 7.8), (2.1, 2.5), (2.8, 3.6)),
    "box": (0.22, (7.5, 11.5), (2.4, 2.6), (3.1, 4.0)),
    "flatbed": (0.14, (5.5, 10.0), (2.0, 2.55), (2.2, 3.1)),
    "tipper": (0.12, (6.5, 9.5), (2.4, 2.6), (2.8, 3.6)),
    "tanker": (0.07, (7.0, 11.0), (2.4, 2.55), (2.9, 3.6)),
    "articulated": (0.15, (13.0, 17.0), (2.5, 2.6), (3.6, 4.1)),
}


def truck(rng: Random) -> Body:
    """Return a cab, with or without a bonnet, before a box, a bed, a skip, a tank or a trailer."""
    u = rng.uniform
    if rng.random() < 0.1:
        return replace(shapes.lorry(rng), kind=TRUCK)
    name = rng.choices(list(_TRUCK_STYLES), [style[0] for style in _TRUCK_STYLES.values()])[0]
    length, width, height = (u(*span) for span in _TRUCK_STYLES[name][1:])
    bonnet, cab = rng.choice((0, 0, u(0.7, 1.5))), u(1.4, 2.2)
    roof = height if name == "flatbed" else max(height * u(0.68, 0.98), 2.05)
    nose, narrow, belt = length / 2 - bonnet, width - u(0.05, 0.35), roof * u(0.5, 0.62)
    floor, load = u(0.7, 1.2), length - bonnet - cab - u(0.1, 0.7)
    x, paint = (load - length) / 2, rng.choice((1.0, 1.0, u(0.6, 1)))
    prisms = [
        Prism(nose - cab / 2, 0, 0, cab, narrow, 0.4, belt, paint, 0.03),
        Prism(nose - cab / 2 - 0.1, 0, 0, cab - 0.2, narrow - 0.1, belt, roof, u(0.4, 1), 0.1),
        Prism(nose - cab / 2 - 0.2, 0, 0, cab - 0.4, narrow - 0.2, roof - 0.25, roof, paint),
        Prism(nose + bonnet / 2, 0, 0, bonnet + 0.02, narrow * 0.85, 0.4, belt * 0.9, paint, 0.04),
        Prism(0, 0, 0, length - 0.6, u(0.9, width - 0.2), u(0.35, 0.6), floor, u(0.5, 1), 0.2),
        Prism(0.1 - length / 2, 0, 0, 0.1, width - 0.2, 0.4, 0.6, 0.8),
        *_wheels(length, width, (-0.38, -0.29, 0.2, 0.42) if length > 12 else (-0.27, 0.35)),
    ]
    if name == "flatbed":
        prisms.append(Prism(x, 0, 0, load, width, floor, floor + u(0.15, 0.7), 1, 0.03))
        for _ in range(rng.randint(0, 3)):
            size = load * u(0.2, 0.5), width * u(0.4, 0.9)
            prisms.append(Prism(x + u(-0.25, 0.25) * load, 0, 0, *size, floor, u(1.5, height)))
    elif name == "tanker":
        rise = height - floor
        for wide, trim in ((1.0, 0.3), (0.8, 0.12), (0.45, 0.0)):
            z = floor + trim * rise, height - trim * rise
            prisms.append(Prism(x, 0, 0, load - 0.5 + trim, width * wide, *z, paint, 0.03))
    else:
        top = height * u(0.75, 1) if name == "tipper" else height
        prisms.append(Prism(x, 0, 0, load, width - 0.04, floor, top, 1, rng.choice((0, 0.04))))
    return Body(prisms, (length, width, max(p.top for p in prisms)), False, TRUCK)


def bus(rng: Random) -> Body:
    """Return a minibus, a city bus, a coach or a double-decker. Rays enter by its windows."""
    u = rng.uniform
    length = rng.choice((u(7.2, 9.5), u(10, 12.5), u(10, 12.5), u(11.5, 13.5), u(11.5, 13.5)))
    if rng.random() < 0.05:
        length = u(16, 18)
    width = u(2.1, 2.4) if length < 9 else u(2.45, 2.65)
    height = u(2.6, 3.0) if length < 9 else rng.choice((u(2.9, 3.3), u(2.9, 3.3), u(3.2, 4.2)))
    skirt, belt, glass = u(0.25, 0.45), height * u(0.35, 0.5), u(0.15, 0.9)
    eaves, paint = height - u(0.5, 0.8), rng.choice((1.0, 1.0, u(0.6, 1)))
    pillars = round(length / 1.4)
    prisms = [
        Prism(0, 0, 0, length - 0.35, width - 0.04, skirt, belt, paint, 0.02),
        Prism(0, 0, 0, length - 0.04, width - 0.5, skirt, belt, paint, 0.02),
        Prism(-0.05, 0, 0, length - 0.25, width - 0.1, belt, eaves, glass, u(0.02, 0.5)),
        Prism(-0.1, 0, 0, length - 0.35, width - 0.15, eaves, height - 0.2, paint, 0.02),
        Prism(u(-0.2, 0.2) * length, 0, 0, u(2, 4), 1.7, height - 0.2, height),
        Prism(0.15 - length / 2, 0, 0, 0.2, width - 0.2, belt, eaves, rng.choice((glass, 1))),
        *(
            Prism(
                (i / pillars - 0.5) * (length - 0.5), y * (width - 0.2), 0, 0.15, 0.1, belt, eaves
            )
            for i in range(pillars + 1)
            for y in (-0.5, 0.5)
        ),
        *_wheels(length, width, (-0.22, 0.3)),
    ]
    return Body(prisms, (length, width, height), False, BUS)


def van(rng: Random) -> Body:
    """Return a tall panel van, which data sets count among the cars."""
    u = rng.uniform
    length = rng.choice((u(4.4, 5.5), u(5.2, 7.2)))
    width, height = u(1.85, 2.2), u(1.85, 2.4) if length < 5.3 else u(2.2, 2.85)
    belt, bonnet, glass = u(1.05, 1.3), u(0.5, 1.0), u(0.3, 1)
    hold = length - bonnet - 1.2
    prisms = [
        Prism(0, 0, 0, length - 0.05, width * 0.75, 0.3, belt * 0.8, 1, 0.03),
        Prism(-0.12, 0, 0, length - 0.35, width - 0.06, 0.28, belt, 1, 0.02),
        Prism(
            (hold - length) / 2 + 0.08, 0, 0, hold, width - 0.2, belt, height, u(0.7, 1), u(0, 0.08)
        ),
        *_wheels(length, width, (-0.28, 0.33), 0.65),
    ]
    for step in range(3):
        low, high = (belt + (height - belt) * (step + end) / 3 for end in (0, 1))
        cab = 1.2 - 0.35 * step
        prisms.append(Prism(hold + (cab - length) / 2, 0, 0, cab, width - 0.25, low, high, glass))
    return Body(prisms, (length, width, height), is_car=True)


def flush_van(rng: Random) -> Body:
    """Return a van that is one smooth box from its sills to its roof, with a sloping nose."""
    u = rng.uniform
    length = rng.choice((u(4.8, 5.5), u(5.4, 6.4), u(5.9, 7.4)))
    width, height = u(1.9, 2.25), u(1.9, 2.5) if length < 5.4 else u(2.35, 2.95)
    side, sill, belt, nose = width - u(0, 0.2), u(0.25, 0.55), u(1.05, 1.35), u(1.3, 2.0)
    hold, paint = length - nose, rng.choice((1.0, u(0.3, 1)))
    eaves, crown, axle = height - u(0.1, 0.9), side * u(0.75, 0.97), u(-0.32, -0.2)
    prisms = [
        Prism(-nose / 2, 0, 0, hold, side, sill, eaves, paint, 0.02),
        Prism(-nose / 2, 0, 0, hold, crown, eaves, height, paint, 0.02),
        Prism(0.1 - length / 2, 0, 0, 0.15, crown, sill, height - u(0, 0.15), 1, 0.02),
        Prism(hold / 2, 0, 0, nose, side * 0.92, sill, belt, paint, 0.03),
        *_wheels(length, width, (axle, 0.33), 0.65),
        # Low rays reach the axle, the tank and the exhaust, as they do under a truck.
        Prism(axle * length, 0, 0, 0.3, side - 0.3, u(0.12, 0.25), sill + 0.1, u(0.3, 1), 0.1),
        Prism(0, 0, 0, length * u(0.3, 0.8), side * u(0.3, 0.9), u(0.2, 0.35), 0.6, u(0, 1), 0.3),
    ]
    for step, glass in enumerate((u(0.2, 1), u(0.2, 1), paint)):
        low, high = (belt + (height - belt) * (step + end) / 3 for end in (0, 1))
        cab = nose * (0.62 - 0.22 * step)
        prisms.append(Prism(hold + (cab - length) / 2, 0, 0, cab, crown, low, high, glass, 0.05))
    return Body(prisms, (length, width, height), is_car=True)


def heavy(rng: Random) -> Body:
    """Return a truck or a bus."""
    return truck(rng) if rng.random() < 0.58 else bus(rng)


def _wheels(
    length: float, width: float, axles: tuple[float, ...], size: float = 0.9
) -> list[Prism]:
    return [
        Prism(axle * length, side * (width - 0.45), 0, size * 0.85, 0.35, 0, size, 0.75, 0.04)
        for axle in axles
        for side in (-0.5, 0.5)
    ]
