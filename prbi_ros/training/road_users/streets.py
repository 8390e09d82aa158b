"""Streets of random layout, so that the detector learns shapes and not the avenue's plan."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterator
from random import Random

import numpy as np

from prbi_ros.sources.builtin import crowds, heavy, people, props, shapes
from prbi_ros.sources.builtin.blocks import Scenery
from prbi_ros.sources.builtin.shapes import Body, Prism
from prbi_ros.sources.builtin.stage import Stage
from prbi_ros.training.road_users import fixtures

_HALF_M = 80.0
_PLOT_M = 0.5
_PLOTS = round(4 * _HALF_M / _PLOT_M)
_NO_REPEAT_M = 1e5
_LARGE = (heavy.heavy, heavy.heavy, heavy.van, heavy.van, heavy.flush_van)


class _Builder:
    """Lays roads, then strips along them, and keeps what it places from overlapping."""

    def __init__(self, rng: Random) -> None:
        self.rng, self.scenery = rng, Scenery()
        self.viewpoints: list[int] = []
        """The cars on the roads."""
        self._taken = np.zeros((_PLOTS, _PLOTS), bool)
        self._origin, self._yaw, self._bend = 0j, 0.0, 0.0

    def road(self, origin: complex, yaw: float, urban: bool) -> Callable[[], None]:
        """Fill a road's lanes. Return what lines its sides, to be called once all roads lie."""
        rng, u = self.rng, self.rng.uniform
        frame = self._origin, self._yaw, self._bend = (
            origin,
            yaw,
            rng.choice((0, 0, u(-1, 1) / 150)),
        )
        lanes, wide = rng.choice((1, 2, 2, 3, 4, 6)), u(2.9, 3.8)
        gaps = rng.choice(((1, 5), (2, 25), (5, 50), (15, 110)))
        lorries = rng.choice((0.05, 0.2, 0.4))
        for lane in range(lanes):
            across = (lane - (lanes - 1) / 2) * wide
            along = -_HALF_M + u(0, gaps[1])
            while along < _HALF_M:
                body = (
                    heavy.flush_van(rng) if rng.random() < 0.07 else crowds.road_user(rng, lorries)
                )
                along += body.size[0] / 2
                turn = rng.gauss(0, rng.choice((0.02, 0.02, 0.15))) + math.pi * (across > 0)
                if self.put(body, along, across + rng.gauss(0, 0.25), turn) and body.is_car:
                    self.viewpoints.append(len(self.scenery.parked) - 1)
                along += body.size[0] / 2 + u(*gaps)
        for _ in range(rng.randint(0, 10) * urban):
            self.group(u(-60, 60), u(-0.55, 0.55) * lanes * wide)
        for _ in range(rng.choice((0, 1, 2, 4))):
            self.markers(u(-60, 60), (rng.randint(0, lanes) - lanes / 2) * wide * u(1, 1.1))
        for along in np.arange(-_HALF_M, _HALF_M, 8.0).tolist():
            self._claim(*self._at(along, 0), 8.5, lanes * wide - 1, insist=True)

        def line() -> None:
            self._origin, self._yaw, self._bend = frame
            for side in (-1, 1):
                self._roadside(side, lanes * wide / 2 + u(0, 1), urban)

        return line

    def put(self, body: Body, along: float, across: float, turn: float) -> bool:
        """Place a road user if there is room."""
        x, y, yaw = self._at(along, across)
        fits = self._claim(x, y, yaw + turn, *body.size[:2])
        if fits:
            self.scenery.parked.append((body, x, y, yaw + turn))
        return fits

    def prop(self, prisms: list[Prism], along: float, across: float, turn: float = 0.0) -> None:
        """Place a thing if there is room for the part of it that is near the ground."""
        x, y, yaw = self._at(along, across)
        low = [p for p in prisms if p.bottom < 1.2] or prisms
        length = 2 * max(abs(p.x) + p.length / 2 for p in low)
        width = 2 * max(abs(p.y) + p.width / 2 for p in low)
        if self._claim(x, y, yaw + turn, 0.9 * length, 0.9 * width):
            self.scenery.prisms += props.moved(prisms, x, y, yaw + turn)

    def group(self, along: float, across: float) -> None:
        """Place a few people, a rider or some parked two-wheelers."""
        rng, u = self.rng, self.rng.uniform
        kind, turn = rng.random(), rng.choice((0, math.pi, u(0, math.tau)))
        if kind < 0.18:
            self.put(people.two_wheeler(rng), along, across, turn)
        elif kind < 0.3:
            for i in range(rng.choice((1, 1, 2, 4))):
                self.put(
                    people.two_wheeler(rng, ridden=False), along + i * u(0.9, 1.2), across, turn
                )
        else:
            walks = rng.random() < 0.65
            for i in range(rng.choice((1, 1, 1, 1, 2, 2, 3, 5))):
                step = cmath.rect(u(0.6, 0.9) * math.sqrt(i), u(0, math.tau))
                facing = turn + rng.gauss(0, 0.2 if walks else 2)
                self.put(people.person(rng, walks), along + step.real, across + step.imag, facing)

    def markers(self, along: float, across: float) -> None:
        """Place one marker, or a row of like ones."""
        rng, u = self.rng, self.rng.uniform
        thing, gap, drift = fixtures.marker(rng), rng.choice((u(1.5, 6), u(5, 25))), u(-0.3, 0.3)
        for i in range(rng.choice((1, 1, 2, 4, 7))):
            self.prop(thing, along + i * gap, across + i * drift, rng.gauss(0, 0.2))

    def scatter(self) -> None:
        """Drop a little of everything wherever there is still room."""
        rng, u = self.rng, self.rng.uniform
        for _ in range(rng.choice((20, 60, 160))):
            kind, place = rng.random(), (u(-70, 70), rng.gauss(0, 28), u(0, math.tau))
            if kind < 0.15:
                self.put(crowds.road_user(rng, 0.2), *place)
            elif kind < 0.27:
                self.group(*place[:2])
            elif kind < 0.4:
                self.prop(fixtures.fixture(rng), *place)
            else:
                make = props.small_prop if kind < 0.7 else props.large_prop
                self.prop(make(rng, 0, 0, 0), *place)

    def _roadside(self, side: int, across: float, urban: bool) -> None:
        rng = self.rng
        if urban:
            strips = [self._parking] * (rng.random() < 0.65) + [self._pavement]
            choices = (self._houses, self._houses, self._fence, self._green, self._parking)
        else:
            strips = [self._fence] * (rng.random() < 0.7)
            choices = (self._green, self._green, self._fence, self._grass, self._parking)
        for strip in (*strips, *rng.choices(choices, k=rng.randint(2, 5))):
            across += strip(side, across) + rng.choice((0, 0.5, rng.uniform(0, 3 if urban else 9)))
            if strip == self._houses and rng.random() < 0.6:
                break

    def _parking(self, side: int, across: float) -> float:
        rng, u = self.rng, self.rng.uniform
        slant, taken = rng.choice((0, 0, 0, math.pi / 2, u(0.6, 1.2))), u(0.15, 0.95)
        wide, along = 5.2 if slant else 2.2, -_HALF_M
        while along < _HALF_M:
            large = not slant and rng.random() < 0.15
            body = rng.choice(_LARGE)(rng) if large else shapes.car(rng)
            step = u(2.3, 2.9) / math.sin(slant) if slant else body.size[0] + u(0.4, 2)
            if rng.random() < taken:
                turn = slant + rng.gauss(0, 0.04) + rng.choice((0, math.pi))
                self.put(body, along + step / 2, side * (across + wide / 2 + u(-0.2, 0.2)), turn)
            along += step
        return wide

    def _pavement(self, side: int, across: float) -> float:
        rng, u = self.rng, self.rng.uniform
        wide, kerb = u(2, 6), u(0.03, 0.2)
        for along in np.arange(-_HALF_M, _HALF_M, 16.0).tolist():
            place = self._at(along, side * (across + wide / 2))
            self.scenery.prisms.append(Prism(*place, 16, wide, 0, kerb))
        for along in self._steps(2, rng.choice((15, 40, 100))):
            self.group(along, side * (across + u(0.2, wide - 0.2)))
        for along in self._steps(4, 60):  # awnings, porches and low boughs
            place, low = self._at(along, side * (across + u(-1.5, wide))), u(2.1, 3.2)
            roof = u(2, 8), u(1.5, 4), low, low + rng.choice((0.3, u(0.5, 4)))
            self.scenery.prisms.append(Prism(*place, *roof, u(0.2, 1), rng.choice((0, 0.7))))
        for along in self._steps(1, rng.choice((10, 25, 80))):
            turn = rng.choice((0, math.pi, u(0, math.tau)))
            self.prop(fixtures.fixture(rng), along, side * (across + u(0.4, wide)), turn)
        trees = rng.choice((0, 0.3, 0.6))
        for along in self._steps(1, rng.choice((4, 7, 14))):
            thing = (
                shapes.tree(rng, 0, 0) if rng.random() < trees else props.small_prop(rng, 0, 0, 0)
            )
            turn = rng.choice((0, 0, math.pi / 2, u(0, 3)))
            self.prop(thing, along, side * (across + rng.choice((0.5, u(0.3, wide)))), turn)
        return wide

    def _houses(self, side: int, across: float) -> float:
        rng, along = self.rng, -_HALF_M
        while along < _HALF_M:
            length = rng.uniform(5, 28)
            house = props.facade(rng, length)
            back = house[0].width / 2 + rng.choice((0.3, rng.uniform(0.3, 5)))
            self.prop(house, along + length / 2, side * (across + back))
            along += length + rng.choice((0.3, 0.3, rng.uniform(1, 14)))
        return 11.0

    def _fence(self, side: int, across: float) -> float:
        rng, length = self.rng, self.rng.uniform(3, 16)
        keeps, piece = rng.choice((0.0, 0.8, 1.0)), list[Prism]()
        for along in np.arange(-_HALF_M, _HALF_M, length).tolist():
            if not piece or rng.random() > keeps:
                solid = rng.random() < 0.6
                piece = (
                    shapes.barrier(rng, 0, 0, 0, length) if solid else props.railing(rng, length)
                )
            if rng.random() < 0.6 + 0.38 * keeps:
                self.prop(piece, along, side * (across + 0.7))
        return 1.4

    def _green(self, side: int, across: float) -> float:
        rng, wide = self.rng, self.rng.uniform(2, 12)
        for along in self._steps(0.5, rng.choice((4, 8, 16))):
            kind = rng.random()
            if kind < 0.2:
                thing = props.large_prop(rng, 0, 0, 0)
            else:
                thing = (shapes.bush if kind < 0.6 else shapes.tree)(rng, 0, 0)
            self.prop(thing, along, side * (across + rng.uniform(1, wide)))
        return wide

    def _grass(self, side: int, across: float) -> float:
        u, wide = self.rng.uniform, self.rng.uniform(1, 8)
        for along in self._steps(2, 9):
            place = self._at(along, side * (across + wide / 2))
            tuft = u(2, 9), wide * u(0.4, 1), 0, u(0.15, 0.8), u(0.05, 0.6), 0.6
            self.scenery.prisms.append(Prism(*place, *tuft))
        return wide

    def _steps(self, shortest: float, longest: float) -> Iterator[float]:
        along = -_HALF_M
        while (along := along + self.rng.uniform(shortest, longest)) < _HALF_M:
            yield along

    def _at(self, along: float, across: float) -> tuple[float, float, float]:
        turn = self._bend * along
        point = complex(along, along * turn / 2) + 1j * across * cmath.exp(1j * turn)
        point = self._origin + point * cmath.exp(1j * self._yaw)
        return point.real, point.imag, self._yaw + turn

    def _claim(
        self, x: float, y: float, yaw: float, length: float, width: float, insist: bool = False
    ) -> bool:
        along, across = (
            np.arange(-half, half + 0.01, half / math.ceil(half / 0.35))
            for half in (max(size / 2 - 0.2, 0.05) for size in (length, width))
        )
        points = ((along[:, None] + 1j * across) * cmath.exp(1j * yaw) + complex(x, y)).ravel()
        plots = (points.view(float) / _PLOT_M + _PLOTS / 2).astype(int) % _PLOTS
        if not insist and self._taken[plots[1::2], plots[::2]].any():
            return False
        self._taken[plots[1::2], plots[::2]] = True
        return True


def random_street(rng: Random) -> tuple[Stage, list[int]]:
    """Return a moment in a town or in open country, and the cars in it that are on a road."""
    builder, urban = _Builder(rng), rng.random() < 0.7
    while not builder.viewpoints:
        linings = [builder.road(0j, 0.0, urban)]
    if rng.random() < 0.55:
        crossing = rng.choice((math.pi / 2, rng.uniform(0.5, 2.6)))
        linings.append(builder.road(complex(rng.uniform(-40, 40)), crossing, urban))
    for line in linings:
        line()
    builder.scatter()
    return Stage([], builder.scenery, _NO_REPEAT_M), builder.viewpoints
