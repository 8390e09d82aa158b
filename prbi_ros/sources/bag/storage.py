"""Reads the messages of a bag, whatever its storage, and even if its recording was cut short."""

from __future__ import annotations

import heapq
import tempfile
import weakref
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import zstandard
from rosbags.interfaces import Connection
from rosbags.rosbag2 import Reader

from prbi_ros.errors import PrbiError
from prbi_ros.sources.bag.definitions import types_of
from prbi_ros.sources.bag.mcap_files import ROS_1_ADVICE
from prbi_ros.sources.bag.parts import (
    METADATA_FILE,
    ZSTD_MAGIC,
    check_complete,
    readable,
    storage_files,
)


def is_bag(path: Path) -> bool:
    """Say whether `path` is a bag's folder or one of its files."""
    metadata = path if path.name == METADATA_FILE else path / METADATA_FILE
    return bool(storage_files(path)) or metadata.is_file() or _is_ros_1(path)


def _is_ros_1(path: Path) -> bool:
    return path.suffix == ".bag" and path.is_file()


class Bag:
    """A bag's folder, or one `.mcap` or `.db3` file. It is never written to."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not is_bag(path):
            problem = "holds no .mcap or .db3 file" if path.exists() else "does not exist"
            raise PrbiError(f"the bag {path} {problem}")
        if _is_ros_1(path):
            raise PrbiError(f"{path} {ROS_1_ADVICE}")
        self._resources = ExitStack()
        weakref.finalize(self, _release, self._resources)
        with self._reading():
            self._readers = self._open()
        self._overlap = any(a.end_time > b.start_time + 1 for a, b in pairwise(self._readers))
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
            parts = [
                reader.messages(wanted, start_ns)
                for reader in self._readers
                if (wanted := [c for c in reader.connections if c.topic in topics])
            ]
            # Merging starts to read every part, so it is kept for recorders that ran side by side.
            merged = heapq.merge(*parts, key=lambda m: m[1]) if self._overlap else chain(*parts)
            for connection, time_ns, data in merged:
                if data[:4] == ZSTD_MAGIC:  # CDR starts with a zero
                    data = zstandard.ZstdDecompressor().decompressobj().decompress(data)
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

    def _open(self) -> list[Reader]:
        """Open the parts that have messages, in the order of their first."""
        folder = self.path.parent if self.path.name == METADATA_FILE else self.path
        files, readers = storage_files(folder), []
        check_complete(folder, files)
        scratch = self._resources.enter_context(tempfile.TemporaryDirectory(prefix="prbi-bag-"))
        for file in files:
            if part := readable(file, Path(tempfile.mkdtemp(dir=scratch))):
                readers.append(self._resources.enter_context(Reader(part)))
        readers = [reader for reader in readers if reader.message_count]
        if not readers:
            raise PrbiError(f"the bag {self.path} holds no message that can be read")
        return sorted(readers, key=lambda reader: reader.start_time)


def _release(resources: ExitStack) -> None:
    with suppress(Exception):  # SQLite objects to closing while a reader is part-way through
        resources.close()
