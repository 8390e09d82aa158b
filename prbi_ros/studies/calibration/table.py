"""A CSV file of numbers, as people and spreadsheets save it."""

from __future__ import annotations

import codecs
import csv
import io
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

_DELIMITERS = ",;\t| "
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_GIVEN = frozenset(["", "nan", "na", "n/a", "#n/a", "null", "none", "-", "\\n"])
_UNIT = re.compile(r"\s*[(\[](.*)[)\]]$")
_SI_UNITS = frozenset(
    [
        "m",
        "s",
        "rad",
        "sec",
        "1",
        *(w + s for w in ("metre", "meter", "second", "radian") for s in ("", "s")),
    ]
)
_UNITLESS = ("frame", "score")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_MAX_MAGNITUDE = 1e15
_MAX_PREAMBLE_LINES = 100


@dataclass(frozen=True)
class Row:
    """One line of data. A cell that was left empty is missing from `values`."""

    line: int
    values: dict[str, float]


def read_rows(data: bytes, required: Collection[str], optional: Collection[str]) -> list[Row]:
    """Return the named columns of every row, or raise a `ValueError` that names the line.

    The optional columns belong together: a file has all of them, or none.
    """
    lines = io.StringIO(_decoded(data), newline=None).readlines()
    start, delimiter = _find_header(lines, required)
    (_, header), *body = _records(lines, start, delimiter)
    columns = _columns(header, [*required, *optional])
    lacking = [name for name in optional if name not in columns]
    if 0 < len(lacking) < len(optional):
        together = ", ".join(optional)
        raise ValueError(f"the header lacks {', '.join(lacking)}; give all of {together} or none")
    names = [_name(cell) for cell in header]
    body = [(line, cells) for line, cells in body if [_name(c) for c in cells] != names]
    if body and _is_units(body[0], columns):
        body = [(line, cells) for line, cells in body if cells != body[0][1]]
    commas = any("," in cells[i] for _, cells in body for i in columns.values() if i < len(cells))
    rows = []
    for line, cells in body:
        if any(cells[len(header) :]):
            raise ValueError(
                f"line {line} has {len(cells)} cells and the header {len(header)}; if it has "
                "decimal commas, quote the numbers or separate them with semicolons"
            )
        values = {
            name: _number(cells[i], commas, f"line {line}, column {name}")
            for name, i in columns.items()
            if i < len(cells) and cells[i].lower() not in _NOT_GIVEN
        }
        rows.append(Row(line, values))
    return rows


def _decoded(data: bytes) -> str:
    """Only ASCII is interpreted, so a code page that is guessed wrong changes no value."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError("this is a workbook or an archive; save or unpack it as CSV")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\0")


def _records(lines: list[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and cells of each row that is neither empty nor a comment."""
    rest = (line.strip() if delimiter == " " else line for line in lines[start:])
    reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
    try:
        for index, record in enumerate(reader):
            cells = [cell.strip() for cell in record]
            if not index or (any(cells) and not cells[0].startswith("#")):
                yield start + reader.line_num, cells
    except csv.Error as error:
        raise ValueError(f"line {start + reader.line_num}: {error}") from None


def _name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", _UNIT.sub("", cell).lstrip("#").strip().lower())


def _find_header(lines: list[str], required: Collection[str]) -> tuple[int, str]:
    """Return the header's index and its delimiter. Titles and comments may stand above it."""
    absent = list(required)
    for index, line in enumerate(lines[:_MAX_PREAMBLE_LINES]):
        for delimiter in _DELIMITERS:
            names = {_name(c) for _, cells in _records([line[:4096]], 0, delimiter) for c in cells}
            lacking = [name for name in required if name not in names]
            if not lacking:
                return index, delimiter
            absent = min(absent, lacking, key=len)
    if len(absent) < len(required):
        raise ValueError(f"the header lacks {', '.join(absent)}; it needs {','.join(required)}")
    raise ValueError(f"no header; the first line must name the columns {','.join(required)}")


def _columns(header: list[str], wanted: Collection[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, cell in enumerate(header):
        name, unit = _name(cell), _UNIT.search(cell)
        if name not in wanted:
            continue
        if name in columns:
            raise ValueError(f"the header names {name} twice")
        if unit:
            _check_unit(name, unit[1], f"column {cell!r}")
        columns[name] = index
    return columns


def _is_units(record: tuple[int, list[str]], columns: Mapping[str, int]) -> bool:
    """Say whether the row under the header gives units, and refuse any that needs converting."""
    line, cells = record
    units = {name: cells[i].strip("()[] ") for name, i in columns.items() if i < len(cells)}
    if any(unit != "1" and re.match(r"[-+'.,]*\d", unit) for unit in units.values()):
        return False
    for name, unit in units.items():
        _check_unit(name, unit, f"line {line}, column {name} is in {unit!r}")
    return True


def _check_unit(name: str, unit: str, place: str) -> None:
    if unit.strip().lower() not in _SI_UNITS | _NOT_GIVEN and (
        name not in _UNITLESS or "%" in unit
    ):
        raise ValueError(f"{place}: convert it to metres, seconds or radians")


def _number(cell: str, commas: bool, place: str) -> float:
    """Read a cell. `commas` says that some number in the file has a comma."""
    text = cell.lstrip("'").replace("\u2212", "-")
    if commas and "." in text:
        raise ValueError(
            f"{place}: {cell!r} has a point and other numbers have commas; use one decimal mark "
            "and no thousands separator"
        )
    text = text.replace(",", ".")
    value = float(text) if _NUMBER.fullmatch(text) else math.nan
    if not abs(value) <= _MAX_MAGNITUDE:
        raise ValueError(f"{place}: {cell!r:.40} is not a plain, finite number")
    return value
