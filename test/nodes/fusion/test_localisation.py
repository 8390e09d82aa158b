"""The ego's pose from tf, and outputs in the frames of tf."""

from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile

from prbi_ros.geometry.poses import invert, pose_from_euler
from prbi_ros.link.messages import boxes_of, pose_of, provenance_of
from prbi_ros.nodes import convert
from prbi_ros.nodes.tf_message import tf_message

MAP_FROM_ODOM = pose_from_euler(40, -7, yaw=1.0)
BODY_FROM_CAMERA = pose_from_euler(2, 0.5, 1, yaw=-0.5)
LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def transforms(stamp_ns, *edges):
    message = tf_message()()
    for parent, child, pose in edges:
        edge = TransformStamped(header=convert.header(stamp_ns, parent), child_frame_id=child)
        given, moved = convert.pose_message(pose), edge.transform.translation
        moved.x, moved.y, moved.z = given.position.x, given.position.y, given.position.z
        edge.transform.rotation = given.orientation
        message.transforms.append(edge)
    return message


def localise(ros, source, stamp_ns, pose):
    static = ros.publisher(tf_message(), "/tf_static", LATCHED)
    static.publish(transforms(0, ("base_link", "camera", BODY_FROM_CAMERA)))
    if source == "topic":
        odometry = Odometry(header=convert.header(stamp_ns), child_frame_id="base_link")
        odometry.pose.pose = convert.pose_message(pose)
        ros.publisher(Odometry, "/ego/fusion/input/pose").publish(odometry)
    else:
        edges = ("map", "odom", MAP_FROM_ODOM), ("odom", "base_link", invert(MAP_FROM_ODOM) @ pose)
        ros.publisher(tf_message(), source).publish(transforms(stamp_ns, *edges))
    ros.settle()


@pytest.mark.parametrize("topic", ["/tf", "/ego/tf"])
def test_tf_alone_places_and_times_the_frame_whatever_the_encoder_says(
    ros, drive, start_ego, topic
):
    ego, honest = start_ego({"timing.deadline_ms": 0.0}), drive.packet("ego", 0)
    ego.set_clock(5 * 10**9)  # the sensors are on another clock than the node
    localise(ros, topic, honest.stamp_ns, honest.map_from_lidar)
    claimed = pose_from_euler(100, 0) @ honest.map_from_lidar
    grid = replace(honest.grid, x=honest.grid.x + 100)
    lie = replace(honest, map_from_lidar=claimed, grid=grid, stamp_ns=honest.stamp_ns + 3 * 10**9)
    ego.send("near", convert.feature_message(drive.packet("near", 0)))
    ego.send("ego", convert.feature_message(lie))
    (output,) = ego.detections
    assert output.header == convert.header(honest.stamp_ns) and output.status.received == ["near"]
    np.testing.assert_allclose(pose_of(output.status.ego_pose), honest.map_from_lidar, atol=1e-9)


@pytest.mark.parametrize(
    ("source", "frame"),
    [("/tf", "camera"), ("/tf", "odom"), ("topic", "base_link"), ("topic", "camera")],
)
def test_the_output_comes_in_any_frame(ros, drive, start_ego, submit, source, frame):
    ego = start_ego({"output_frame": frame, "defense.name": "none"})
    in_map = boxes_of(submit([drive.packet(v, 0) for v in drive.ids]).detections)
    pose = drive.frames[0]["ego"].map_from_lidar
    ego.set_clock(drive.stamp_ns(0))
    localise(ros, source, drive.stamp_ns(0), pose)
    ego.frame(0)
    (output,) = ego.detections
    placed = {"odom": MAP_FROM_ODOM, "base_link": pose, "camera": pose @ BODY_FROM_CAMERA}[frame]
    assert output.header.frame_id == frame and len(in_map) > 3
    np.testing.assert_allclose(
        boxes_of(output).transformed(placed).values, in_map.values, atol=1e-3
    )
    np.testing.assert_allclose(placed @ pose_of(output.status.ego_pose), pose, atol=1e-9)
    np.testing.assert_allclose(provenance_of(ego.objects[0]).map_from_output, placed, atol=1e-9)


def test_a_frame_that_tf_lacks_gives_an_error_and_no_boxes_in_another(ros, drive, start_ego):
    ego = start_ego({"output_frame": "bas_link"})
    localise(ros, "topic", drive.stamp_ns(0), drive.frames[0]["ego"].map_from_lidar)
    ego.frame(0)
    status, values = ros.health("/ego/fusion")
    assert (ego.detections, values["withheld"]) == ([], "1")
    assert status.level == status.ERROR and "does not join 'map' to 'bas_link'" in status.message
