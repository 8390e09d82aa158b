"""One frame for RViz, on a vehicle or in a replay. It is laid out to be seen from above."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from prbi_ros.defense.base import Outcome, Status
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array, rotate_xy, yaw_of
from prbi_ros.link import legend
from prbi_ros.link.legend import Colour
from prbi_ros.nodes.vehicle.shapes import Shapes

_RANGE_M = 32.0
"""Texts and widths below are for this range, and grow with it."""
_EDGES = [0, 1, 1, 2, 2, 3, 3, 0, 4, 5, 5, 6, 6, 7, 7, 4, 0, 4, 1, 5, 2, 6, 3, 7]
_FOOTPRINT, _CROSS = _EDGES[:8], [0, 2, 1, 3]
_EGO = np.array([[2.6, 0], [-1.8, 1.5], [-0.8, 0], [-1.8, -1.5]])
_SIDES = np.array([[0, -1], [0, 1], [1, 0], [-1, 0]])
_ARROW_S = 0.5
_LEAST_SPEED = 0.5
_MOST_TEXTS = 40  # a flood's would hide all else, and stall RViz
_MOST_ROWS = 12
_MOST_POINTS = 60_000
_SAME_PLACE_M = 1.0
_CLOUD_REACH = 1.25  # of the range
_OVER_M, _NAMES_M, _PANEL_M = 2.0, 3.0, 20.0  # heights above the ego's pose
_PANEL_X, _PANEL_WIDTH, _PANEL_TOP = 51.0, 30.0, 34.0
_LETTER = 0.45  # a letter's mean width, as a share of its height

Row = tuple[str, Colour, float]


@dataclass(frozen=True, eq=False)
class View:
    """What is shown of one frame, all in the frame of the markers."""

    ego_id: str
    ego_pose: Array
    range_m: float
    outcome: Outcome
    places: Mapping[str, Array | None]
    """Where each vehicle that was heard says that it is, if that is known."""
    undefended: Boxes | None = None
    labels: Boxes | None = None


def view_markers(view: View, header: Header) -> MarkerArray:
    """Return markers that replace all those of the frame before."""
    shapes, unit = Shapes(header, view.ego_pose[:3, 3]), view.range_m / _RANGE_M
    _draw_ego(shapes, view, unit)
    _draw_objects(shapes, view, unit)
    _draw_vehicles(shapes, view, unit)
    _draw_panel(shapes, _mode_rows(view) + _vehicle_rows(view) + _legend_rows(view), unit)
    return shapes.message()


def notice_markers(text: str, header: Header) -> MarkerArray:
    """Return a warning in place of a frame, at the origin."""
    shapes = Shapes(header, np.zeros(3))
    shapes.text("panel", (0, 0, 0), legend.ATTACKED, 2.0, text)
    return shapes.message()


def shown_points(points: Array, ego_pose: Array, range_m: float) -> Array:
    """Return the part of a cloud that is in view, thinned so that it is cheap to send and keep."""
    with np.errstate(invalid="ignore"):
        near = (np.abs(points - ego_pose[:3, 3]) <= _CLOUD_REACH * range_m).all(axis=1)
    stride = max(math.ceil(near.sum() / _MOST_POINTS), 1)
    return np.asarray(points[near][::stride], np.float32)


def _draw_ego(shapes: Shapes, view: View, unit: float) -> None:
    angles = np.linspace(0, 2 * math.pi, 72, endpoint=False)
    ring = view.range_m * np.column_stack([np.cos(angles), np.sin(angles)])
    shapes.lines("ego", _loop(ring, 0.0), legend.LABEL, 0.12 * unit)
    arrow = rotate_xy(_EGO * unit, yaw_of(view.ego_pose))
    shapes.lines("ego", _loop(arrow, _OVER_M), legend.TEXT, 0.3 * unit)


def _draw_objects(shapes: Shapes, view: View, unit: float) -> None:
    ego, boxes = view.ego_pose[:3, 3], view.outcome.boxes
    if view.labels is not None:
        shapes.lines("labels", _corners(view.labels)[:, _FOOTPRINT] - ego, legend.MUTED, 0.1 * unit)
    if view.undefended is not None:  # faint and on the ground, so that a flood hides nothing
        extra = _corners(_elsewhere(view.undefended, boxes))[:, _FOOTPRINT]
        shapes.lines("undefended", extra - ego, legend.ATTACKED, 0.09 * unit, alpha=0.4)
    crossed = _corners(view.outcome.rejected)[:, _FOOTPRINT + _CROSS]
    shapes.lines("rejected", crossed - ego, legend.OBJECTS[Status.REJECTED], 0.1 * unit, alpha=0.7)
    statuses = legend.statuses(view.outcome)
    speeds = np.hypot(*boxes.velocities.T)
    for status, colour in legend.OBJECTS.items():
        chosen = np.array([found is status for found in statuses], bool)
        shapes.lines("defended", _corners(boxes[chosen])[:, _EDGES] - ego, colour, 0.24 * unit)
        moving = boxes[chosen & (speeds >= _LEAST_SPEED)]
        shapes.lines("velocities", _arrows(moving, 0.7 * unit) - ego, colour, 0.14 * unit)
    senders = [place for place in view.places.values() if place is not None]
    tops = boxes.values[:, :3] - ego
    tops[:, 2] += boxes.values[:, 5] / 2 + 0.5
    for i in np.argsort(np.hypot(*tops[:, :2].T))[:_MOST_TEXTS]:
        kind = legend.CLASSES.get(int(boxes.classes[i]), "unknown")
        text = f"{kind} {speeds[i]:.0f}" if speeds[i] >= _LEAST_SPEED else kind
        # Beside the ball of a vehicle that is this object.
        is_sender = any(math.dist(p[:2], boxes.xy[i]) < 1.5 * unit for p in senders)
        shapes.text(
            "classes", tops[i] + (0, 1.6 * unit * is_sender, 0), legend.TEXT, 1.1 * unit, text
        )


def _draw_vehicles(shapes: Shapes, view: View, unit: float) -> None:
    taken: list[tuple[Array, Array]] = []
    corners = view.outcome.boxes.corners().reshape(-1, 2) - view.ego_pose[:2, 3]
    for vehicle_id in _by_urgency(view):
        is_ego = vehicle_id == view.ego_id
        place = view.ego_pose[:3, 3] if is_ego else view.places.get(vehicle_id)
        if place is None:
            continue
        xy = (place - view.ego_pose[:3, 3])[:2]
        xy *= view.range_m / max(math.hypot(*xy), view.range_m)  # a far one stays on the ring
        standing = legend.standing(view.outcome.trust.get(vehicle_id))
        colour, text = legend.VEHICLES[standing], f"{_short(vehicle_id)} {standing}"
        shapes.ball("vehicles", (*xy, _OVER_M), colour, 1.5 * unit)
        size = np.array([_LETTER * 1.3 * len(text) + 0.6, 1.8]) * unit
        free = [
            at
            for at in xy + _SIDES * (size / 2 + 2.2 * unit)
            if all((np.abs(at - other) > (size + extent) / 2).any() for other, extent in taken)
        ]
        if free:  # where it hides the fewest boxes; the panel has those that find no room
            at = min(free, key=lambda at: (np.abs(corners - at) < size / 2 + unit).all(1).sum())
            taken.append((at, size))
            shapes.plate("names", (*at, _NAMES_M), legend.BACKGROUND, *size.tolist())
            shapes.text("names", (*at, _NAMES_M + unit), colour, 1.3 * unit, text)


def _draw_panel(shapes: Shapes, rows: list[Row], unit: float) -> None:
    needed = sum(1.3 * height for _, _, height in rows) + 2
    x, y, squeeze = _PANEL_X * unit, _PANEL_TOP * unit, min(2 * _PANEL_TOP / needed, 1.0) * unit
    middle = x, y - needed * squeeze / 2, _PANEL_M
    shapes.plate("panel", middle, legend.PANEL, _PANEL_WIDTH * unit, needed * squeeze)
    y -= squeeze
    for text, colour, height in rows:
        step = 1.3 * height * squeeze
        if text:
            shapes.text("panel", (x, y - step / 2, _PANEL_M + unit), colour, height * squeeze, text)
        y -= step


def _mode_rows(view: View) -> list[Row]:
    mode = view.outcome.mode
    rows = [(mode.value.upper(), legend.MODES[mode], 3.0)]
    if view.ego_id not in view.places:
        rows.append(("the ego's own sweep is missing", legend.ATTACKED, 1.5))
    return rows


def _vehicle_rows(view: View) -> list[Row]:
    rows: list[Row] = [("", legend.MUTED, 0.6), ("Vehicles", legend.MUTED, 1.3)]
    vehicles = _by_urgency(view)
    for vehicle_id in sorted(vehicles[:_MOST_ROWS], key=lambda v: (v != view.ego_id, v)):
        trust = view.outcome.trust.get(vehicle_id)
        standing, name = legend.standing(trust), _short(vehicle_id)
        text = f"{name} (ego): {standing}" if vehicle_id == view.ego_id else f"{name}: {standing}"
        rows.append((text, legend.VEHICLES[standing], 1.6))
        if note := legend.repairs(trust) if vehicle_id in view.places else "not heard":
            rows.append((note, legend.MUTED, 1.2))
    rest = Counter(legend.standing(view.outcome.trust.get(v)) for v in vehicles[_MOST_ROWS:])
    return rows + [(f"{n} more {word}", legend.VEHICLES[word], 1.6) for word, n in rest.items()]


def _legend_rows(view: View) -> list[Row]:
    outcome = view.outcome
    counts = Counter(legend.statuses(outcome) + [Status.REJECTED] * len(outcome.rejected))
    rows: list[Row] = [("", legend.MUTED, 0.6), ("Objects", legend.MUTED, 1.3)]
    for status, colour in legend.OBJECTS.items():
        if counts[status] or (status is not None and not counts[None]):
            rows.append((f"{counts[status]} {legend.status_name(status)}", colour, 1.6))
    if view.undefended is not None:
        extra = len(_elsewhere(view.undefended, outcome.boxes))
        rows.append((f"{extra} only without the defense", legend.ATTACKED, 1.6))
    notes = [
        "",
        "on a box: class, and speed in m/s",
        f"arrow: how far it goes in {_ARROW_S:g} s",
        f"white arrowhead: the ego; ring: {view.range_m:g} m",
        *["grey outline: a label"] * (view.labels is not None),
    ]
    return rows + [(note, legend.MUTED, 1.3) for note in notes]


def _by_urgency(view: View) -> list[str]:
    """Return the ego, then the doubted vehicles, then the rest."""
    trust = view.outcome.trust
    calm = ("trusted", legend.UNCHECKED)
    return sorted(
        {view.ego_id, *view.places, *trust},
        key=lambda v: (v != view.ego_id, legend.standing(trust.get(v)) in calm, v),
    )


def _short(vehicle_id: str) -> str:
    return vehicle_id if len(vehicle_id) <= 18 else f"{vehicle_id[:8]}..{vehicle_id[-8:]}"


def _elsewhere(boxes: Boxes, others: Boxes) -> Boxes:
    """Return the boxes at whose place none of `others` is."""
    apart = np.abs(boxes.centres()[:, None] - others.centres()) > _SAME_PLACE_M
    return boxes[apart.all(axis=1)]


def _corners(boxes: Boxes) -> Array:
    """Return each box's four lower corners and then its upper ones."""
    z = boxes.values[:, 2:3] + boxes.values[:, 5:6] * np.repeat([-0.5, 0.5], 4)
    return np.dstack([np.tile(boxes.corners(), (1, 2, 1)), z])


def _arrows(boxes: Boxes, head_m: float) -> Array:
    """Return the ends of each arrow's shaft and of the two strokes of its head."""
    velocities = boxes.velocities
    ahead = velocities / np.hypot(*velocities.T)[:, None]
    front = boxes.xy + ahead * boxes.values[:, 3:4] / 2  # clear of the text on the box
    tip, back = front + _ARROW_S * velocities, -head_m * ahead
    ends = [front, tip, tip, tip + rotate_xy(back, 0.5), tip, tip + rotate_xy(back, -0.5)]
    return np.dstack([np.stack(ends, axis=1), np.repeat(boxes.values[:, 2:3], 6, axis=1)])


def _loop(xy: Array, z: float) -> Array:
    points = np.column_stack([xy, np.full(len(xy), z)])
    return np.stack([points, np.roll(points, -1, axis=0)], axis=1)
