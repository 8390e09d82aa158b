"""Gives an MCAP file the full index that rosbags needs. The format makes each part optional."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mcap import records
from mcap.reader import SeekingReader
from mcap.stream_reader import StreamReader
from mcap.writer import Writer

from prbi_ros.errors import PrbiError

MCAP_MAGIC = b"\x89MCAP0\r\n"
ROS_1_ADVICE = "is a ROS 1 recording, not ros2; convert it with `rosbags-convert`"
_ENCODING = "cdr"


def is_indexed(file: Path, name: Path) -> bool:
    """Say whether the file can be read as it is. `name` is what the user knows it as."""
    profile, summary = "", None
    with file.open("rb") as stream, suppress(Exception):
        reader = SeekingReader(stream)
        profile = reader.get_header().profile
        summary = reader.get_summary()
    if profile == "ros1":
        raise PrbiError(f"{name} {ROS_1_ADVICE}")
    if profile != "ros2" or not (summary and summary.statistics and summary.chunk_indexes):
        return False
    return (
        bool(summary.channels and summary.schemas and summary.statistics.channel_message_counts)
        and all(chunk.message_index_offsets for chunk in summary.chunk_indexes)
        and all(channel.message_encoding == _ENCODING for channel in summary.channels.values())
    )


def copy_with_index(file: Path, copy: Path) -> tuple[int, bool]:
    """Copy the ROS messages up to the first damage. Return their count, and if that was all."""
    schemas: dict[int, records.Schema] = {}
    channels: dict[int, int] = {}
    count, whole = 0, False
    with copy.open("wb") as stream:
        writer = Writer(stream)
        writer.start("ros2")
        for record in _readable_records(file):
            if isinstance(record, records.Schema):
                schemas[record.id] = record
            elif isinstance(record, records.Channel) and record.id not in channels:
                if record.message_encoding == _ENCODING and record.schema_id in schemas:
                    schema = schemas[record.schema_id]
                    number = writer.register_schema(schema.name, schema.encoding, schema.data)
                    channels[record.id] = writer.register_channel(record.topic, _ENCODING, number)
            elif isinstance(record, records.Message) and record.channel_id in channels:
                channel = channels[record.channel_id]
                writer.add_message(channel, record.log_time, record.data, record.publish_time)
                count += 1
            elif isinstance(record, records.DataEnd):
                whole = True
        writer.finish()
    return count, whole


def _readable_records(file: Path) -> Iterator[records.McapRecord]:
    with file.open("rb") as stream, suppress(Exception):
        yield from StreamReader(stream, validate_crcs=True).records
