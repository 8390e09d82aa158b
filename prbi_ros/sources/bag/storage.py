"""Reads the messages of a bag, whatever its storage, and even if its recording was cut short."""

from __future__ import annotations

import logging
import re
import shutil
import sqlite3
import tempfile
import weakref
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml
from mcap import records
from mcap.reader import SeekingReader
from mcap.stream_reader import StreamReader
from mcap.writer import Writer
from rosbags.interfaces import Connection
from rosbags.rosbag2 import Reader

from prbi_ros.errors import PrbiError
from prbi_ros.sources.bag.definitions import types_of

METADATA_FILE = "metadata.yaml"
_SUFFIXES = (".mcap", ".db3")
_log = logging.getLogger(__name__)


def is_bag(path: Path) -> bool:
    """Say whether `path` is a bag's folder or one of its files."""
    return bool(_storage_files(path)) or (path / METADATA_FILE).is_file()


class Bag:
    """A bag's folder, or one `.mcap` or `.db3` file. It is never written to."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not is_bag(path):
            problem = "holds no .mcap or .db3 file" if path.exists() else "does not exist"
            raise PrbiError(f"the bag {path} {problem}")
        self._resources = ExitStack()
        weakref.finalize(self, _release, self._resources)
        with self._reading():
            self._readers = [self._resources.enter_context(Reader(p)) for p in self._parts()]
        self._connections: dict[str, Connection] = {
            c.topic: c for reader in self._readers for c in reader.connections if c.msgcount
        }
        self.topics = {topic: c.msgtype for topic, c in sorted(self._connections.items())}
        """The type of each topic that has messages."""

    def raw(
        self, topics: Collection[str], start_ns: int | None = None
    ) -> Iterator[tuple[str, int, bytes]]:
        """Yield (topic, log time, CDR bytes) in log order, from the log time `start_ns` on."""
        with self._reading():
            for reader in self._readers:
                if wanted := [c for c in reader.connections if c.topic in topics]:
                    for connection, time_ns, data in reader.messages(wanted, start_ns):
                        yield connection.topic, time_ns, data

    def decode(self, topic: str, data: bytes) -> Any:
        """Return a message with the attributes that its ROS class has."""
        connection = self._connections[topic]
        with self._reading(topic):
            return types_of(connection).deserialize_cdr(data, connection.msgtype)

    def messages(self, topic: str) -> Iterator[Any]:
        """Yield a topic's messages in log order."""
        return (self.decode(topic, data) for _, _, data in self.raw([topic]))

    @contextmanager
    def _reading(self, topic: str = "") -> Iterator[None]:
        try:
            yield
        except PrbiError:
            raise
        except Exception as error:  # damage surfaces as the errors of five different libraries
            what = f"{topic} in the bag" if topic else "the bag"
            cause = str(error) or type(error).__name__
            raise PrbiError(f"cannot read {what} {self.path}: {cause}") from None

    def _parts(self) -> list[Path]:
        """Return what to open: the files themselves, as an interrupted bag has no metadata."""
        listed, compressed = _metadata(self.path)
        if compressed:
            return [self.path]
        if missing := [name for name in listed if not (self.path / name).is_file()]:
            raise PrbiError(f"the bag {self.path} lacks {', '.join(missing)}")
        files = _storage_files(self.path)
        if not files:
            raise PrbiError(f"the bag {self.path} holds no .mcap or .db3 file")
        return [self._whole(file) for file in files]

    def _whole(self, file: Path) -> Path:
        """Return the file, or a repaired copy if its recording was interrupted."""
        journal = file.with_name(f"{file.name}-wal")
        is_mcap = file.suffix == ".mcap"
        if _has_index(file) if is_mcap else not (journal.exists() and journal.stat().st_size):
            return file
        folder = self._resources.enter_context(tempfile.TemporaryDirectory(prefix="prbi-bag-"))
        copy = Path(folder) / file.name
        if is_mcap:
            count = _copy_with_index(file, copy)
            _log.warning("%s has no index, as after an interruption; %d messages read", file, count)
        else:
            shutil.copyfile(file, copy)
            shutil.copyfile(journal, copy.with_name(journal.name))
            with closing(sqlite3.connect(copy)) as database:
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        return copy


def _release(resources: ExitStack) -> None:
    with suppress(Exception):  # SQLite objects to closing while a reader is part-way through
        resources.close()


def _storage_files(path: Path) -> list[Path]:
    def split_number(file: Path) -> tuple[list[int], str]:
        return [int(digits) for digits in re.findall(r"[0-9]+", file.stem)], file.name

    files = path.iterdir() if path.is_dir() else [path]
    found = [f for f in files if f.suffix in _SUFFIXES and f.is_file()]
    return sorted((f for f in found if not f.name.startswith("._")), key=split_number)


def _metadata(folder: Path) -> tuple[list[str], bool]:
    """Return the files that the metadata lists, and whether rosbag2 compressed them."""
    try:
        facts = yaml.safe_load((folder / METADATA_FILE).read_bytes())["rosbag2_bagfile_information"]
        compressed = str(facts.get("compression_mode")).lower() in ("file", "message")
        return [Path(name).name for name in facts["relative_file_paths"]], compressed
    except (OSError, yaml.YAMLError, LookupError, TypeError, AttributeError):
        return [], False


def _has_index(file: Path) -> bool:
    with file.open("rb") as stream, suppress(Exception):
        summary = SeekingReader(stream).get_summary()
        return bool(summary and summary.chunk_indexes)
    return False


def _copy_with_index(file: Path, copy: Path) -> int:
    """Copy the messages up to the first damage. Return how many there are."""
    schemas, channels, count = {0: 0}, {}, 0
    with copy.open("wb") as stream:
        writer = Writer(stream)
        writer.start("ros2")
        for record in _readable_records(file):
            if isinstance(record, records.Schema) and record.id not in schemas:
                schemas[record.id] = writer.register_schema(
                    record.name, record.encoding, record.data
                )
            elif isinstance(record, records.Channel) and record.id not in channels:
                channels[record.id] = writer.register_channel(
                    record.topic, record.message_encoding, schemas[record.schema_id]
                )
            elif isinstance(record, records.Message):
                channel = channels[record.channel_id]
                writer.add_message(channel, record.log_time, record.data, record.publish_time)
                count += 1
        writer.finish()
    if not count:
        raise PrbiError(f"{file} holds no message that can be read")
    return count


def _readable_records(file: Path) -> Iterator[records.McapRecord]:
    with file.open("rb") as stream, suppress(Exception):
        yield from StreamReader(stream, validate_crcs=True).records
