import pytest
from mcap.reader import NonSeekingReader, SeekingReader
from rosbags.rosbag2 import Reader

from prbi_ros.errors import PrbiError
from prbi_ros.sources.bag.definitions import installed_types
from prbi_ros.sources.bag.storage import Bag
from prbi_ros.sources.bag.writer import BagWriter, Record

STRING = "std_msgs/msg/String"
WORDS = [f"word {number}" for number in range(5)]


@pytest.fixture
def writer(tmp_path):
    store, writer = installed_types(), BagWriter(tmp_path / "run")
    for number, word in enumerate(WORDS):
        cdr = bytes(store.serialize_cdr(store.types[STRING](word), STRING))
        writer.write(100 + number, [Record("/words", STRING, cdr)])
    yield writer
    writer.close()


def words(path):
    return [message.data for message in Bag(path).messages("/words")]


def test_a_closed_bag_has_an_index_definitions_and_true_metadata(writer, tmp_path):
    writer.close()
    with (tmp_path / "run" / "run_0.mcap").open("rb") as stream:
        summary = SeekingReader(stream, validate_crcs=True).get_summary()
    (schema,) = summary.schemas.values()
    assert (schema.name, schema.encoding, schema.data.strip()) == (
        STRING,
        "ros2msg",
        b"string data",
    )
    assert summary.statistics.message_count == len(summary.chunk_indexes) == 5
    with Reader(tmp_path / "run") as reader:
        assert (reader.start_time, reader.message_count) == (100, 5)
        assert [time_ns for _, time_ns, _ in reader.messages()] == [100, 101, 102, 103, 104]


def test_a_bag_that_was_never_closed_is_valid_mcap(writer, tmp_path):
    with (tmp_path / "run" / "run_0.mcap").open("rb") as stream:
        assert len(list(NonSeekingReader(stream, validate_crcs=True).iter_messages())) == 5
    assert words(tmp_path / "run") == WORDS


def test_a_file_cut_inside_a_message_gives_those_before_and_is_not_changed(writer, tmp_path):
    cut = (tmp_path / "run" / "run_0.mcap").read_bytes()[:-100]
    (tmp_path / "cut.mcap").write_bytes(cut)
    assert words(tmp_path / "cut.mcap") == WORDS[:4]
    assert (tmp_path / "cut.mcap").read_bytes() == cut


def test_nothing_is_recorded_over(writer, tmp_path):
    with pytest.raises(PrbiError, match="exists and is not an empty folder"):
        BagWriter(tmp_path / "run")
    assert words(tmp_path / "run") == WORDS
