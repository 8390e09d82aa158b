"""Street furniture for training alone: things that taper, lean or fork, as only people do else.

Each stands at the origin, and faces along x.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from random import Random

import numpy as np

from prbi_ros.sources.builtin import shapes
from prbi_ros.sources.builtin.shapes import Prism

_SLICE_M = 0.16
_SLICED_TO_M = 2.6
"""Above this, one prism will do for the rest of a post."""
_OUTLINES = ((1, 1), (1, 1), (0.3, 0.9, 1, 0.9, 0.3), (1, 0.1), (0.1, 1), (0.1, 1, 0.1))
"""A plate's widths from below: square, round, pointing up, pointing down, and on its corner."""


def marker(rng: Random) -> list[Prism]:
    """Return one of the things that stand on a carriageway or at its edge."""
    return rng.choice((_cone, _drum, _beacon, _beacon, _delineator, _block, _plate))(rng)


def fixture(rng: Random) -> list[Prism]:
    """Return one of the things that stand on a pavement."""
    if rng.random() < 0.25:
        kind = rng.choice(("shelter", "shelter", "bins", "cabinet", "bench"))
        return shapes.furniture(rng, 0, 0, 0, kind)
    return rng.choice((_column, _column, _trunk, _trunk, _plate, _casting, marker))(rng)


def _lofted(
    rng: Random,
    heights: Sequence[float],
    widths: Sequence[float],
    thick: float = 0.0,
    lean: complex = 0,
) -> list[Prism]:
    """Stack slices of these widths at these heights. They are round, unless given a thickness.

    `lean` is the shift for each metre up. A bright face smears its returns, and so seems rough.
    """
    top = min(heights[-1], max(_SLICED_TO_M, heights[0] + 1))
    edges = np.linspace(heights[0], top, math.ceil((top - heights[0]) / _SLICE_M) + 1).tolist()
    rough, prisms = rng.choice((0, 0.015, rng.uniform(0, 0.06))), []
    opacity = rng.choice((1, 1, rng.uniform(0.6, 1)))
    for low, high in pairwise(edges + [heights[-1]] * (heights[-1] > top)):
        middle = min((low + high) / 2, top)
        at, wide = lean * middle, float(np.interp(middle, heights, widths))
        sides = [(thick, wide)] if thick else [(wide, 0.6 * wide), (0.6 * wide, wide)]
        prisms += [Prism(at.real, at.imag, 0, *side, low, high, opacity, rough) for side in sides]
    return prisms


def _lean(rng: Random, most: float) -> complex:
    return complex(rng.gauss(0, most / 2), rng.gauss(0, most / 2)) * (rng.random() < 0.6)


def _cone(rng: Random) -> list[Prism]:
    top = rng.uniform(0.45, 1.15)
    return _lofted(rng, (0, top), (top * rng.uniform(0.25, 0.5), rng.uniform(0.05, 0.15)))


def _drum(rng: Random) -> list[Prism]:
    u = rng.uniform
    top, wide = u(0.7, 1.25), u(0.4, 1)
    widths = wide, wide * u(0.8, 1), wide * u(0.7, 1), wide * u(0.2, 0.9)
    return _lofted(rng, (0, 0.15, 0.85 * top, top), widths)


def _beacon(rng: Random) -> list[Prism]:
    """An upright board on a foot, often with a lamp."""
    u = rng.uniform
    low, wide, lean = u(0.1, 0.45), u(0.2, 0.55), _lean(rng, 0.08)
    top = low + u(0.6, 1.1)
    prisms = [
        Prism(0, 0, 0, u(0.3, 0.9), u(0.25, 0.45), 0, u(0.08, 0.2)),
        *_lofted(rng, (0, low), (0.07, 0.07), 0.07, lean),
        *_lofted(rng, (low, top), (wide * u(0.7, 1), wide), u(0.04, 0.15), lean),
    ]
    if rng.random() < 0.4:
        prisms += _lofted(rng, (top, top + u(0.2, 0.35)), (0.1, u(0.15, 0.28)), 0.12, lean)
    return prisms


def _delineator(rng: Random) -> list[Prism]:
    u = rng.uniform
    wide = u(0.08, 0.26)
    return _lofted(rng, (0, u(0.7, 1.3)), (wide, wide * u(0.6, 1.1)), lean=_lean(rng, 0.12))


def _block(rng: Random) -> list[Prism]:
    """One piece of a barrier, wide at its foot."""
    u = rng.uniform
    top, foot = u(0.6, 1.25), u(0.35, 0.8)
    return _lofted(rng, (0, top / 3, top), (foot, foot * u(0.4, 1), foot * u(0.3, 0.8)), u(0.8, 2))


def _plate(rng: Random) -> list[Prism]:
    """A sign of any outline, on a post."""
    u = rng.uniform
    low, size, lean = rng.choice((u(0.25, 1.2), u(1.2, 2.3))), u(0.35, 0.9), _lean(rng, 0.12)
    outline, post = rng.choice(_OUTLINES), u(0.05, 0.18)
    heights = np.linspace(low, low + size * u(0.9, 1.3), len(outline)).tolist()
    return [
        *_lofted(rng, (0, low + 0.1), (post, post), post, lean),
        *_lofted(rng, heights, [size * share for share in outline], u(0.04, 0.15), lean),
    ]


def _column(rng: Random) -> list[Prism]:
    """A lamp post or a mast, which narrows above its base."""
    u = rng.uniform
    base, foot, shaft = u(0.4, 1.6), u(0.25, 0.9), u(0.08, 0.3)
    heights = 0, base, base + u(0.05, 0.8), u(3, 8)
    return _lofted(rng, heights, (foot, foot * u(0.5, 1), shaft, shaft), lean=_lean(rng, 0.04))


def _trunk(rng: Random) -> list[Prism]:
    """One stem or several, that lean. A crown may stand above them."""
    u = rng.uniform
    top, prisms = u(2.1, 4.5), []
    for _ in range(rng.choice((1, 1, 1, 2, 3))):
        wide = u(0.08, 0.5)
        widths = wide * u(1, 1.6), wide, wide * u(0.6, 1.1)
        prisms += _lofted(rng, (0, u(0.3, 1.5), top), widths, lean=_lean(rng, 0.25))
    if rng.random() < 0.6:
        crown = u(1.5, 4)
        prisms.append(Prism(0, 0, 0, crown, crown, top, top + u(1, 3), u(0.1, 0.6), 0.6))
    return prisms


def _casting(rng: Random) -> list[Prism]:
    """A hydrant, a meter or a litter bin on a stalk."""
    u = rng.uniform
    heights = np.linspace(0, u(0.6, 1.5), rng.randint(3, 5)).tolist()
    return _lofted(rng, heights, [u(0.08, 0.5) for _ in heights])
