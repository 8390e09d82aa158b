"""A pedestrian steps out in front of a standing bus, hidden from the ego that comes to pass it."""

from __future__ import annotations

import math
from dataclasses import replace
from random import Random

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.sources.builtin import heavy, people, props, shapes
from prbi_ros.sources.builtin.blocks import Scenery, furnish
from prbi_ros.sources.builtin.crowds import Procession
from prbi_ros.sources.builtin.stage import Stage
from prbi_ros.sources.builtin.traffic import LANE_M, Loop, Straight

_CARS = 10
"""The first road users: the ego, the oncoming car that sees the pedestrian, and the ego's queue."""
_PITCH_M, _DEPTH_M, _BLOCKS = 60.0, 20.0, 4
_BAY_M = 1.5 * LANE_M
_SHORTEST_BUS_M = 10.0
_WALK_M, _WALKING_MPS = (-7.0, -3.4), 0.8


class _Stepping:
    """Walks north along the bus's nose, and stops at the edge of the ego's lane."""

    def __init__(self, body: shapes.Body, x: float) -> None:
        self.bodies, self._x = [body], x

    def at(self, time_s: float) -> Array:
        y = min(_WALK_M[0] + _WALKING_MPS * max(time_s, 0), _WALK_M[1])
        return np.array([[self._x, y, math.pi / 2]])


def bus_stop(seed: str) -> Stage:
    """Return the scene. The pedestrian is the only one in it, and emerges after 3.5 s or so."""
    rng, scenery, period_m = Random(seed), Scenery(furniture=props.small_prop), _BLOCKS * _PITCH_M
    for block in range(_BLOCKS):
        for north in (-1, 1):
            centre = block * _PITCH_M, north * (_BAY_M + _DEPTH_M)
            furnish(scenery, rng, Loop(*centre, (_PITCH_M - LANE_M) / 2, _DEPTH_M), 0.8)
    scenery.parked = [p for p in scenery.parked if abs(complex(p[1], p[2] + _BAY_M)) > 14]
    while (bus := heavy.bus(rng)).size[0] < _SHORTEST_BUS_M:
        pass
    bus = replace(bus, prisms=[p._replace(opacity=1.0, depth=0.0) for p in bus.prisms])  # crowded
    scenery.parked.append((bus, 0.0, -_BAY_M, 0.0))
    east, west = (Straight(-heading * LANE_M / 2, heading, period_m) for heading in (1, -1))
    queue = [(shapes.car(rng), -38.0 - 9 * place, 0.0) for place in range(_CARS - 1)]
    oncoming = [(people.bicycle(rng), -56.0, 0.0), (heavy.truck(rng), -72.0, 0.0)]
    flows = [
        Procession(east, 6.0, queue[:1]),
        Procession(west, 4.0, [(shapes.car(rng), -42.0, 0.0)]),
        Procession(east, 6.0, queue[1:]),
        Procession(west, 4.0, oncoming),
    ]
    walker = _Stepping(people.person(rng), bus.size[0] / 2 + 1.2)
    return Stage([*flows, walker], scenery, period_m)
