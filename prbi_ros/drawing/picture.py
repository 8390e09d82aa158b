"""Draws one frame from above: the undefended view beside the defended one."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from prbi_ros.defense.base import Outcome, Status
from prbi_ros.geometry.boxes import BICYCLE, MOTORCYCLE, PEDESTRIAN, Boxes
from prbi_ros.geometry.poses import Array, rotate_xy, transform_points, yaw_of
from prbi_ros.link import legend
from prbi_ros.link.legend import ATTACKED, BACKGROUND, DEFENDED, LABEL, MUTED, PANEL, TEXT, Colour
from prbi_ros.sources.base import Sweep

ROAD_POINT: Colour = (44, 56, 76)
HIGH_POINT: Colour = (128, 150, 184)

_SIDE, _GAP, _TOP, _BOTTOM = 540, 16, 84, 72
SIZE = (2 * _SIDE + 3 * _GAP, _TOP + _SIDE + _BOTTOM)
_OVERSAMPLING = 2  # Pillow draws shapes without anti-aliasing
_MARGIN = 1.12
_ABOVE_ROAD_M = 0.4
_LEAST_PIXELS = {PEDESTRIAN: (8, 8), BICYCLE: (11, 5), MOTORCYCLE: (11, 5)}
"""Small road users are drawn at least so long and wide, and pedestrians as diamonds."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What is drawn of one frame, all in the map frame."""

    index: int
    sweeps: Mapping[str, Sweep]
    """The poses, and the clouds where there are any."""
    map_from_ego: Array
    labels: Boxes | None
    attacked: Boxes
    """The detections with every vehicle believed."""
    outcome: Outcome
    lying: frozenset[str] = frozenset()
    """Who truly attacks in this frame."""


def merged_cloud(sweeps: Mapping[str, Sweep]) -> Array:
    """Return every vehicle's finite points in the map frame."""
    parts = [
        transform_points(sweep.map_from_lidar, sweep.points[np.isfinite(sweep.points).all(axis=1)])
        for sweep in sweeps.values()
        if sweep.points is not None
    ]
    return np.concatenate(parts) if parts else np.empty((0, 3))


def draw_frame(snapshot: Snapshot, title: str, ego_id: str, range_m: float) -> Image.Image:
    """Return both views with their headings and legend. The ego heads up."""
    camera = _Camera(snapshot.map_from_ego, range_m)
    ground = _ground(snapshot, camera)
    outcome = snapshot.outcome
    standings = {v: legend.standing(outcome.trust.get(v)) for v in snapshot.sweeps}
    faulty = frozenset(v for v in standings if standings[v] == legend.FAULTY)
    verdict = f"{outcome.mode.value}, excluded: {_names(outcome.excluded)}"
    views = (
        (
            "Undefended",
            f"attacking: {_names(snapshot.lying)}",
            ATTACKED,
            _with_outlines(ground, camera, snapshot.attacked),
            dict.fromkeys(standings, legend.UNCHECKED),
        ),
        (
            "Defended",
            f"{verdict}, faulty: {_names(faulty)}" if faulty else verdict,
            DEFENDED,
            _with_statuses(ground, camera, outcome),
            standings,
        ),
    )
    image = Image.new("RGB", SIZE, BACKGROUND)
    draw = ImageDraw.Draw(image)
    draw.text((_GAP, 22), _fitted(title, 17, SIZE[0] - 160), TEXT, _font(17), "lm")
    draw.text((SIZE[0] - _GAP, 22), f"frame {snapshot.index}", MUTED, _font(17), "rm")
    for column, (heading, status, colour, panel, trust) in enumerate(views):
        left = _GAP + column * (_SIDE + _GAP)
        draw.text((left, _TOP - 12), heading, colour, _font(21), "ls")
        draw.text((left + _SIDE, _TOP - 12), _fitted(status, 15, 400), TEXT, _font(15), "rs")
        image.paste(_with_vehicles(panel, camera, snapshot, trust, ego_id), (left, _TOP))
    _legend(draw, range_m, PEDESTRIAN in (*snapshot.attacked.classes, *outcome.boxes.classes))
    return image


class _Camera:
    """Maps the map frame to a panel's pixels."""

    def __init__(self, map_from_ego: Array, range_m: float) -> None:
        self._centre = map_from_ego[:2, 3]
        self._turn = math.pi / 2 - yaw_of(map_from_ego)
        self._pixels_per_m = _SIDE / (2 * _MARGIN * range_m)

    def pixels(self, xy: Array) -> Array:
        ahead_up = rotate_xy(xy - self._centre, self._turn)
        return np.asarray(_SIDE / 2 + ahead_up * (self._pixels_per_m, -self._pixels_per_m))

    def outlines(self, boxes: Boxes) -> list[list[float]]:
        """Return each footprint as a closed, oversampled line."""
        values = boxes.values.copy()
        for kind, least in _LEAST_PIXELS.items():
            rows = boxes.classes == kind
            values[rows, 3:5] = np.maximum(values[rows, 3:5], np.divide(least, self._pixels_per_m))
        values[boxes.classes == PEDESTRIAN, 6] = math.pi / 4 - self._turn
        corners = (
            self.pixels(replace(boxes, values=values).corners())[:, [0, 1, 2, 3, 0, 1]]
            * _OVERSAMPLING
        )
        return [line.ravel().tolist() for line in corners]


def _ground(snapshot: Snapshot, camera: _Camera) -> Image.Image:
    """Draw what both views share: the cloud, the range and the labels."""
    pixels = np.full((_SIDE, _SIDE, 3), PANEL, np.uint8)
    cloud = merged_cloud(snapshot.sweeps)
    position = camera.pixels(cloud[:, :2])
    inside = ((position >= 0) & (position < _SIDE)).all(axis=1)
    if inside.any():
        (column, row), z = position[inside].astype(int).T, cloud[inside, 2]
        high = z > np.percentile(z, 20) + _ABOVE_ROAD_M
        pixels[row, column] = ROAD_POINT
        pixels[row[high], column[high]] = HIGH_POINT
    side = _SIDE * _OVERSAMPLING
    image = Image.fromarray(pixels).resize((side, side), Image.Resampling.NEAREST)
    draw = ImageDraw.Draw(image)
    inset = side / 2 * (1 - 1 / _MARGIN)
    draw.ellipse((inset, inset, side - inset, side - inset), outline=legend.RING, width=3)
    if snapshot.labels is not None:
        for line in camera.outlines(snapshot.labels):
            draw.polygon(line, LABEL)
    return image


def _with_outlines(ground: Image.Image, camera: _Camera, boxes: Boxes) -> Image.Image:
    image = ground.copy()
    draw = ImageDraw.Draw(image)
    for line in camera.outlines(boxes):
        draw.line(line, ATTACKED, width=4, joint="curve")
    return image


def _with_statuses(ground: Image.Image, camera: _Camera, outcome: Outcome) -> Image.Image:
    image = ground.copy()
    draw = ImageDraw.Draw(image)
    for line in camera.outlines(outcome.rejected):
        for stroke in (line, line[0:2] + line[4:6], line[2:4] + line[6:8]):
            draw.line(stroke, legend.OBJECTS[Status.REJECTED], width=2)
    for line, status in zip(camera.outlines(outcome.boxes), legend.statuses(outcome), strict=True):
        draw.line(line, legend.OBJECTS[status], width=4, joint="curve")
    return image


def _with_vehicles(
    image: Image.Image,
    camera: _Camera,
    snapshot: Snapshot,
    standings: Mapping[str, str],
    ego_id: str,
) -> Image.Image:
    draw = ImageDraw.Draw(image)
    # A vehicle outside the panel is pinned to its edge, so that its verdict stays in sight.
    places = {
        v: camera.pixels(sweep.map_from_lidar[:2, 3]).clip(12, _SIDE - 12) * _OVERSAMPLING
        for v, sweep in snapshot.sweeps.items()
    }
    notable = snapshot.lying | snapshot.outcome.excluded
    order = sorted(places, key=lambda v: (v != ego_id, v not in notable))
    _name_vehicles(draw, [(f"{v} (ego)" if v == ego_id else v, places[v]) for v in order])
    for vehicle in reversed(order):
        x, y = places[vehicle]
        _vehicle(draw, x, y, 12, legend.VEHICLES[standings[vehicle]])
        if vehicle in snapshot.lying:
            draw.ellipse((x - 23, y - 23, x + 23, y + 23), outline=TEXT, width=3)
    return image.reduce(_OVERSAMPLING)


def _name_vehicles(draw: ImageDraw.ImageDraw, names: Sequence[tuple[str, Array]]) -> None:
    """Write each name beside its place, unless it would run into an earlier one."""
    taken: list[tuple[float, float, float, float]] = []
    for name, (x, y) in names:
        offset, anchor = (30, "lm") if x < _SIDE * _OVERSAMPLING * 0.75 else (-30, "rm")
        at = x + offset, y
        left, top, right, bottom = draw.textbbox(at, name, _font(26), anchor)
        if all(right < x0 or x1 < left or bottom < y0 or y1 < top for x0, y0, x1, y1 in taken):
            taken.append((left, top, right, bottom))
            draw.text(at, name, TEXT, _font(26), anchor, stroke_width=4, stroke_fill=BACKGROUND)


def _vehicle(draw: ImageDraw.ImageDraw, x: float, y: float, radius: int, colour: Colour) -> None:
    corners = (x - radius, y - radius, x + radius, y + radius)
    draw.ellipse(corners, colour, BACKGROUND, radius // 5)


def _legend(draw: ImageDraw.ImageDraw, range_m: float, has_pedestrians: bool) -> None:
    x, y = float(_GAP), SIZE[1] - _BOTTOM + 22

    def caption(text: str) -> None:
        nonlocal x
        draw.text((x + 28, y), text, MUTED, _font(14), "lm")
        x += _font(14).getlength(text) + 48

    draw.rectangle((x, y - 5, x + 21, y + 5), LABEL)
    caption("label")
    outlines = {legend.status_name(status): colour for status, colour in legend.OBJECTS.items()}
    for text, colour in {"undefended": ATTACKED, **outlines}.items():
        draw.rectangle((x, y - 5, x + 21, y + 5), outline=colour, width=2)
        caption(text)
    x, y = float(_GAP), y + 28
    for standing, colour in legend.VEHICLES.items():
        _vehicle(draw, x + 14, y, 7, colour)
        caption(standing)
    draw.ellipse((x + 3, y - 9, x + 21, y + 9), outline=TEXT, width=2)
    caption("true attacker")
    if has_pedestrians:
        draw.regular_polygon((x + 14, y, 8), 4, rotation=45, outline=TEXT)
        caption("pedestrian")
    draw.text((SIZE[0] - _GAP, y), f"ring: {range_m:g} m", MUTED, _font(14), "rm")


def _names(vehicles: frozenset[str]) -> str:
    return ", ".join(sorted(vehicles)) or "nobody"


def _fitted(text: str, size: int, width: int) -> str:
    """Shorten a text to `width` pixels."""
    length = _font(size).getlength(text)
    return text if length <= width else text[: int(len(text) * width / length) - 3] + "..."


@cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)
