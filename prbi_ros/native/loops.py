"""What the compiled loops are written with. `loops.pxd` gives the C form of each name.

A loop is quick where its arrays are annotated with these types, and its module's `.pxd` file
declares the constants and the helpers that it uses. Compiled, `math` is C's, in which `nan` is a
function, and a declared constant cannot be imported by name.
"""

from __future__ import annotations

import math
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Index = int
Floats = Array
Table = Array
Cube = Array
"""Float64, with one, two and three axes."""
SingleTable = Array
"""Float32, for the many points of a cloud."""
Points = Array
PointTable = Array
"""Complex."""
Rows = Array
RowTable = Array
"""Indices."""
Marks = Array
MarkTable = Array
MarkCube = Array
"""Booleans."""


def unit(angle: float) -> complex:
    """Return the unit vector at an angle."""
    return math.cos(angle) + 1j * math.sin(angle)


def centre(values: Table, row: Index) -> complex:
    """Return a box's centre, seen from above."""
    return complex(values[row, 0], values[row, 1])


def diagonal(values: Table, row: Index) -> float:
    """Return the measure of a box's size by which every tolerance scales."""
    return length(complex(values[row, 3], values[row, 4]))


def square(vector: complex) -> float:
    """Return the square of a length."""
    return vector.real * vector.real + vector.imag * vector.imag


def length(vector: complex) -> float:
    """Return `abs`, which C computes slowly."""
    return math.sqrt(square(vector))


def sector(x: float, y: float, count: Index) -> Index:
    """Number the directions anticlockwise. They are nearly even, and need no arc tangent."""
    share = x / (abs(x) + abs(y) + 1e-9)
    return min(int((1 - share if y >= 0 else 3 + share) * count / 4), count - 1)


def clip(value: float, least: float, most: float) -> float:
    """Return the nearest value within bounds."""
    return min(max(value, least), most)
