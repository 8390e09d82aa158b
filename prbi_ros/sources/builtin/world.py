"""An avenue between two rows of blocks. It repeats along x, so a drive can last for ever."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from random import Random

import numpy as np

from prbi_ros.sources.builtin import crowds, manoeuvres, props, shapes
from prbi_ros.sources.builtin.blocks import Scenery, furnish
from prbi_ros.sources.builtin.stage import Stage
from prbi_ros.sources.builtin.terrain import Terrain
from prbi_ros.sources.builtin.traffic import LANE_M, Flow, Loop, Straight, Stream, car_or_lorry

_BLOCKS = 4


@dataclass(frozen=True)
class Style:
    """What sets one kind of scene apart. Pairs are ranges; speeds are in metres a second."""

    lanes: int
    speed: tuple[float, float]
    gaps_m: tuple[float, float]
    block_m: tuple[float, float]
    built_up: float
    lorries: float
    manoeuvre: Callable[[Random, Sequence[Stream], int, float], list[Flow]] | None = None
    """What the through lanes of each direction do, if not cruise."""
    side_gaps_m: tuple[float, float] = (5, 32)
    parked: float = 1.0
    """The share of the usual parked cars."""
    mixed: bool = False
    """Whether there are road users of every class, all of them labelled."""
    hilly: bool = False

    def at_rush_hour(self) -> Style:
        """Return the same streets with closer traffic and more lorries, which hide more cars."""
        return replace(self, gaps_m=(0.65 * self.gaps_m[0], 0.65 * self.gaps_m[1]), lorries=0.38)


STYLES = {
    "intersection": Style(1, (7, 13), (8, 35), (50, 60), 0.65, 0.12),
    "urban": Style(2, (7, 13), (4, 18), (46, 56), 0.6, 0.18),
    "suburban": Style(3, (22, 31), (12, 30), (60, 75), 0.3, 0.25),
}
"""The scenes that a seed chooses among, and that the detector is trained on."""
HARDER_STYLES = {
    "braking": Style(2, (13, 16), (6, 14), (46, 56), 0.6, 0.3, manoeuvres.braking),
    "stop_and_go": Style(2, (4, 5.5), (5, 9), (46, 56), 0.6, 0.3, manoeuvres.stop_and_go),
    "lane_changes": Style(3, (14, 20), (4, 10), (60, 75), 0.3, 0.3, manoeuvres.lane_changes),
    "light": Style(2, (7, 13), (25, 60), (46, 56), 0.8, 0.1, side_gaps_m=(50, 110), parked=0.1),
    "far_peers": Style(2, (10, 15), (6, 20), (66, 78), 0.5, 0.25),
}
"""Scenes that are run only by name. Their traffic is the same at every hour."""
MIXED_STYLES = {
    "town": Style(2, (7, 13), (4, 16), (46, 56), 0.6, 0.25, mixed=True),
    "junction": Style(1, (7, 13), (6, 25), (50, 60), 0.65, 0.25, mixed=True),
    "hills": Style(2, (10, 16), (8, 25), (60, 75), 0.4, 0.25, mixed=True, hilly=True),
}
"""Scenes with trucks, buses, two-wheelers and people. They too are run only by name."""


class World(Stage):
    """The avenue's scenery and traffic."""

    def __init__(self, seed: str, scene: str, rush_hour: bool = False) -> None:
        rng, style = Random(seed), (STYLES | HARDER_STYLES | MIXED_STYLES)[scene]
        if rush_hour and scene in STYLES:
            style = style.at_rush_hour()
        pitch, depth = rng.uniform(*style.block_m), rng.uniform(17, 22)
        self.period_m = _BLOCKS * pitch
        scenery = Scenery(furniture=props.small_prop) if style.mixed else Scenery()
        draw = crowds.road_user if style.mixed else car_or_lorry
        streams: list[Flow] = []
        median = rng.uniform(0.2, 1.2)
        for heading in (1, -1):
            speed = rng.uniform(*style.speed)
            lanes = []
            for lane in range(style.lanes):
                road = Straight(-heading * (median + (lane + 0.5) * LANE_M), heading, self.period_m)
                pace, start = speed - 0.6 * lane, rng.uniform(0, self.period_m)
                cars = 2 if style.manoeuvre else 1  # the ego, and what happens ahead of it
                traffic = style.gaps_m, style.lorries, start, cars, draw
                lanes.append(Stream(rng, road, pace, *traffic))
            streams += style.manoeuvre(rng, lanes, heading, speed) if style.manoeuvre else lanes
        self.through = sum(len(stream.bodies) for stream in streams)
        """How many vehicles, from number 0, are on the avenue's through lanes."""
        kerb_lane = median + (style.lanes + 0.5) * LANE_M
        turning = []
        for block in range(-_BLOCKS // 2, _BLOCKS // 2):
            for north in (-1, 1):
                centre = (block + 0.5) * pitch, north * (kerb_lane + depth)
                loop = Loop(*centre, (pitch - LANE_M) / 2, depth)
                furnish(scenery, rng, loop, style.built_up)
                if style.mixed:
                    streams += crowds.populate(scenery, rng, loop)
                    if north > 0:  # these side streets are closed to cars, so people can cross
                        streams.append(crowds.Crossing(rng, block * pitch, kerb_lane + 5))
                        continue
                # Each loop's first car takes the corner nearest the origin a few seconds in.
                corner = {(True, -1): 0, (True, 1): 1, (False, 1): 2, (False, -1): 3}[
                    block < 0, north
                ]
                pace = rng.uniform(2.5, 4.5)
                start = loop.corner(corner) - pace * rng.uniform(3, 7)
                if block in (-1, 0):
                    turning.append(sum(len(stream.bodies) for stream in streams))
                streams.append(Stream(rng, loop, pace, style.side_gaps_m, 0.0, start))
        if style.parked < 1:
            scenery.parked = [car for car in scenery.parked if rng.random() < style.parked]
        if scene == "suburban":
            for x in np.arange(0, self.period_m, 20.0):
                scenery.prisms.append(shapes.Prism(x, 0, 0, 20, 0.3, 0, 0.8))

        super().__init__(streams, scenery, self.period_m)
        self.turning = turning
        """The cars that turn at the crossing at the origin."""
        self.roadside_xy = np.array([LANE_M + 3, kerb_lane + 4.5])
        """A corner of that crossing."""
        if style.hilly:
            self.terrain = Terrain.hills(rng, self.period_m)
