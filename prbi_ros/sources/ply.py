"""The vertices of a PLY file: ASCII, or binary in either byte order, with any properties.

plyfile is under the GPL, and trimesh cannot read the binary files that PCL writes.
"""

from __future__ import annotations

import codecs
import io
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.perception.intensity import FIELDS
from prbi_ros.sources.files import reading

_BYTE_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {
    **dict(char="i1", uchar="u1", short="i2", ushort="u2", int="i4", uint="u4"),  # noqa: C408
    **{"float": "f4", "double": "f8", "float16": "f2", "float32": "f4", "float64": "f8"},
    **{f"{s}int{8 * size}": f"{s or 'i'}{size}" for s in ("", "u") for size in (1, 2, 4, 8)},
}
_MAX_HEADER_LINES = 1000
_MAX_LINE_BYTES = 4096


@dataclass
class _Element:
    name: str
    count: int
    properties: list[list[str]] = field(default_factory=list)
    """The words of each: its type or types, then its name."""

    def dtype(self, byte_order: str) -> np.dtype:
        for words in self.properties:
            if len(words) != 2 or words[0] not in _TYPES:
                raise ValueError(f"the {self.name} property {' '.join(words)!r} is not one number")
        return np.dtype([(name, byte_order + _TYPES[kind]) for kind, name in self.properties])


def read_ply(path: Path) -> Array:
    """Return a file's x, y, z and any intensity as float64. NaN points stay."""
    with reading(path), path.open("rb") as stream:
        byte_order, earlier, vertex = _read_header(stream)
        dtype = vertex.dtype(byte_order)
        names = list(dtype.names or ())
        if missing := [axis for axis in "xyz" if axis not in names]:
            raise ValueError(f"no property {missing[0]} among {', '.join(names)}")
        columns = [*"xyz", *[name for name in FIELDS if name in names][:1]]
        if not vertex.count:
            return np.zeros((0, 3))
        if byte_order:
            skipped = sum(e.count * e.dtype(byte_order).itemsize for e in earlier if e.count)
            body = stream.read()[skipped:]
            _check_count(len(body) // dtype.itemsize, vertex)
            rows = np.frombuffer(body, dtype, vertex.count)
            with np.errstate(invalid="ignore"):
                return np.column_stack([rows[axis].astype(np.float64) for axis in columns])
        first = sum(element.count for element in earlier)
        lines = list(islice(filter(bytes.strip, stream), first, first + vertex.count))
        _check_count(
            len(lines) - any(len(last.split()) < len(names) for last in lines[-1:]), vertex
        )
        rows = np.loadtxt(io.BytesIO(b"".join(lines)), ndmin=2, comments=None)
        if rows.shape[1] != len(names):
            raise ValueError(f"a point has {rows.shape[1]} values, and the header {len(names)}")
        return rows[:, [names.index(axis) for axis in columns]]


def _check_count(found: int, vertex: _Element) -> None:
    if found < vertex.count:
        raise ValueError(f"truncated: it holds {found} of {vertex.count} points")


def _read_header(stream: BinaryIO) -> tuple[str, list[_Element], _Element]:
    """Return the byte order, the elements that come before the vertices, and the vertices."""
    layout, elements = "", list[_Element]()
    for _ in range(_MAX_HEADER_LINES):
        line = stream.readline(_MAX_LINE_BYTES)
        if line.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raise ValueError("saved as UTF-16, but a PLY file must be ASCII or UTF-8")
        key, *words = line.decode("utf-8-sig", "replace").lower().split() or [""]
        if not line.endswith(b"\n") and key != "end_header":
            continue
        if key == "format" and words:
            layout = words[0]
        elif key == "element":
            if len(words) != 2 or not words[1].isdecimal() or len(words[1]) > 12:
                raise ValueError("an element of the header needs a name and a count")
            elements.append(_Element(words[0], int(words[1])))
        elif key == "property" and elements:
            elements[-1].properties.append(words)
        elif key == "end_header":
            break
    else:
        raise ValueError("truncated, or not a PLY file: its header has no end_header line")
    if layout not in _BYTE_ORDERS:
        raise ValueError(f"the format is {layout!r}, not one of {', '.join(_BYTE_ORDERS)}")
    for i, element in enumerate(elements):
        if element.name == "vertex":
            return _BYTE_ORDERS[layout], elements[:i], element
    raise ValueError("it has no vertex element")
