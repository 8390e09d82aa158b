import itertools
import re
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan, PointCloud2

from prbi_ros import ModelConfig, load_model
from prbi_ros.geometry.poses import invert, pose_from_euler
from prbi_ros.link.messages import packet_of, stamp_of
from prbi_ros.msg import BevFeature
from prbi_ros.nodes import convert, qos
from prbi_ros.nodes.compat import create_cloud_xyz32
from prbi_ros.nodes.vehicle import inputs, sweeps
from prbi_ros.nodes.vehicle.encoder import EncoderNode
from prbi_ros.perception.codec import unpack

CLOUDS, POSES = "/ego/encoder/input/pointcloud", "/ego/encoder/input/pose"
SECOND = 10**9


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(inputs, "SILENCE_S", 0.8)


def pose_at(stamp_ns, pose=None, kind=Odometry):
    message = kind(header=convert.header(stamp_ns))
    holder = message if kind is PoseStamped else message.pose
    holder.pose = convert.pose_message(np.eye(4) if pose is None else pose)
    return message


ROAD = np.column_stack([np.mgrid[-20:20, -20:20].reshape(2, -1).T, np.full(1600, -1.8)])


def cloud_at(stamp_ns, points=ROAD):
    return create_cloud_xyz32(convert.header(stamp_ns, "lidar"), points)


class Car:
    def __init__(self, ros, params=None, kind=Odometry, profile=qos.RELIABLE):
        self.ros = ros
        self.node = ros.start(EncoderNode, params=params)
        self.sent = ros.listen(BevFeature, "/ego/bev_features")
        self.poses = ros.probe.create_publisher(kind, POSES, profile)
        self.clouds = ros.publisher(PointCloud2, CLOUDS, profile)
        ros.until(self.poses.get_subscription_count)

    def sweep(self, cloud, pose):
        count = len(self.sent)
        self.clouds.publish(cloud)
        self.ros.settle()
        self.poses.publish(pose)
        self.ros.until(lambda: len(self.sent) > count)
        return packet_of(self.sent[-1])


@pytest.mark.parametrize(
    ("kind", "profile"),
    [
        (Odometry, qos.RELIABLE),
        (PoseStamped, qos.BEST_EFFORT),
        (PoseWithCovarianceStamped, qos.RELIABLE),
    ],
)
def test_any_pose_and_any_driver_give_the_offline_features_at_utm(ros, drive, kind, profile):
    mounting = {"mounting.x_m": 1.2, "mounting.z_m": 1.9, "mounting.yaw_rad": 1.5}
    car, sweep = Car(ros, mounting, kind, profile), drive.frames[0]["ego"]
    map_from_lidar = pose_from_euler(691_000, 5_334_000) @ sweep.map_from_lidar
    map_from_body = map_from_lidar @ invert(pose_from_euler(1.2, 0, 1.9, yaw=1.5))
    packet = car.sweep(cloud_at(SECOND, sweep.points), pose_at(SECOND, map_from_body, kind))
    np.testing.assert_allclose(packet.map_from_lidar, map_from_lidar, rtol=0, atol=1e-6)
    assert (packet.vehicle_id, packet.stamp_ns) == ("ego", SECOND)
    assert packet.payload == drive.packet("ego", 0).payload
    readers = ros.probe.get_subscriptions_info_by_topic(CLOUDS)
    assert [reader.qos_profile.reliability for reader in readers] == [profile.reliability]


def test_a_driver_that_comes_back_best_effort_is_still_read(ros):
    car = Car(ros)
    ros.probe.destroy_publisher(car.clouds)
    car.clouds = ros.publisher(PointCloud2, CLOUDS, qos.BEST_EFFORT)
    assert car.sweep(cloud_at(SECOND), pose_at(SECOND)).encoding


def without_z(cloud):
    cloud.fields.pop()
    return cloud


def test_a_sweep_that_cannot_be_right_is_not_encoded_and_its_cause_is_named(ros):
    car, stamps_ns = Car(ros), itertools.count(SECOND, SECOND // 10)
    faults = {
        "only 0 returns": lambda t: cloud_at(t, np.full((500, 3), np.nan)),
        "no field z": lambda t: without_z(cloud_at(t)),
        "road is not below the sensor": lambda t: cloud_at(t, -ROAD),
        "millimetres": lambda t: cloud_at(t, 1000 * ROAD),
    }
    for cloud in faults.values():
        stamp_ns = next(stamps_ns)
        assert car.sweep(cloud(stamp_ns), pose_at(stamp_ns)).encoding == ""

    def send_all():
        for cloud in faults.values():
            stamp_ns = next(stamps_ns)
            car.poses.publish(pose_at(stamp_ns))
            car.clouds.publish(cloud(stamp_ns))
            ros.settle()

    status, values = ros.health(
        "/ego/encoder", lambda status: all(cause in status.message for cause in faults), send_all
    )
    assert status.level == DiagnosticStatus.ERROR
    assert {"dropped.empty", "dropped.layout", "dropped.upside_down", "dropped.range"} <= set(
        values
    )
    assert not any(message.encoding for message in car.sent)


def test_stamps_that_stand_still_are_counted_and_stamps_of_zero_are_replaced(ros):
    car = Car(ros, {"max_pose_gap_ms": 1000.0})
    car.sweep(cloud_at(SECOND), pose_at(SECOND))
    ros.health(
        "/ego/encoder",
        lambda status: "stamps do not advance" in status.message,
        lambda: car.clouds.publish(cloud_at(SECOND)),
    )
    assert len(car.sent) == 1
    before_ns = time.time_ns()
    ros.health(
        "/ego/encoder",
        lambda status: (
            "time of arrival" in status.message and car.sent[-1].encoding and car.sent[1:]
        ),
        lambda: (car.poses.publish(pose_at(0)), car.clouds.publish(cloud_at(0))),
    )
    assert stamp_of(car.sent[-1]) > before_ns


def test_a_failed_lidar_leaves_the_pose_on_the_air(ros):
    car = Car(ros)
    car.sweep(cloud_at(SECOND), pose_at(SECOND))
    for step in range(1, 31):
        car.poses.publish(pose_at(SECOND + step * SECOND // 50, pose_from_euler(step, 0)))
        ros.settle()
    notices = [(m.encoding, m.pose.position.x) for m in car.sent[1:]]
    assert notices == [("", 15), ("", 20), ("", 25), ("", 30)]


def test_an_encoder_that_cannot_keep_up_skips_to_the_newest_sweep(ros, monkeypatch):
    car = Car(ros)
    monkeypatch.setattr(sweeps, "read_xyz", lambda cloud: time.sleep(0.5) or ROAD)
    stamps_ns = [SECOND + index * SECOND // 10 for index in range(4)]
    for publisher, message_at in ((car.clouds, cloud_at), (car.poses, pose_at)):
        for stamp_ns in stamps_ns:
            publisher.publish(message_at(stamp_ns))
            ros.settle()
    assert [stamp_of(m) for m in car.sent] == [stamps_ns[0], stamps_ns[-1]]


def test_a_silent_input_is_named_with_its_likely_reasons(ros):
    ros.start(EncoderNode, params={"use_sim_time": True})
    ros.probe.create_publisher(LaserScan, CLOUDS, 1)
    ros.probe.create_publisher(Odometry, "/localization/state", 1)
    status, _ = ros.health("/ego/encoder", lambda status: status.level == DiagnosticStatus.ERROR)
    clouds, poses = status.message.split("; ")
    assert CLOUDS in clouds and "carries sensor_msgs/msg/LaserScan" in clouds
    assert POSES in poses and "nobody publishes" in poses and "/localization/state" in poses


def test_a_sensor_topic_that_two_vehicles_share_is_reported(ros):
    Car(ros)
    ros.probe.create_publisher(Odometry, POSES, 1)
    assert f"{POSES} has 2 publishers" in ros.health("/ego/encoder")[0].message


def test_inputs_on_different_clocks_are_reported(ros):
    car, stamps_ns = Car(ros), itertools.count(SECOND, SECOND // 10)

    def send():
        stamp_ns = next(stamps_ns)
        car.poses.publish(pose_at(stamp_ns + 37 * SECOND))
        car.clouds.publish(cloud_at(stamp_ns))

    status, _ = ros.health("/ego/encoder", lambda s: "different clocks" in s.message, send)
    assert re.search(r"stamp is -3[67]\.\d+ s", status.message)


DRIVER = """
import time, numpy as np, rclpy
from sensor_msgs.msg import PointCloud2
from prbi_ros.nodes import compat, convert, qos
rclpy.init()
publisher = rclpy.create_node("driver").create_publisher(PointCloud2, "{topic}", qos.{profile})
cloud = compat.create_cloud_xyz32(convert.header(0), np.ones((200_000, 3)))
for _ in iter(input, "stop"):
    publisher.publish(cloud)
"""


@pytest.mark.parametrize(("profile", "dds"), [("RELIABLE", ""), ("BEST_EFFORT", "lidar.xml")])
def test_clouds_of_2_mb_cross_between_processes(ros, profile, dds):
    heard = []
    inputs.Input(ros.probe, CLOUDS, [PointCloud2], heard.append, 3)
    path = Path(__file__).parents[2] / "config" / dds
    driver = ros.spawn_python(
        DRIVER.format(topic=CLOUDS, profile=profile),
        env={"FASTRTPS_DEFAULT_PROFILES_FILE": str(path)} if dds else {},
        stdin=subprocess.PIPE,
        bufsize=0,
    )
    ros.until(lambda: ros.probe.count_publishers(CLOUDS))
    ros.until(lambda: heard, lambda: driver.stdin.write(b"\n"))
    for _ in range(10):
        heard.clear()
        driver.stdin.write(b"\n")
        assert ros.until(lambda: heard)[0].width == 200_000


@pytest.mark.parametrize("kind", ["max", None])
def test_intensity_reaches_only_a_model_that_asks_for_it(ros, trainings, tmp_path, kind):
    path = str(trainings.write(tmp_path / "training", kind)) if kind else ""
    model, levels = load_model(ModelConfig(path=path)), np.arange(len(ROAD)) % 256
    car = Car(ros, {"model.path": path})
    sent = car.sweep(cloud_at(SECOND, np.column_stack([ROAD, levels])), pose_at(SECOND))
    given = np.column_stack([ROAD, levels / 255]) if kind else ROAD
    wanted = model.encode(given.astype(np.float32), sent.map_from_lidar)
    error = (unpack(sent, model.spec).values - wanted.values)[:, wanted.coverage.mask]
    assert np.abs(error).max() < model.spec.rms / 15
