"""How the encoder and the decoder describe an object to a cell."""

from __future__ import annotations

import math

import numpy as np

from prbi_ros.geometry.boxes import BICYCLE, BUS, CAR, MOTORCYCLE, PEDESTRIAN, TRUCK
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

CLASSES = (CAR, TRUCK, BUS, MOTORCYCLE, BICYCLE, PEDESTRIAN)
TERMS = 14
KIND, OFFSET, SIZE, TURN = slice(1, 7), slice(7, 9), slice(9, 12), slice(12, 14)
"""After the score's logit: the classes' logits, the way to the centre in metres, the logarithms of
length, width and height against `USUAL_SIZE_M`, and the cosine and sine of twice the yaw."""
TRACES = 96
"""The channels of the encoder's last layer, which the refiner reads too."""
USUAL_SIZE_M = np.array([4.4, 1.85, 1.6])
LOG_SIZES = np.log(np.array([[0.4, 0.4, 0.8], [20, 3.2, 4.6]]) / USUAL_SIZE_M)
"""The least and the greatest."""


def box_values(terms: Array, cell_xy: Array) -> Array:
    """Return the N x 7 boxes, standing on the road, that cells at `cell_xy` describe."""
    given: loops.Table = np.asarray(terms, np.float64)
    bounds: loops.Table = LOG_SIZES
    usual_m: loops.Floats = USUAL_SIZE_M
    size: loops.Index = SIZE.start
    turn: loops.Index = TURN.start
    boxes = np.empty((len(terms), 7))
    boxes[:, :2] = cell_xy + terms[:, OFFSET]
    values: loops.Table = boxes
    for row in range(len(given)):
        for axis in range(3):
            grown = loops.clip(given[row, size + axis], bounds[0, axis], bounds[1, axis])
            values[row, 3 + axis] = math.exp(grown) * usual_m[axis]
        values[row, 2] = values[row, 5] / 2
        values[row, 6] = math.atan2(given[row, turn + 1], given[row, turn]) / 2
    return boxes


def with_chances(terms: Array) -> Array:
    """Return the terms with chances in place of the logits of the score and of the classes."""
    chances: loops.Table = terms.astype(np.float64)
    first: loops.Index = KIND.start
    end: loops.Index = KIND.stop
    for row in range(len(chances)):
        chances[row, 0] = (1 + math.tanh(chances[row, 0] / 2)) / 2
        most: float = chances[row, first]
        total: float = 0
        for kind in range(first, end):
            most = max(most, chances[row, kind])
        for kind in range(first, end):
            chances[row, kind] = math.exp(chances[row, kind] - most)
            total += chances[row, kind]
        for kind in range(first, end):
            chances[row, kind] /= total
    return np.asarray(chances, terms.dtype)
