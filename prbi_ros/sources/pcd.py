"""Point clouds in PCL's PCD format: ASCII, binary or compressed, with any fields.

pypcd4 takes a truncated file for a smaller cloud, and refuses tabs and trailing spaces.
"""

from __future__ import annotations

import codecs
import io
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import BinaryIO

import numpy as np

from prbi_ros.geometry.poses import Array, pose_from_quaternion
from prbi_ros.perception.intensity import FIELDS
from prbi_ros.sources.files import numbers, reading

_MAX_HEADER_LINES = 200
_MAX_LINE_BYTES = 4096
_SIZES = {"F": (4, 8), "I": (1, 2, 4, 8), "U": (1, 2, 4, 8)}
_COMPRESSED_PREFIX = struct.Struct("<II")
_MAX_LZF_RATIO = 88
_COLOURS = ("rgb", "rgba")


@dataclass(frozen=True)
class _Axis:
    dtype: str
    column: int
    offset: int


@dataclass(frozen=True)
class _Header:
    layout: str
    points: int
    columns: int
    point_bytes: int
    axes: tuple[_Axis, ...]
    """x, y, z, and intensity or a colour if there is either."""
    viewpoint: list[str]
    has_colour: bool


def read_pcd(path: str | Path, intensity: bool = False) -> Array:
    """Return a file's x, y and z as N x 3 float32, in the file's own axes. NaN points stay.

    With `intensity`, a file that has it gives a fourth column.
    """
    with _opened(Path(path)) as (header, stream), np.errstate(over="ignore", invalid="ignore"):
        return _points(header, stream)[:, : 3 + intensity].astype(np.float32)


def read_pcd_with_viewpoint(path: Path) -> tuple[Array, Array]:
    """Return the points and any intensity at full precision, for UTM, and the VIEWPOINT."""
    with _opened(path) as (header, stream):
        return _points(header, stream), _pose(header.viewpoint)


def check_pcd(path: Path) -> None:
    """Raise a `PrbiError` if the file is missing or truncated, without decoding its points."""
    with _opened(path):
        pass


def viewpoint_of(path: Path) -> Array:
    """Check the file as `check_pcd` does, and return the sensor's pose that its header states."""
    with _opened(path) as (header, _):
        return _pose(header.viewpoint)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[_Header, BinaryIO]]:
    with reading(path), path.open("rb") as stream:
        header = _read_header(stream)
        _check_length(header, stream)
        yield header, stream


def _points(header: _Header, stream: BinaryIO) -> Array:
    if not header.points:
        return np.zeros((0, 3))
    with np.errstate(over="ignore", invalid="ignore"):
        columns = _READERS[header.layout](header, stream.read())
        if header.has_colour:
            columns[3:] = _brightness(columns[3], header)
        return np.column_stack(columns)


def _brightness(colours: Array, header: _Header) -> list[Array]:
    """Return the intensity that OPV2V and V2V4Real keep as red or grey. Other colours are none."""
    if header.layout == "ascii":  # a float whose bits are the colour, or else those bits' number
        is_number = header.axes[3].dtype != "<f4" or (colours[colours != 0] >= 1).all()
        colours = colours.astype(np.int64 if is_number else np.float32)
    bits = colours.view("<u4") if colours.dtype.kind == "f" else colours.astype(np.uint32)
    red, green, blue = (bits >> 16) & 255, (bits >> 8) & 255, bits & 255
    is_grey = np.array_equal(red, green) and np.array_equal(red, blue)
    return [red.astype(np.float32) / 255] if is_grey or not (green | blue).any() else []


def _pose(viewpoint: list[str]) -> Array:
    if not viewpoint:
        return np.eye(4)
    x, y, z, w, *axis = numbers({"VIEWPOINT": viewpoint}, "VIEWPOINT", (7,))
    # Some writers leave the orientation all zero.
    return pose_from_quaternion((x, y, z), (*axis, w if any(axis) else 1.0))


def _read_header(stream: BinaryIO) -> _Header:
    entries: dict[str, list[str]] = {}
    for _ in range(_MAX_HEADER_LINES):
        line = stream.readline(_MAX_LINE_BYTES)
        if line.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raise ValueError("saved as UTF-16, but a PCD file must be ASCII or UTF-8")
        key, *values = line.decode("utf-8-sig", "replace").split() or [""]
        entries[key.upper()] = values
        if key.upper() == "DATA":
            return _parse_header(entries)
    raise ValueError("truncated, or not a PCD file: its header has no DATA line")


def _parse_header(entries: dict[str, list[str]]) -> _Header:
    def whole(key: str) -> list[int]:
        if not entries.get(key) or not all(word.isdecimal() for word in entries[key]):
            raise ValueError(f"the header needs a {key} line of whole numbers")
        return [int(word) for word in entries[key]]

    names = [name.lower() for name in entries.get("FIELDS", [])]
    kinds = [kind.upper() for kind in entries.get("TYPE", [])]
    sizes = whole("SIZE")
    counts = whole("COUNT") if "COUNT" in entries else [1] * len(names)
    if not len(names) == len(kinds) == len(sizes) == len(counts):
        raise ValueError("FIELDS, SIZE, TYPE and COUNT differ in length")
    columns = [0, *accumulate(counts)]
    offsets = [0, *accumulate(size * count for size, count in zip(sizes, counts, strict=True))]
    usable = {
        name: _Axis(f"<{kinds[i].lower()}{sizes[i]}", columns[i], offsets[i])
        for name, i in ((name, names.index(name)) for name in names)
        if sizes[i] in ((4,) if name in _COLOURS else _SIZES.get(kinds[i], ()))
        and kinds[i] in _SIZES
        and counts[i] == 1
    }
    for name in "xyz":
        if name not in names:
            raise ValueError(f"no field {name} among {', '.join(names)}")
        if name not in usable:
            raise ValueError(f"field {name} is not one number of a known type")
    read = [*"xyz", *[name for name in (*FIELDS, *_COLOURS) if name in usable][:1]]
    axes = tuple(usable[name] for name in read)
    layout = " ".join(entries["DATA"]).lower()
    if layout not in _READERS:
        raise ValueError(f"DATA is {layout!r}, not one of {', '.join(_READERS)}")
    points = whole("POINTS")[0] if "POINTS" in entries else whole("WIDTH")[0] * whole("HEIGHT")[0]
    viewpoint = entries.get("VIEWPOINT", [])
    return _Header(layout, points, columns[-1], offsets[-1], axes, viewpoint, read[-1] in _COLOURS)


def _check_length(header: _Header, stream: BinaryIO) -> None:
    """Compare the body's length with the header's promise, and leave the stream where it was."""
    if not header.points:
        return
    start = stream.tell()
    if header.layout == "ascii":
        body = stream.read().strip()
        whole_last_line = len(body[body.rfind(b"\n") + 1 :].split()) >= header.columns
        found, needed, unit = body.count(b"\n") + whole_last_line, header.points, "points"
    else:
        needed, unit = header.points * header.point_bytes, "bytes of points"
        if header.layout == "binary_compressed":
            needed = _COMPRESSED_PREFIX.size + int.from_bytes(stream.read(4), "little")
        found = stream.seek(0, io.SEEK_END) - start
    stream.seek(start)
    if found < needed:
        raise ValueError(f"truncated: it holds {found} of {needed} {unit}")


def _read_ascii(header: _Header, body: bytes) -> list[Array]:
    rows = np.loadtxt(io.BytesIO(body), ndmin=2)
    if rows.shape != (header.points, header.columns):
        raise ValueError(
            f"it holds {rows.shape[0]} points of {rows.shape[1]} values, "
            f"but its header says {header.points} of {header.columns}"
        )
    return [rows[:, axis.column] for axis in header.axes]


def _read_binary(header: _Header, body: bytes) -> list[Array]:
    shape, strides = (header.points,), (header.point_bytes,)
    return [np.ndarray(shape, axis.dtype, body, axis.offset, strides) for axis in header.axes]


def _read_compressed(header: _Header, body: bytes) -> list[Array]:
    packed_bytes, size = _COMPRESSED_PREFIX.unpack_from(body)
    if size != header.points * header.point_bytes:
        raise ValueError(f"it unpacks to {size} bytes, which is not {header.points} points")
    raw = _unpack_lzf(body[_COMPRESSED_PREFIX.size :][:packed_bytes], size)
    # Compressed files store one whole field after another.
    return [
        np.frombuffer(raw, a.dtype, header.points, a.offset * header.points) for a in header.axes
    ]


def _unpack_lzf(packed: bytes, size: int) -> bytes:
    import lzf  # only compressed files need it

    with suppress(ValueError):
        raw = lzf.decompress(packed, size) if size <= _MAX_LZF_RATIO * len(packed) else None
        if raw is not None and len(raw) == size:
            return bytes(raw)
    raise ValueError("its compressed points are corrupt")


_READERS = {"ascii": _read_ascii, "binary": _read_binary, "binary_compressed": _read_compressed}
