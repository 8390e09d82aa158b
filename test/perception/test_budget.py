"""Version 3 of the payload: it keeps to its budget, and survives any bytes."""

import tracemalloc
import zlib
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prbi_ros import Boxes, FeatureScene, ModelConfig, PrbiError, load_model
from prbi_ros.errors import PacketError
from prbi_ros.geometry.grid import Coverage, Grid, halved
from prbi_ros.geometry.matching import jaccard
from prbi_ros.link.messages.features import FEATURES, feature_message
from prbi_ros.perception.codec import LIMIT_RMS, max_payload_bytes, pack, unpack
from prbi_ros.perception.footprints import footprints
from prbi_ros.perception.listing import SHORT_BYTES
from prbi_ros.perception.packet import FeatureMap, FeatureSpec
from prbi_ros.perception.road_users.votes import CHANNELS, Candidates
from prbi_ros.sources.bag.definitions import installed_types
from prbi_ros.sources.builtin.source import BuiltinSource

SPEC = FeatureSpec("fuzzed", CHANNELS, 128, 1.0, message_bytes=4000, draws_lists=True)
GRID = Grid(0.0, 0.0, 0.0, 1.0, 128)


def street(count, clears=False):
    """Return the features of so many listed objects, seen in a ragged star."""
    rng = np.random.default_rng(0)
    spots = rng.permutation(np.mgrid[-55:56:8, -55:56:8].reshape(2, -1).T)[:count]
    sizes = np.tile([0.8, 4.4, 1.8, 1.6], (count, 1))
    values = np.column_stack([spots + rng.random((count, 2)), sizes, rng.uniform(0, 6, count)])
    listed = Boxes.of(values, rng.uniform(0.3, 1, count), classes=rng.choice([1, 3, 7], count))
    x, y = GRID.centres().transpose(2, 0, 1)
    mask = np.hypot(x, y) < rng.uniform(20, 60, 64)[(np.arctan2(y, x) * 10).astype(int)]
    mask |= footprints(values, 128, 1.0)
    image, (places, channels) = (
        np.zeros((CHANNELS, 128, 128), "f4"),
        Candidates.listed(listed).cells(),
    )
    image[:, places[:, 1], places[:, 0]] = channels.T
    clear = halved(np.hypot(x, y) < 45).repeat(2, 0).repeat(2, 1) if clears else None
    return FeatureMap(image, Coverage(GRID, mask, clear), np.eye(4), 0.0, listed)


def sent(features, size, spec=SPEC):
    return pack(features, replace(spec, message_bytes=size), "vehicle_12", 0, 0)


def test_with_room_to_spare_everything_arrives():
    features = street(60)
    received = unpack(sent(features, 4000), SPEC)
    assert np.array_equal(received.coverage.mask, features.coverage.mask)
    assert received.values == pytest.approx(features.values, abs=1 / 16)
    listed = features.listed[np.argsort(-features.listed.scores)]
    assert received.listed.values == pytest.approx(listed.values, abs=0.06)
    assert received.listed.classes.tolist() == listed.classes.tolist()


def test_clear_cells_arrive_where_a_sender_has_them():
    features = street(60, clears=True)
    received = unpack(sent(features, 4000), SPEC).coverage
    assert np.array_equal(received.clear, features.coverage.clear)
    assert np.array_equal(received.mask, features.coverage.mask)
    assert unpack(sent(street(60), 4000), SPEC).coverage.clear is None


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(600, 4000), st.sampled_from([30, 150]))
def test_clear_cells_displace_nothing_and_deny_no_box_that_is_left_out(size, count):
    features = street(count, clears=True)
    received = unpack(packet := sent(features, size), SPEC)
    assert len(serialised(packet)) <= size
    assert packet.payload == sent(street(count), size).payload
    if (clear := received.coverage.clear) is None:
        assert len(serialised(packet)) > size - 100
        return
    away_m = np.abs(features.listed.centres()[:, None] - received.listed.centres()).min(axis=1)
    unlisted = footprints(features.listed[away_m > 0.1].values, 128, 1.0)
    assert not (clear & (unlisted | ~features.coverage.clear)).any()


def test_clear_cells_on_another_grid_are_refused():
    with pytest.raises(PrbiError, match=r"clear cells have the shape \(64, 64\)"):
        Coverage(GRID, np.ones((128, 128), bool), np.ones((64, 64), bool))


@pytest.mark.parametrize("field", ["coverage", "payload"])
def test_bytes_after_the_end_are_refused(field):
    good = sent(street(10, clears=True), 4000)
    with pytest.raises(PacketError, match="2 bytes follow"):
        unpack(replace(good, **{field: getattr(good, field) + b"ab"}), SPEC)


@pytest.mark.parametrize("draws_lists", [True, False])
@pytest.mark.parametrize(("size", "share"), [(600, 0.2), (1398, 0.5), (2200, 0.7)])
def test_a_small_message_keeps_free_space_and_denies_nothing_it_saw(size, share, draws_lists):
    features, spec = street(150), replace(SPEC, draws_lists=draws_lists)
    received = unpack(sent(features, size, spec), spec)
    seen, claimed = features.coverage.mask, received.coverage.mask
    assert (claimed & seen).sum() > share * seen.sum()
    assert not (claimed & ~seen & ~footprints(received.listed.values, 128, 1.0)).any()
    away_m = np.abs(features.listed.centres()[:, None] - received.listed.centres()).min(axis=1)
    unlisted = features.listed[away_m > 0.1]
    assert 0 < len(unlisted) < 150
    assert unlisted.scores.max() < received.listed.scores.min() + 0.02
    column, row = GRID.to_cells(unlisted.xy).astype(int).T
    assert not (claimed[row, column] & (received.values[0, row, column] == 0)).any()


def test_in_one_packet_the_list_stands_in_for_the_features():
    features = street(80)
    received = unpack(sent(features, 1398), SPEC)
    assert len(received.listed) == np.count_nonzero(received.values[0]) == 80
    assert received.values[0].sum() == pytest.approx(features.values[0].sum(), rel=0.03)


def test_the_released_weights_keep_their_payload_unless_given_a_budget():
    sweep, found = BuiltinSource(1, vehicles=1).frame(0).sweeps["vehicle_0"], []
    for size, encoding in ((0, "int8-deflate/2"), (4000, "int8-deflate/3")):
        model = load_model(ModelConfig(path="cars-1", message_bytes=size))
        packet = pack(model.message(sweep.points, sweep.map_from_lidar), model.spec, "a", 0, 0)
        assert packet.encoding == encoding
        found += FeatureScene.received(
            load_model(ModelConfig(path="cars-1")), {"a": packet}, "a", 32
        ).detect([{"a"}])
    assert jaccard(*found, 0.5) > 0.8


def test_a_budget_that_holds_no_cell_is_refused():
    wide = FeatureSpec("wide", 2048, 4, 1.0, message_bytes=600)
    values = np.random.default_rng(0).normal(size=(2048, 4, 4))
    coverage = Coverage(replace(GRID, cells=4), np.ones((4, 4), bool))
    with pytest.raises(PrbiError, match="no room for 2048 channels"):
        pack(FeatureMap(values, coverage, np.eye(4), 0.0), wide, "a", 0, 0)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(600, 6000), st.floats(0, 1), st.floats(0, 1), st.booleans(), st.booleans())
def test_no_map_exceeds_its_budget_once_serialised(size, covered, filled, lists, dense):
    rng, spec = np.random.default_rng(size), replace(SPEC, dense=dense)
    mask = rng.random((128, 128)) < covered
    values = rng.normal(0, 9, (CHANNELS, 128, 128)) * (mask & (rng.random(mask.shape) < filled**4))
    listed = street(140).listed if lists else None
    coverage = Coverage(GRID, mask, ~mask)
    packet = sent(FeatureMap(values, coverage, np.eye(4), 0.0, listed), size, spec)
    assert len(serialised(packet)) <= size
    assert (unpack(packet, spec).listed is not None) == lists


def serialised(packet):
    types = installed_types()
    ros = SimpleNamespace(**{name.rpartition("/")[2]: kind for name, kind in types.types.items()})
    message = feature_message(ros, packet, frame="f" * 32)
    message.coverage, message.payload = np.array(message.coverage), np.array(message.payload)
    return types.serialize_cdr(message, FEATURES)


def edited(original):
    edit = st.tuples(st.integers(0, len(original)), st.integers(0, 4), st.binary(max_size=4))

    def apply(edits):
        data = bytearray(original)
        for start, length, new in edits:
            data[start : start + length] = new
        return bytes(data)

    return st.lists(edit, min_size=1, max_size=3).map(apply)


def deflated(raw):
    deflater = zlib.compressobj(wbits=-15)
    return deflater.compress(raw) + deflater.flush()


def hostile(good):
    """Change the bytes as they are, and inside the deflated streams too."""
    start = 6 + SHORT_BYTES * good.payload[1]
    head, body = good.payload[:start], zlib.decompress(good.payload[start:], -15)
    inflater = zlib.decompressobj(-15)
    gaps = st.binary() | edited(inflater.decompress(good.coverage[1:]))
    first = good.coverage[: len(good.coverage) - len(inflater.unused_data)]
    mask = st.builds(lambda block, raw: bytes([block]) + deflated(raw), st.integers(0, 17), gaps)
    fields = {
        "payload": st.binary()
        | edited(good.payload)
        | edited(head).map(lambda new: new + good.payload[start:])
        | edited(body).map(lambda new: head + deflated(new)),
        "coverage": edited(good.coverage) | mask | mask.map(lambda second: first + second),
        "step": st.floats() | st.floats(0, 5),
    }
    return st.one_of(new.map(lambda v, f=f: replace(good, **{f: v})) for f, new in fields.items())


@pytest.mark.parametrize("size", [1398, 4000])
@pytest.mark.filterwarnings("error")
def test_any_bytes_are_refused_or_harmless(size):
    @settings(max_examples=300, derandomize=True, deadline=None)
    @given(hostile(sent(street(80, clears=True), size)))
    def check(packet):
        try:
            features = unpack(packet, SPEC)
        except PacketError as error:
            assert len(str(error)) < 1000 and str(error).isprintable()
            return
        assert features.values.shape == (CHANNELS, 128, 128)
        assert np.abs(features.values).max() <= LIMIT_RMS
        assert not (features.values.any(axis=0) & ~features.coverage.mask).any()
        assert features.coverage.clear is None or features.coverage.clear.shape == (128, 128)
        assert features.listed is None or np.abs(features.listed.values).max() < 100

    check()


@pytest.mark.parametrize("field", ["coverage", "payload"])
def test_a_stream_that_inflates_without_bound_is_never_inflated(field):
    start = {"coverage": b"\x01", "payload": bytes(6)}[field]
    bomb = replace(sent(street(0), 4000), **{field: start + deflated(bytes(15_000_000))})
    assert len(bomb.coverage + bomb.payload) <= max_payload_bytes(SPEC)
    tracemalloc.start()
    try:
        with pytest.raises(PacketError, match="does not inflate"):
            unpack(bomb, SPEC)
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()
