from types import SimpleNamespace as Fields

import numpy as np
import pytest
from numpy.testing import assert_allclose

from prbi_ros.geometry.poses import invert, pose_from_euler, pose_from_quaternion, quaternion_of
from prbi_ros.link.locator import Frames, Locator
from prbi_ros.link.track import Reach, TransformError
from prbi_ros.link.transforms import LIVE_KEPT_NS, Edges, TransformTree

MS = 1_000_000
NEAR = Reach(60 * MS, 60 * MS)
MOUNTING = pose_from_euler(1.4, 0, 1.8, yaw=1.5)
MAP_FROM_ODOM = pose_from_euler(500_000, 5_400_000, 300, yaw=2.0)


def driving(time_ms):
    return pose_from_euler(time_ms / 50, 0, yaw=time_ms / 5000)


def header(time_ms, frame):
    sec, nanosec = divmod(time_ms * MS, 10**9)
    return Fields(stamp=Fields(sec=sec, nanosec=nanosec), frame_id=frame)


def halves(pose):
    parts = zip("xyz", pose[:3, 3], strict=True), zip("xyzw", quaternion_of(pose), strict=True)
    return [Fields(**dict(part)) for part in parts]


def add(edges, parent, child, pose, time_ms=None):
    place, turn = halves(pose)
    edge = Fields(
        header=header(time_ms or 0, parent),
        child_frame_id=child,
        transform=Fields(translation=place, rotation=turn),
    )
    edges.add(Fields(transforms=[edge]), static=time_ms is None)


def odometry(time_ms, pose, frame="map", child="base_link"):
    place, turn = halves(pose)
    pose = Fields(position=place, orientation=turn)
    return Fields(header=header(time_ms, frame), child_frame_id=child, pose=pose)


@pytest.fixture
def edges():
    """A vehicle that follows REP 105, from 1 s to 2 s."""
    edges = Edges(LIVE_KEPT_NS)
    add(edges, "/base_link", "/lidar", MOUNTING)
    add(edges, "map", "odom", MAP_FROM_ODOM, 1000)
    for time_ms in range(1000, 2001, 100):
        add(edges, "odom", "base_link", driving(time_ms), time_ms)
    return edges


def locator(edges, **frames):
    return Locator(TransformTree([edges]), Frames(**frames), NEAR, "/odom")


def cause(call, *arguments):
    with pytest.raises(TransformError) as caught:
        call(*arguments)
    return caught.value.cause


def test_random_trees_give_the_results_and_refusals_of_tf2():
    tf2 = pytest.importorskip("tf2_py", reason="tf2 is not installed")
    from geometry_msgs.msg import TransformStamped
    from rclpy.time import Time

    from prbi_ros.nodes.tf_message import tf_message

    rng, compared, refused = np.random.default_rng(0), 0, 0
    for _ in range(30):
        real, ours = tf2.BufferCore(), Edges()
        for child in range(1, 8):
            static, parent = bool(rng.random() < 0.4), rng.integers(child)
            for time_ms in rng.choice(range(1000, 2000), 12, replace=False).tolist():
                parent = rng.integers(child) if rng.random() < 0.05 else parent
                edge = TransformStamped(child_frame_id=f"{'/' * (child % 2)}f{child}")
                edge.header.frame_id = f"f{parent}"
                edge.header.stamp = Time(nanoseconds=time_ms * MS).to_msg()
                t, q = edge.transform.translation, edge.transform.rotation
                t.x, t.y, t.z = rng.normal(0, 20, 3)
                q.x, q.y, q.z, q.w = (v := rng.normal(size=4)) / np.linalg.norm(v)
                (real.set_transform_static if static else real.set_transform)(edge, "test")
                ours.add(tf_message()(transforms=[edge]), static)
        for _ in range(40):
            target, source = (f"f{i}" for i in rng.choice(9, 2, replace=False))
            arguments = target, source, int(rng.integers(900, 2100)) * MS
            try:
                found = real.lookup_transform_core(target, source, Time(nanoseconds=arguments[2]))
            except tf2.TransformException:
                refused += bool(cause(TransformTree([ours]).lookup, *arguments))
                continue
            t, q = found.transform.translation, found.transform.rotation
            expected = pose_from_quaternion((t.x, t.y, t.z), (q.x, q.y, q.z, q.w))
            assert_allclose(TransformTree([ours]).lookup(*arguments), expected, atol=1e-6)
            compared += 1
    assert compared > 400 and refused > 200


def test_a_lookup_interpolates_in_either_direction_and_does_not_extrapolate(edges):
    tree = TransformTree([edges])
    assert_allclose(tree.lookup("odom", "/lidar", 1230 * MS), driving(1230) @ MOUNTING, atol=1e-9)
    assert_allclose(tree.lookup("base_link", "odom", 1230 * MS), invert(driving(1230)), atol=1e-9)
    assert cause(tree.lookup, "odom", "lidar", 2001 * MS) == "sparse"
    assert cause(tree.lookup, "odom", "camera", 1500 * MS) == "unconnected"


def test_motion_is_carried_on_briefly_and_the_map_correction_is_held(edges):
    for time_ms in (950, 2050):
        pose = locator(edges).sweep("lidar", time_ms * MS).pose
        assert_allclose(pose, MAP_FROM_ODOM @ driving(time_ms) @ MOUNTING, rtol=0, atol=1e-6)
    assert cause(locator(edges).sweep, "lidar", 5000 * MS) == "apart"


def test_a_robots_own_namespace_overrides_the_shared_one(edges):
    own = Edges()
    add(own, "base_link", "lidar", np.eye(4))
    assert_allclose(TransformTree([edges, own]).lookup("odom", "lidar", 1500 * MS), driving(1500))


def test_a_jump_back_in_time_forgets_the_motion_but_not_the_mounting(edges):
    add(edges, "odom", "base_link", np.eye(4), 100)
    tree = TransformTree([edges])
    assert_allclose(tree.lookup("odom", "lidar", 100 * MS), MOUNTING, atol=1e-9)
    assert cause(tree.lookup, "odom", "lidar", 1500 * MS) == "apart"


def test_two_robots_that_publish_one_frame_are_not_blended(edges):
    for time_ms in range(1950, 1800, -100):
        add(edges, "odom", "base_link", pose_from_euler(0, 40), time_ms)
    assert cause(locator(edges).sweep, "lidar", 1920 * MS) == "contested"


def test_loops_and_transforms_that_are_no_pose_are_named(edges):
    add(edges, "base_link", "camera", pose_from_euler(np.nan, 0))
    assert (edges.refused, "camera" in edges.refusal) == (1, True)
    add(edges, "lidar", "map", np.eye(4))
    assert cause(locator(edges).sweep, "lidar", 1500 * MS) == "loop"


@pytest.mark.parametrize("frame", ["map", "odom"])
def test_a_cloud_in_a_world_frame_is_moved_to_the_lidar(edges, frame):
    placed = locator(edges).sweep(frame, 1500 * MS)
    true = MAP_FROM_ODOM @ driving(1500) @ MOUNTING
    assert_allclose(placed.pose, true, rtol=0, atol=1e-6)
    origin = (true if frame == "map" else driving(1500) @ MOUNTING)[None, :3, 3]
    assert_allclose(placed.in_lidar(origin), [[0, 0, 0]], atol=1e-5)


@pytest.mark.parametrize(("frame", "winner"), [("map", "/odom"), ("odom", "tf")])
def test_a_pose_topic_that_differs_from_tf_is_reported(edges, frame, winner):
    vehicle, drifted = locator(edges), pose_from_euler(0, 3) @ driving(1500)
    given = MAP_FROM_ODOM @ drifted if frame == "map" else drifted
    vehicle.add_pose(odometry(1500, given, frame))
    placed = vehicle.body(1500 * MS)
    used = MAP_FROM_ODOM @ (driving(1500) if winner == "tf" else drifted)
    assert_allclose(placed.pose, used, rtol=0, atol=1e-6)
    assert "differ by 3.00 m" in placed.doubts[0] and f"{winner} is used" in placed.doubts[0]


def test_tf_fills_in_between_the_poses_of_a_slow_topic(edges):
    vehicle = locator(edges)
    vehicle.add_pose(odometry(1000, MAP_FROM_ODOM @ driving(1000)))
    assert_allclose(vehicle.body(1500 * MS).pose, MAP_FROM_ODOM @ driving(1500), rtol=0, atol=1e-6)


def test_a_lidar_on_a_mast_needs_only_a_static_transform_and_a_car_needs_more():
    edges = Edges()
    add(edges, "map", "mast", MOUNTING)
    add(edges, "base_link", "lidar", MOUNTING)
    assert_allclose(locator(edges).sweep("mast", MS).pose, MOUNTING, atol=1e-9)
    assert cause(locator(edges).sweep, "lidar", MS) == "unplaced"
