import itertools
import math
import time
import zlib
from dataclasses import replace

import numpy as np
import pytest
from rclpy.serialization import serialize_message

from prbi_ros.link.topics import features_topic
from prbi_ros.msg import BevFeature
from prbi_ros.nodes import convert
from prbi_ros.nodes.vehicle import fleet
from prbi_ros.perception.codec import pack


def hostile_messages(drive):
    """Yield (cause, message or its bytes), all for the topic of `near`."""
    good = drive.packet("near", 0)

    def changed(frame="map", **changes):
        return convert.feature_message(replace(good, **changes), frame)

    def edited(path, value):
        *parents, name = path.split(".")
        message = holder = changed()
        for parent in parents:
            holder = getattr(holder, parent)
        setattr(holder, name, value)
        return message

    raw = serialize_message(changed())
    yield "size", changed(payload=bytes(60_000))
    yield "malformed", raw[:200]
    yield "identity", raw.replace(b"near", b"\xff\xfe\xfd\xfc")
    yield "identity", changed(vehicle_id="far")
    yield "identity", changed(vehicle_id="\x1b[2J\n<b>{%s}")
    yield "frame", changed(frame="odom")
    yield "model", changed(model_id="another")
    yield "shape", changed(channels=2**32 - 1)
    yield "shape", changed(coverage=b"")
    yield "pose", edited("pose.position.x", math.nan)
    yield "pose", edited("pose.position.y", 1e300)
    yield "pose", edited("pose.orientation.w", 1e200)
    yield "pose", changed(ground_z=math.inf)
    yield "encoding", changed(step=math.nan)
    yield "encoding", changed(encoding="")
    yield "payload", changed(payload=good.payload[:-9] + bytes(9))
    yield "payload", changed(payload=zlib.compress(bytes(15_000_000)))
    yield "stamp", changed(stamp_ns=2 * 10**18)
    yield "stamp", edited("header.stamp.sec", -1)


def test_hostile_messages_are_dropped_counted_and_reported(ros, drive, start_ego):
    ego, expected = start_ego(), {}
    ego.frame(0, ["ego", "far", "last"])
    for cause, message in hostile_messages(drive):
        ego.send("near", message)
        expected[f"dropped.{cause}"] = expected.get(f"dropped.{cause}", 0) + 1
    ego.frame(1)
    assert ego.received() == ["ego far last", "ego far last near"]
    _, values = ros.health("/ego/fusion")
    assert {k: int(n) for k, n in values.items() if "dropped" in k and n != "0"} == expected

    forged = convert.feature_message(drive.packet("near", 2, vehicle_id="\x1b[2J\n"))
    status, _ = ros.health(
        "/ego/fusion", lambda status: "identity" in status.message, lambda: ego.send("near", forged)
    )
    assert "from near" in status.message and status.message.isprintable()


def test_mutated_bytes_never_stop_the_node(drive, start_ego):
    ego, rng = start_ego(), np.random.default_rng(0)
    raw = serialize_message(convert.feature_message(drive.packet("near", 0)))
    ego.frame(0, ["ego"])
    for _ in range(300):
        mutated = np.frombuffer(raw, np.uint8).copy()
        mutated[rng.integers(4, 260, 3)] = rng.choice([0, 1, 127, 128, 255], 3)
        ego.send("near", mutated.tobytes())
    ego.frame(1)
    assert len(ego.detections) == 2 and "ego far last" in ego.received()[1]


def test_a_sender_far_away_is_left_out(drive, start_ego, submit):
    ego, packet = start_ego(), drive.packet("near", 0)
    pose = packet.map_from_lidar.copy()
    pose[0, 3] += 5000
    moved = replace(packet, map_from_lidar=pose, grid=replace(packet.grid, x=packet.grid.x + 5000))
    ego.frame(0, ["ego", "far", "last"])
    ego.send("near", convert.feature_message(moved))
    assert ego.received() == ["ego far last"]
    answer = submit([drive.packet("ego", 0), moved])
    assert answer.detections.status.received == ["ego"]
    assert "dropped near (distance" in answer.message


def test_a_flood_is_cut_to_the_rate_limit_and_leaves_no_gap(ros, drive, start_ego):
    ego = start_ego({"limits.max_rate_hz": 1, "defense.name": "none"})
    for index in range(5):
        ego.frame(index)
        for _ in range(20):
            ego.send("near", convert.feature_message(drive.packet("near", index)))
    ego.set_clock(drive.stamp_ns(6))
    assert ["ego far last" in received for received in ego.received()] == [True] * 5
    assert int(ros.health("/ego/fusion")[1]["dropped.rate"]) > 20


def test_vehicles_are_discovered_up_to_the_limit_and_forgotten(ros, drive, start_ego, monkeypatch):
    monkeypatch.setattr(fleet, "_GIVE_WAY_S", math.inf)
    ego = start_ego({"vehicles": [""], "limits.max_vehicles": 3}, ["ego", "near", "far"])
    ego.frame(0, ["ego", "near", "far"])
    ego.set_clock(drive.stamp_ns(2))
    assert ego.received() == ["ego far near"]
    last = ros.probe.create_publisher(BevFeature, features_topic("last"), 1)
    ros.health("/ego/fusion", lambda status: "1 vehicles over limits" in status.message)
    assert not last.get_subscription_count()
    ros.probe.destroy_publisher(ego.senders["far"])
    ros.until(last.get_subscription_count)
    ros.until(lambda: not ros.probe.count_subscribers(features_topic("far")))


def test_a_topic_that_sends_nothing_gives_way(ros, start_ego, monkeypatch):
    monkeypatch.setattr(fleet, "_GIVE_WAY_S", 0.3)
    start_ego({"vehicles": [""], "limits.max_vehicles": 2}, ["ego", "squatter"])
    assert ros.publisher(BevFeature, features_topic("near")).get_subscription_count()


@pytest.mark.parametrize("kind", ["empty", "absurd", "distant"])
def test_a_topic_that_sends_nothing_of_use_gives_way(ros, drive, start_ego, monkeypatch, kind):
    monkeypatch.setattr(fleet, "_GIVE_WAY_S", 0.5)
    params = {"vehicles": [""], "limits.max_vehicles": 2, "defense.name": "none"}
    ego, ticks = start_ego(params, ["ego", "far"]), itertools.count()
    near = ros.probe.create_publisher(BevFeature, features_topic("near"), 1)
    packet = drive.packet("far", 0)
    pose = packet.map_from_lidar.copy()
    pose[0, 3] += 5000
    moved = replace(packet, map_from_lidar=pose, grid=replace(packet.grid, x=packet.grid.x + 5000))

    def play():
        now_ns = drive.stamp_ns(next(ticks))
        useless = {
            "empty": convert.no_sweep("far", now_ns),
            "absurd": replace(packet, stamp_ns=now_ns + 10**17),
            "distant": replace(moved, stamp_ns=now_ns),
        }
        ego.set_clock(now_ns)
        ego.send("far", convert.feature_message(useless[kind]))
        ego.send("ego", convert.feature_message(drive.packet("ego", 0, stamp_ns=now_ns)))

    ros.until(near.get_subscription_count, play)
    assert set(ego.received()) == {"ego"}


def test_a_busy_node_reads_all_that_a_peer_has_queued(ros, drive, start_ego):
    ego = start_ego({"defense.name": "none"})
    ego.frame(0)
    forged = convert.feature_message(drive.packet("near", 1, vehicle_id="far"))
    for _ in range(30):
        ego.senders["near"].publish(forged)
        time.sleep(0.005)  # the node is not spun, as if a frame held it up
    assert ros.health("/ego/fusion")[1]["dropped.identity"] == "30"


def test_an_ego_of_all_road_users_hears_peers_that_run_cars_1(drive, road_users, start_ego):
    ego = start_ego({"model.path": "road-users-1"})
    for index in range(3):
        ego.frame(index, drive.ids[1:])
        sweep = drive.frames[index]["ego"]
        own = road_users.message(sweep.points, sweep.map_from_lidar)
        packet = pack(own, road_users.spec, "ego", drive.stamp_ns(index), index)
        ego.send("ego", convert.feature_message(packet))
    assert ego.received() == ["ego far last near"] * 3 and not ego.excluded()
    assert any({"ego", "near"} <= set(each.seen_by) for each in ego.objects[-1].objects)
