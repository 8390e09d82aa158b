"""A JSON list of objects, read a row at a time.

V2X-Sim has over a million rows in some tables, of which one scene needs a few hundred.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from prbi_ros.sources.files import reading

Row = dict[str, Any]
_CHUNK_CHARS = 1 << 20
_BEFORE_FIRST = re.compile(r"\s*\[\s*(?:(\])|(?={))")
_BEFORE_NEXT = re.compile(r"\s*(?:(\])|,\s*(?={))")


def rows(path: Path, *text_keys: str) -> Iterator[Row]:
    """Yield a table's rows, each of which must hold text under the given keys."""
    with reading(path):
        with path.open("rb") as stream:
            encoding = json.detect_encoding(stream.read(4))
        with path.open(encoding=encoding, errors="replace") as text:
            for number, row in enumerate(_objects(text)):
                for key in text_keys:
                    if not isinstance(row.get(key), str):
                        raise ValueError(f"row {number} has no text under {key!r}")
                yield row


def _objects(stream: TextIO) -> Iterator[Row]:
    decode = json.JSONDecoder().raw_decode
    text, at, count = "", 0, 0
    while True:
        try:
            gap = (_BEFORE_NEXT if count else _BEFORE_FIRST).match(text, at)
            if gap is None:
                raise ValueError("expected a list of objects")
            if gap[1]:
                return
            row, at = decode(text, gap.end())
        except (ValueError, RecursionError) as error:
            # The chunk may just have ended inside a row. No row is as long as a chunk.
            more = stream.read(_CHUNK_CHARS) if len(text) - at < _CHUNK_CHARS else ""
            if not more:
                cause = getattr(error, "msg", error)
                raise ValueError(f"truncated, or not valid JSON, at row {count}: {cause}") from None
            text, at = text[at:] + more, 0
        else:
            count += 1
            yield row
