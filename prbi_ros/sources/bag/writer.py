"""Writes a rosbag2 in MCAP that stays readable if the writer is killed."""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import yaml
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC, Writer

from prbi_ros.errors import PrbiError
from prbi_ros.files import write_atomically
from prbi_ros.sources.bag.definitions import installed_types
from prbi_ros.sources.bag.storage import METADATA_FILE
from prbi_ros.sources.files import reading

_METADATA_VERSION = 8  # Jazzy's rosbag2 reads it, and so does Humble's, which cannot read 9
_ENDING_WITHOUT_INDEX = (
    struct.pack("<BQI", Opcode.DATA_END, 4, 0)
    + struct.pack("<BQQQI", Opcode.FOOTER, 20, 0, 0, 0)
    + MCAP0_MAGIC
)


class Record(NamedTuple):
    """One message to write."""

    topic: str
    kind: str
    """Such as `std_msgs/msg/String`."""
    cdr: bytes


def check_free(folder: Path) -> None:
    """Refuse to record over anything."""
    with reading(folder):
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise PrbiError(f"cannot record to {folder}: it exists and is not an empty folder")


class BagWriter:
    """After each `write` the folder is a valid bag. `close` adds the index."""

    def __init__(self, folder: Path) -> None:
        check_free(folder)
        self._file = folder / f"{folder.resolve().name}_0.mcap"
        with reading(folder):
            folder.mkdir(parents=True, exist_ok=True)
            self._stream = self._file.open("xb")
        # With a chunk to each message, reading features does not inflate the clouds beside them.
        self._writer = Writer(self._stream, chunk_size=1)
        self._writer.start("ros2")
        self._types: dict[str, str] = {}
        self._hashes: dict[str, str] = {}
        self._schemas: dict[str, int] = {}
        self._channels: dict[str, int] = {}
        self._counts: Counter[str] = Counter()
        self._times_ns: list[int] = []
        self.write(0, ())

    def write(self, time_ns: int, records: Iterable[Record]) -> None:
        """Append the messages of one moment."""
        with reading(self._file):
            for topic, kind, cdr in records:
                self._writer.add_message(self._channel(topic, kind), time_ns, cdr, time_ns)
                self._counts[topic] += 1
                self._times_ns = [*self._times_ns[:1], time_ns]
            self._writer.flush()
            end = self._stream.tell()
            self._stream.write(_ENDING_WITHOUT_INDEX)
            self._stream.flush()
            self._stream.seek(end)
        write_atomically(self._file.with_name(METADATA_FILE), self._metadata())

    def close(self) -> None:
        """Replace the provisional ending by one with an index."""
        if not self._stream.closed:
            with reading(self._file), self._stream:
                self._writer.finish()

    def _channel(self, topic: str, name: str) -> int:
        self._types[topic] = name
        if name not in self._schemas:
            self._hashes[name] = installed_types().hash_rihs01(name)
            definition, _ = installed_types().generate_msgdef(name, ros_version=2)
            self._schemas[name] = self._writer.register_schema(name, "ros2msg", definition.encode())
        if topic not in self._channels:
            facts = {"offered_qos_profiles": "", "topic_type_hash": self._hashes[name]}
            self._channels[topic] = self._writer.register_channel(
                topic, "cdr", self._schemas[name], facts
            )
        return self._channels[topic]

    def _metadata(self) -> str:
        times_ns = self._times_ns or [0]

        def extent() -> dict[str, object]:
            return {
                "starting_time": {"nanoseconds_since_epoch": times_ns[0]},
                "duration": {"nanoseconds": times_ns[-1] - times_ns[0]},
                "message_count": self._counts.total(),
            }

        topics = [
            {
                "topic_metadata": {
                    "name": topic,
                    "type": self._types[topic],
                    "serialization_format": "cdr",
                    "offered_qos_profiles": "",
                    "type_description_hash": self._hashes[self._types[topic]],
                },
                "message_count": count,
            }
            for topic, count in self._counts.items()
        ]
        facts = {
            "version": _METADATA_VERSION,
            "storage_identifier": "mcap",
            **extent(),
            "topics_with_message_count": topics,
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [self._file.name],
            "files": [{"path": self._file.name, **extent()}],
            "custom_data": {},
            "ros_distro": "",
        }
        return yaml.safe_dump({"rosbag2_bagfile_information": facts}, sort_keys=False)
