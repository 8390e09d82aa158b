"""A bag's files, each made into one that rosbags can open. The originals are never written to.

What a file is follows from its content. `metadata.yaml` is written last and often edited or lost,
so it only serves to notice a missing file.
"""

from __future__ import annotations

import logging
import re
import shutil
import sqlite3
from contextlib import closing, suppress
from itertools import pairwise
from pathlib import Path

import yaml
import zstandard

from prbi_ros.errors import PrbiError
from prbi_ros.sources.bag.mcap_files import MCAP_MAGIC, copy_with_index, is_indexed

METADATA_FILE = "metadata.yaml"
ZSTD_MAGIC = zstandard.FRAME_HEADER
_SUFFIXES = {MCAP_MAGIC: ".mcap", b"SQLite format 3\0": ".db3"}
_NAME = re.compile(r"(?!\._)(.*\.(?:mcap|db3))(\.zstd?)?", re.IGNORECASE | re.DOTALL)
_SPLIT_NAME = re.compile(r"(.*)_([0-9]{1,5})\.\w+")
_HEAD_BYTES = 16
_URI_MARKS = frozenset("#?%")
_log = logging.getLogger(__name__)


def storage_files(path: Path) -> list[Path]:
    """Return the parts in their order. Of one that is there packed and unpacked, the unpacked."""
    files = sorted(path.iterdir(), reverse=True) if path.is_dir() else [path]
    parts = {_unpacked_name(f.name): f for f in files if _NAME.fullmatch(f.name) and f.is_file()}
    numbers = {name: [int(n) for n in re.findall(r"[0-9]+", Path(name).stem)] for name in parts}
    return [parts[name] for name in sorted(parts, key=lambda name: (numbers[name], name))]


def check_complete(path: Path, files: list[Path]) -> None:
    """Raise a `PrbiError` if a file that the metadata lists is not there, and warn of a gap."""
    try:
        facts = yaml.safe_load((path / METADATA_FILE).read_bytes())["rosbag2_bagfile_information"]
        listed = [re.split(r"[/\\]", name)[-1] for name in facts["relative_file_paths"]]
    except (OSError, yaml.YAMLError, LookupError, TypeError):
        listed = []
    present = {_unpacked_name(file.name) for file in files}
    missing = [name for name in listed if _unpacked_name(name) not in present]
    if missing and len(missing) == len(listed) == len(files):
        _log.warning("%s: its files are named otherwise in %s; reading them", path, METADATA_FILE)
    elif missing:
        raise PrbiError(f"the bag {path} lacks {', '.join(missing)}")
    if not files:
        raise PrbiError(f"the bag {path} holds no .mcap or .db3 file")
    split = [_SPLIT_NAME.fullmatch(_unpacked_name(file.name)) for file in files]
    for before, after in pairwise(filter(None, split)):
        if before[1] == after[1] and int(after[2]) > int(before[2]) + 1:
            _log.warning("%s: a part is missing between %s and %s", path, before[0], after[0])


def readable(file: Path, scratch: Path) -> Path | None:
    """Return the file or a stand-in in the empty folder `scratch`, or None if it has no content."""
    plain = _unpacked(file, scratch / "unpacked") if _head(file).startswith(ZSTD_MAGIC) else file
    head = _head(plain)
    if len(head) < _HEAD_BYTES or not any(head):  # a power cut can leave a file of zeros
        _log.warning("%s holds nothing that can be read, as after an interruption", file)
        return None
    suffix = next((suffix for magic, suffix in _SUFFIXES.items() if head.startswith(magic)), "")
    if not suffix:
        raise PrbiError(f"{file} is neither an MCAP file nor an SQLite database")
    stand_in = scratch / f"part{suffix}"
    journal = file.with_name(f"{_unpacked_name(file.name)}-wal")
    if suffix == ".mcap" and not is_indexed(plain, file):
        count, whole = copy_with_index(plain, stand_in)
        if not whole:
            _log.warning("%s has no index, as after an interruption; %d messages read", file, count)
        if plain != file:
            plain.unlink()
    elif suffix == ".db3" and journal.exists() and journal.stat().st_size:
        shutil.copyfile(plain, stand_in)
        shutil.copyfile(journal, stand_in.with_name(f"{stand_in.name}-wal"))
        with closing(sqlite3.connect(stand_in)) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    elif plain.suffix != suffix or _URI_MARKS & set(str(plain)):
        # rosbags goes by the suffix, and puts a database's path into a URI without escaping it.
        stand_in.symlink_to(plain.absolute())
    else:
        return plain
    return stand_in


def _unpacked_name(name: str) -> str:
    return match[1] if (match := _NAME.fullmatch(name)) else name


def _head(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(_HEAD_BYTES)


def _unpacked(file: Path, copy: Path) -> Path:
    """Unpack as far as the file is whole. What was cut off then shows as in a plain file."""
    with file.open("rb") as packed, copy.open("wb") as plain, suppress(zstandard.ZstdError):
        unpacker = zstandard.ZstdDecompressor()
        shutil.copyfileobj(unpacker.stream_reader(packed, read_across_frames=True), plain)
    return copy
