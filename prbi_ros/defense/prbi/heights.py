"""How high each object stands and how tall it is, and what each vehicle's altitude lacks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from prbi_ros.defense.prbi.medians import weighted_medians
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

_LEAST_HEIGHT_M = 1.5
"""A gap is measured against the lower of the two boxes, or this."""
_TILT_RAD = 0.015
"""A witness's pose, and its fit of the far road, are wrong by up to about this."""


@dataclass(slots=True, eq=False)
class Heights:
    """One row for each object that has a witness."""

    values: Array
    """The z of its centre, and its height."""
    gaps: Array
    """Objects x vehicles: how far a witness's top or underside is from this, in heights."""
    lacks_m: Array
    """What is to be added to each vehicle's lift."""


def agree_on_heights(
    listed: loops.Table,
    ranges_m: loops.Floats,
    known: loops.Table,
    table: loops.RowTable,
    rows: loops.Rows,
    votes: Array,
    lifts_m: loops.Floats,
    ego: loops.Index,
) -> Heights:
    """`table` indexes the `listed` boxes and their ranges, and `rows` the tracks' `known` ones.

    The `ego` fixes the map's altitude, so its own boxes are never lifted. It is -1 if it has no
    credit.
    """
    objects, vehicles = table.shape[0], table.shape[1]
    terms: loops.Cube = np.zeros((objects, vehicles + 1, 2))
    shared: loops.Table = np.zeros((vehicles, objects))
    for row in range(objects):
        witnesses: float = 0
        for v in range(vehicles):
            box = table[row, v]
            if box >= 0:
                terms[row, v, 0], terms[row, v, 1] = listed[box, 2] + lifts_m[v], listed[box, 5]
                witnesses += 1
        for v in range(vehicles):
            shared[v, row] = witnesses > 1 and table[row, v] >= 0
        if rows[row] >= 0:
            terms[row, vehicles, 0] = known[rows[row], 2]
            terms[row, vehicles, 1] = known[rows[row], 5]

    centres = np.asarray(terms)[..., :1]
    lacking = weighted_medians(centres, votes)[:, None] - centres[:, :vehicles]
    lacks_m = weighted_medians(lacking.swapaxes(0, 1), shared)[:, 0]
    if ego >= 0:
        lacks_m -= lacks_m[ego] + lifts_m[ego]
    centres[:, :vehicles, 0] += lacks_m

    middle: loops.Table = weighted_medians(terms, votes)
    gaps: loops.Table = np.zeros((objects, vehicles))
    for row in range(objects):
        for v in range(vehicles):
            if table[row, v] >= 0:
                raised_m = abs(terms[row, v, 0] - middle[row, 0])
                raised_m = max(raised_m - _TILT_RAD * ranges_m[table[row, v]], 0)
                grown_m = abs(terms[row, v, 1] - middle[row, 1])
                height_m = max(min(terms[row, v, 1], middle[row, 1]), _LEAST_HEIGHT_M)
                gaps[row, v] = (raised_m + grown_m / 2) / height_m
    return Heights(np.asarray(middle), np.asarray(gaps), lacks_m)
