"""The usual ways to publish a vehicle's frames, through both nodes over real DDS."""

import itertools
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2

from prbi_ros import DefenseConfig, FeatureScene, make_defense
from prbi_ros.geometry.poses import invert, pose_from_euler, transform_points
from prbi_ros.link.messages import boxes_of, packet_of, stamp_of
from prbi_ros.msg import BevFeature, DetectionArray
from prbi_ros.nodes import convert
from prbi_ros.nodes.compat import create_cloud_xyz32
from prbi_ros.nodes.tf_message import tf_message
from prbi_ros.nodes.vehicle.encoder import EncoderNode
from prbi_ros.nodes.vehicle.fusion import FusionNode

BODY_FROM_LIDAR = pose_from_euler(1.4, 0.0, 1.8, yaw=np.pi / 2)
MAP_FROM_ODOM = pose_from_euler(-60.0, 85.0, 3.0, yaw=2.0)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
MOUNTING = {"mounting.x_m": 1.4, "mounting.z_m": 1.8, "mounting.yaw_rad": np.pi / 2}
FRAMES = 3


def transforms(stamp_ns, *edges):
    message = tf_message()()
    for parent, child, pose in edges:
        edge = TransformStamped(header=convert.header(stamp_ns, parent), child_frame_id=child)
        given, place = convert.pose_message(pose), edge.transform.translation
        place.x, place.y, place.z = given.position.x, given.position.y, given.position.z
        edge.transform.rotation = given.orientation
        message.transforms.append(edge)
    return message


def start(ros, params):
    """Start both nodes, and return the topics of the cloud and of the poses."""
    ros.start(EncoderNode, params=params)
    ros.start(FusionNode, params={"defense.name": "none"})
    return "/ego/encoder/input/pointcloud", [f"/ego/{n}/input/pose" for n in ("encoder", "fusion")]


def launch(ros, odometry, params):
    """The same through the launch file, which is told of no topic that is not used."""
    if not shutil.which("ros2"):
        pytest.skip("ros2 launch is not installed")
    given = ["vehicle_id:=ego", "defense:=none", "pointcloud:=/lidar"]
    given += ["pose:=/where"] * bool(odometry)
    if params:
        given.append("set:=" + " ".join(f"{key}={value}" for key, value in params.items()))
    ros.spawn("ros2", "launch", "prbi_ros", "ego.launch.py", *given)
    return "/lidar", ["/where"]


class Vehicle:
    """`odometry` is the frame of the pose topic, and `on_tf` are the moving frames on tf."""

    def __init__(
        self,
        ros,
        drive,
        odometry="",
        on_tf=(),
        static=True,
        cloud="lidar",
        tf="",
        params=None,
        launched=False,
    ):
        self.ros, self.drive, self.odometry, self.on_tf = ros, drive, odometry, on_tf
        self.cloud = cloud
        if static:  # before the nodes start, as a real broadcaster does
            self.static = ros.probe.create_publisher(tf_message(), f"{tf}/tf_static", LATCHED)
            self.static.publish(transforms(0, ("/base_link", "lidar", BODY_FROM_LIDAR)))
        clouds, poses = launch(ros, odometry, params) if launched else start(ros, params)
        self.sent = ros.listen(BevFeature, "/ego/bev_features")
        self.outputs = ros.listen(DetectionArray, "/ego/fusion/output/detections")
        self.clouds = ros.publisher(PointCloud2, clouds)
        self.poses = [ros.publisher(Odometry, topic) for topic in poses if odometry]
        ros.until(lambda: not odometry or sum(p.get_subscription_count() for p in self.poses) == 2)
        self.tf = ros.probe.create_publisher(tf_message(), f"{tf}/tf", 100)
        ros.until(lambda: self.tf.get_subscription_count() == 2)
        ros.until(lambda: ros.probe.count_subscribers("/ego/bev_features") == 2)

    def localise(self, stamp_ns, map_from_lidar):
        body = {"map": map_from_lidar @ invert(BODY_FROM_LIDAR)}
        body["odom"] = invert(MAP_FROM_ODOM) @ body["map"]
        edges = {
            "odom": ("map", "odom", MAP_FROM_ODOM),
            "base_link": ("odom", "base_link", body["odom"]),
        }
        self.tf.publish(transforms(stamp_ns, *(edges[frame] for frame in self.on_tf)))
        for publisher in self.poses:
            message = Odometry(
                header=convert.header(stamp_ns, self.odometry), child_frame_id="base_link"
            )
            message.pose.pose = convert.pose_message(body[self.odometry])
            publisher.publish(message)
        self.ros.settle()

    def scan(self, stamp_ns, sweep):
        points = sweep.points
        if self.cloud == "map":
            points = transform_points(sweep.map_from_lidar, points)
        self.clouds.publish(create_cloud_xyz32(convert.header(stamp_ns, self.cloud), points))

    def boxes(self):
        """Drive, and return the boxes of each frame."""
        found = []
        for index in range(FRAMES):
            stamp_ns, sweep = self.drive.stamp_ns(index), self.drive.frames[index]["ego"]
            self.localise(stamp_ns, sweep.map_from_lidar)
            self.scan(stamp_ns, sweep)
            at = lambda: [m for m in self.outputs if stamp_of(m) == stamp_ns]  # noqa: B023, E731
            found.append(boxes_of(self.ros.until(at)[0]))
        return found

    def keep_driving(self, pose_every=1):
        """Return a function that sends the next sweep, and a pose with some of them."""
        counts, sweep = itertools.count(), self.drive.frames[0]["ego"]

        def step():
            count = next(counts)
            if count % pose_every == 0:
                moved = pose_from_euler(count, 0) @ sweep.map_from_lidar
                self.localise(self.drive.stamp_ns(count), moved)
            self.scan(self.drive.stamp_ns(count), sweep)

        return step


SET_UPS = {
    "plain": {"odometry": "map", "static": False, "params": MOUNTING},
    "mounting on tf_static": {"odometry": "map"},
    "odometry in odom": {"odometry": "odom", "on_tf": ["odom"]},
    "tf alone": {"on_tf": ["odom", "base_link"]},
    "namespaced tf": {"on_tf": ["odom", "base_link"], "tf": "/ego"},
    "cloud in map": {"on_tf": ["odom", "base_link"], "cloud": "map"},
}


@pytest.mark.parametrize("set_up", SET_UPS.values(), ids=SET_UPS)
@pytest.mark.parametrize("launched", [False, True], ids=["started", "launched"])
def test_every_usual_set_up_gives_the_boxes_of_the_sweep_and_its_true_pose(
    ros, drive, set_up, launched
):
    vehicle = Vehicle(ros, drive, **set_up, launched=launched)
    defense = make_defense(DefenseConfig(name="none"))
    for index, boxes in enumerate(vehicle.boxes()):
        sweep = drive.frames[index]["ego"]
        packets = {"ego": drive.packet("ego", index)}
        map_from_body = sweep.map_from_lidar @ invert(BODY_FROM_LIDAR)
        scene = FeatureScene.received(drive.model, packets, "ego", 64.0, map_from_body)
        expected = defense.run(scene.frame(drive.stamp_ns(index) / 1e9)).boxes
        if vehicle.cloud == "map":  # it is rounded otherwise, which can tip a faint box
            assert abs(len(boxes) - len(expected)) <= 2
            expected = expected[expected.scores > 0.5]
        else:
            assert len(boxes) == len(expected)
        assert len(expected) > 10
        apart_m = np.linalg.norm(expected.values[:, None, :3] - boxes.values[:, :3], axis=2)
        assert apart_m.min(axis=1).max() < 0.05
        sent = vehicle.sent[index]
        assert sent.header.frame_id == "map"
        np.testing.assert_allclose(packet_of(sent).map_from_lidar, sweep.map_from_lidar, atol=1e-6)


def test_the_tf_type_has_the_name_and_hash_of_tf2s(ros):
    ros.probe.create_publisher(tf_message(), "/tf", 1)
    (writer,) = ros.until(lambda: ros.probe.get_publishers_info_by_topic("/tf"))
    assert writer.topic_type == "tf2_msgs/msg/TFMessage"
    if hasattr(writer, "topic_type_hash"):  # Humble has none
        real = "RIHS01_e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087"
        assert str(writer.topic_type_hash) == real


def test_a_mounting_that_differs_from_tf_is_used_and_reported(ros, drive):
    vehicle = Vehicle(ros, drive, "map", params=MOUNTING | {"mounting.x_m": 0.4})
    status, _ = ros.health("/ego/encoder", lambda s: "differ" in s.message, vehicle.keep_driving())
    assert "mounting.* and tf differ by 1.00 m and 0.0 degrees" in status.message
    true, used = drive.frames[0]["ego"], packet_of(vehicle.sent[0])
    assert np.linalg.norm((used.map_from_lidar - true.map_from_lidar)[:3, 3]) == pytest.approx(1)


def test_poses_at_1_hz_are_named_as_the_reason_for_the_sweeps_that_are_lost(ros, drive):
    step = Vehicle(ros, drive, "map").keep_driving(pose_every=10)
    status, values = ros.health(
        "/ego/encoder", lambda s: "1.0 Hz" in s.message and s.level == DiagnosticStatus.ERROR, step
    )
    assert "max_pose_gap_ms" in status.message and int(values["dropped.sparse"]) > 0


def test_odometry_that_tf_does_not_join_to_the_map_is_not_reported_as_ok(ros, drive):
    step = Vehicle(ros, drive, "odom").keep_driving()
    status, _ = ros.health("/ego/encoder", lambda s: "'odom'" in s.message, step)
    assert "which tf does not join to 'map'" in status.message


def test_the_doctor_examines_the_live_graph_with_and_without_an_encoder(ros, drive):
    step = Vehicle(ros, drive, on_tf=["odom", "base_link"], tf="/ego").keep_driving()
    other, stamps_ns = ros.probe.create_publisher(PointCloud2, "/van/points", 5), itertools.count(1)
    inverted = drive.frames[0]["ego"].points[::4] * (1, -1, -1)

    def both():
        step()
        other.publish(create_cloud_xyz32(convert.header(next(stamps_ns) * 10**8, "top"), inverted))

    # Longer than the 3 s that Fast DDS may take to send a lost cloud again.
    command = sys.executable, "-m", "prbi_ros", "doctor", "--seconds", "4", "--json"
    doctor = ros.spawn(*command, stdout=subprocess.PIPE, cwd="/")
    ros.until(lambda: doctor.poll() is not None, both)
    report = json.load(doctor.stdout)
    assert doctor.returncode == 1 and report["vehicles"].keys() == {"ego", "van"}, report
    assert report["vehicles"]["ego"]["frames"] == "map -> odom -> base_link (tf) -> lidar (tf)"
    assert report["vehicles"]["van"]["cloud_topic"] == "/van/points"
    assert any(text.startswith("van: the road is not below") for text in report["problems"])
