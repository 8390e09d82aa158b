"""Codes places on a grid by how many are skipped before each. This is compiled.

A byte of 255 skips so many, and marks none.
"""

from __future__ import annotations

import numpy as np

from prbi_ros.errors import PacketError
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

_SKIP = 255


def gaps_of(places: loops.Rows) -> bytes:
    """Code places that are in order."""
    last: loops.Index = places[len(places) - 1] if len(places) else 0
    coded: loops.Marks = np.empty(len(places) + last // _SKIP, np.uint8)
    count: loops.Index = 0
    start: loops.Index = 0
    for k in range(len(places)):
        while places[k] - start >= _SKIP:
            coded[count], count, start = _SKIP, count + 1, start + _SKIP
        coded[count], count, start = places[k] - start, count + 1, places[k] + 1
    return np.asarray(coded)[:count].tobytes()


def places_of(gaps: bytes, area: loops.Index) -> Array:
    """Undo `gaps_of` on untrusted bytes."""
    coded: loops.Rows = np.frombuffer(gaps, np.uint8).astype(np.intp)
    places: loops.Rows = np.empty(len(coded), np.intp)
    count: loops.Index = 0
    place: loops.Index = 0
    for k in range(len(coded)):
        place += coded[k]
        if coded[k] < _SKIP:
            if place >= area:
                raise PacketError("payload", "names a cell beyond the grid")
            places[count], count, place = place, count + 1, place + 1
    return np.asarray(places)[:count]


def changes_of(mask: Array) -> bytes:
    """Code the cells in which a square mask differs from the row before."""
    changes = mask.copy()
    changes[1:] ^= mask[:-1]
    return gaps_of(np.flatnonzero(changes))


def mask_of(changes: bytes, side: loops.Index) -> Array:
    """Undo `changes_of` on untrusted bytes."""
    places: loops.Rows = places_of(changes, side * side)
    padded = np.zeros((side, side + -side % 8), bool)  # whole words are far quicker to add up
    marks: loops.MarkTable = padded
    for k in range(len(places)):
        marks[places[k] // side, places[k] % side] = True
    return np.bitwise_xor.accumulate(padded.view(np.uint64)).view(bool)[:, :side]
