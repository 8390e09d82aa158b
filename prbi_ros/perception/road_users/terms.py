"""How the encoder and the decoder describe an object to a cell."""

from __future__ import annotations

import numpy as np

from prbi_ros.geometry.boxes import BICYCLE, BUS, CAR, MOTORCYCLE, PEDESTRIAN, TRUCK
from prbi_ros.geometry.poses import Array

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
    size = np.exp(terms[:, SIZE].clip(*LOG_SIZES)) * USUAL_SIZE_M
    cos, sin = terms[:, TURN].T
    yaw = np.arctan2(sin, cos) / 2
    return np.column_stack([cell_xy + terms[:, OFFSET], size[:, 2] / 2, size, yaw])
