"""How much less a denial is worth far out, and behind the denier's own boxes."""

from __future__ import annotations

import math

import numpy as np

from prbi_ros.defense.prbi.sight import Sight, can_hide
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.native import loops

_FAR_LOSS = 0.3
"""What a denial loses over the outer half of a grid, where misses are four times as common."""
_HIDDEN_LOSS = 0.35
"""What it loses behind the vehicle's own boxes, where misses are ten times as common.

Strict coverage says that nothing is in the way, so there its denial of a person loses all. That of
a vehicle does not, since it may rest on rays that pass under a lorry."""
_SILHOUETTE = 0.8
"""One line of sight goes to an object's centre, and two so far towards its edges."""


def weaken(denials: loops.Table, boxes: Boxes, centres: loops.PointTable, sight: Sight) -> None:
    """Lower objects x vehicles of denials, of boxes that lay at `centres` when each one looked.

    Coverage has no height, so it cannot tell what a box hides.
    """
    placed = sight.placed
    values: loops.Table = boxes.values
    small: loops.Marks = can_hide(boxes)
    origins: loops.Points = sight.origins
    own: loops.Table = placed.views.boxes.values
    places: loops.Points = placed.centres
    yaws: loops.Floats = placed.yaws
    diagonals_m: loops.Floats = placed.views.diagonals_m
    starts: loops.Rows = placed.views.starts
    eyes_m: loops.Floats = placed.views.covers.eyes_m
    half_sides_m: loops.Floats = placed.views.covers.half_sides_m
    strict: loops.Marks = placed.views.covers.strict
    highest_m: loops.Floats = np.empty(3)
    for v in range(len(origins)):
        for row in range(len(values)):
            if denials[row, v] == 0:
                continue
            ray, highest_m[:] = centres[row, v] - origins[v], 0
            spread = _half_angle(values, row, ray * loops.unit(-values[row, 6])) * _SILHOUETTE
            for box in range(starts[v], starts[v + 1]):
                own_ray = places[box] - origins[v]
                turn, near = ray * own_ray.conjugate(), loops.square(own_ray)
                if not turn.real > near > 0:
                    continue
                # A quick test first: no box spans more than its diagonal.
                widest = spread + diagonals_m[box] / (2 * math.sqrt(near))
                is_in_line = abs(turn.imag) < widest * loops.length(turn)
                if is_in_line and loops.length(ray - own_ray) > own[box, 4]:
                    eye_m = eyes_m[v] - own[box, 2] + own[box, 5] / 2
                    shadow_m = eye_m + (own[box, 5] - eye_m) * loops.length(turn) / near
                    bearing = math.atan2(turn.imag, turn.real)
                    blocked = _half_angle(own, box, own_ray * loops.unit(-yaws[box]))
                    for line in range(3):
                        if abs(bearing + (line - 1) * spread) < blocked:
                            highest_m[line] = max(highest_m[line], shadow_m)
            hidden: float = 0
            for line in range(3):
                hidden += min(highest_m[line] / max(values[row, 5], 1e-9), 1) / 3
            far = loops.clip(2 * loops.length(ray) / half_sides_m[v] - 1, 0, 1)
            loss = 1.0 if small[row] and strict[v] else _HIDDEN_LOSS
            denials[row, v] *= (1 - _FAR_LOSS * far) * (1 - loss * hidden**4)


def _half_angle(values: loops.Table, row: loops.Index, ray: complex) -> float:
    """Return half the angle that a box spans, seen along a ray in its own axes."""
    across = values[row, 3] * abs(ray.imag) + values[row, 4] * abs(ray.real)
    return math.atan2(across, 2 * loops.square(ray))
