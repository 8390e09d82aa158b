import array
from contextlib import suppress

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message

from prbi_ros.errors import PacketError
from prbi_ros.link.admission import Sender, max_message_bytes
from prbi_ros.link.messages import packet_of
from prbi_ros.link.topics import features_topic, vehicle_of
from prbi_ros.msg import BevFeature
from prbi_ros.nodes import convert


@pytest.mark.parametrize(("rate_hz", "passed"), [(10, 100), (20, 200), (200, 289)])
def test_a_sender_gets_its_rate_and_a_short_burst(rate_hz, passed):
    sender = Sender(0.0)
    for index in range(10 * rate_hz):
        with suppress(PacketError):
            sender.spend(index / rate_hz, max_rate_hz=25)
            sender.accept(index / rate_hz, index)
    assert (sender.accepted, sender.lost) == (passed, 0)


def test_sequence_gaps_are_counted_and_a_restart_is_not_one():
    sender = Sender(0.0)
    for sequence in (500, 501, 504, 504, 505, 0, 1, 3, 2**64 - 1):
        sender.accept(0.0, sequence)
    assert sender.lost == 3


def test_only_a_vehicles_own_topic_names_it():
    assert vehicle_of(features_topic("car_7")) == "car_7"
    others = ["/bev_features", "/a/b/bev_features", "/a/bev_features/b", "/_a/bev_features"]
    assert [vehicle_of(topic) for topic in others] == [None] * 4


@pytest.mark.parametrize("lying", [False, True])
def test_a_feature_message_is_at_most_20_kb_and_survives_the_wire(drive, lying):
    packet = drive.packet("ego", 0, lying)
    raw = serialize_message(convert.feature_message(packet))
    assert len(raw) <= min(20_000, max_message_bytes(drive.model.spec))
    back = packet_of(deserialize_message(raw, BevFeature))
    np.testing.assert_allclose(back.map_from_lidar, packet.map_from_lidar, atol=1e-12)
    assert vars(back) | {"map_from_lidar": 0} == vars(packet) | {"map_from_lidar": 0}


def test_bytes_reach_a_message_as_a_typed_array_even_when_empty(drive, monkeypatch):
    given = []
    monkeypatch.setattr(convert.ROS, "BevFeature", lambda **fields: given.append(fields))
    convert.feature_message(drive.packet("ego", 0))
    convert.feature_message(convert.no_sweep("ego", 0))
    assert [type(f[key]) for f in given for key in ("payload", "coverage")] == [array.array] * 4
