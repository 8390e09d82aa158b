"""However a bag is split, packed, indexed or named, the same messages come out."""

import sqlite3
from contextlib import closing

import pytest
import yaml
import zstandard
from mcap.writer import CompressionType, IndexType, Writer

from prbi_ros import PrbiError
from prbi_ros.sources.bag.storage import Bag

WORDS = list("abcdef")


def cdr(word):
    return b"\0\1\0\0\2\0\0\0" + word.encode() + b"\0"


def write_mcap(path, words=WORDS, profile="ros2", pack=bytes, **options):
    with path.open("wb") as stream:
        writer = Writer(stream, chunk_size=60, **options)
        writer.start(profile)
        schema = writer.register_schema("std_msgs/msg/String", "ros2msg", b"string data")
        channel = writer.register_channel("/words", "cdr", schema)
        for word in words:
            writer.add_message(channel, ord(word), pack(cdr(word)), ord(word))
        writer.finish()
    return path


def write_db3(path):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE topics(id, name, type, serialization_format)")
        database.execute("CREATE TABLE messages(id, topic_id, timestamp, data)")
        database.execute("INSERT INTO topics VALUES (1, '/words', 'std_msgs/msg/String', 'cdr')")
        rows = [(ord(word), ord(word), cdr(word)) for word in WORDS]
        database.executemany("INSERT INTO messages VALUES (?, 1, ?, ?)", rows)
    return path


def packed(path):
    target = path.with_name(f"{path.name}.zstd")
    target.write_bytes(zstandard.compress(path.read_bytes()))
    path.unlink()
    return target


def write_metadata(folder, *names):
    facts = {"compression_mode": "FILE", "relative_file_paths": list(names)}
    (folder / "metadata.yaml").write_text(yaml.dump({"rosbag2_bagfile_information": facts}))


def words(path):
    return [message.data for message in Bag(path).messages("/words")]


@pytest.mark.parametrize(
    "options",
    [
        {"index_types": IndexType.CHUNK},
        {"index_types": IndexType.NONE},
        {"use_chunking": False},
        {"use_statistics": False},
        {"repeat_channels": False, "repeat_schemas": False},
        {"compression": CompressionType.LZ4},
        {"use_chunking": False, "words": WORDS[::-1]},
        {"profile": ""},
        {"pack": zstandard.compress},
    ],
)
def test_any_whole_mcap_is_read_without_a_warning(tmp_path, options, caplog):
    write_mcap(tmp_path / "run_0.mcap", **options)
    assert words(tmp_path) == WORDS
    assert not caplog.text


@pytest.mark.parametrize("write", [write_mcap, write_db3])
@pytest.mark.parametrize("state", ["packed", "unpacked", "both", "misnamed"])
@pytest.mark.parametrize("metadata", [True, False])
def test_the_files_tell_their_compression(tmp_path, write, state, metadata):
    plain = tmp_path / ("run_0.mcap" if write is write_mcap else "run_0.db3")
    zstd = packed(write(plain))
    if state in ("unpacked", "both"):
        write(plain)
    if state == "unpacked":
        zstd.unlink()
    if state == "misnamed":
        zstd.rename(plain)
    if metadata:
        write_metadata(tmp_path, zstd.name)
    assert words(tmp_path) == WORDS
    assert all(words(file) == WORDS for file in tmp_path.iterdir())


@pytest.mark.parametrize("last", ["no message", "no bytes", "zeros", "header", "cut zstd"])
def test_a_split_bag_is_read_whatever_its_last_part_was_left_as(tmp_path, last, caplog):
    packed(write_mcap(tmp_path / "run_9.mcap", WORDS[:3]))
    write_mcap(tmp_path / "run_10.mcap", WORDS[3:])
    empty = write_mcap(tmp_path / "run_11.mcap", []).read_bytes()
    contents = {"no message": empty, "no bytes": b"", "zeros": bytes(99), "header": empty[:30]}
    (tmp_path / "run_11.mcap").write_bytes(contents.get(last, zstandard.compress(empty)[:20]))
    assert words(tmp_path) == WORDS
    assert ("run_11.mcap" in caplog.text) == (last != "no message")


def test_parts_recorded_side_by_side_come_in_log_order(tmp_path):
    write_mcap(tmp_path / "left.mcap", WORDS[1::2])
    write_mcap(tmp_path / "right.mcap", WORDS[::2])
    assert words(tmp_path) == WORDS


@pytest.mark.parametrize("name", ["run #2", "what?", "100%25", "grüße [1]"])
def test_a_database_opens_under_any_path(tmp_path, name):
    (tmp_path / name).mkdir()
    write_db3(tmp_path / name / "run_0.db3")
    assert words(tmp_path / name) == WORDS


def test_renamed_files_are_read_but_a_lost_one_is_named(tmp_path, caplog):
    write_mcap(tmp_path / "new_0.mcap")
    write_metadata(tmp_path, "old_0.mcap")
    assert words(tmp_path) == WORDS
    assert "named otherwise" in caplog.text
    write_metadata(tmp_path, "new_0.mcap.zstd", "new_1.mcap.zstd")
    with pytest.raises(PrbiError, match=r"lacks new_1\.mcap\.zstd"):
        Bag(tmp_path)


def test_a_gap_between_parts_is_named_without_metadata(tmp_path, caplog):
    write_mcap(tmp_path / "run_0.mcap", WORDS[:2])
    write_mcap(tmp_path / "run_2.mcap", WORDS[4:])
    assert words(tmp_path) == WORDS[:2] + WORDS[4:]
    assert "missing between run_0.mcap and run_2.mcap" in caplog.text


def test_what_holds_no_ros_2_message_says_so(tmp_path):
    with pytest.raises(PrbiError, match="holds no message"):
        Bag(write_mcap(tmp_path / "empty.mcap", []))
    (tmp_path / "old.bag").write_bytes(b"#ROSBAG V2.0\n")
    for path in (tmp_path / "old.bag", write_mcap(tmp_path / "old.mcap", profile="ros1")):
        with pytest.raises(PrbiError, match=r"ROS 1 .*rosbags-convert"):
            Bag(path)
