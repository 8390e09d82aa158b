"""The replay launch file under launch_testing, watched by a node as RViz would watch it."""

import json
import os
import tempfile
import time
import unittest
from pathlib import Path

import pytest

from prbi_ros.evaluation.config import RunConfig
from prbi_ros.evaluation.run import evaluate
from prbi_ros.graph.domain import own_domain
from prbi_ros.link import topics

launch_testing = pytest.importorskip("launch_testing", reason="launch_testing is not installed")

FRAMES = 8
PATIENCE_S = 900
SETTINGS = {"seed": 100, "source.vehicles": 3, "source.frames": FRAMES, "attack.start": 2}


@pytest.mark.launch_test
def generate_test_description():
    from ament_index_python.packages import get_package_share_path
    from launch import LaunchDescription
    from launch.actions import IncludeLaunchDescription, SetEnvironmentVariable
    from launch_testing.actions import ReadyToTest

    with own_domain() as domain:
        out = tempfile.TemporaryDirectory()
    arguments = {"seed": 100, "vehicles": 3, "frames": FRAMES, "attack_start": 2, "out": out.name}
    replay = IncludeLaunchDescription(
        str(get_package_share_path("prbi_ros") / "launch" / "v2x_sim_replay.launch.py"),
        launch_arguments=[(name, str(value)) for name, value in arguments.items()],
    )
    variables = [SetEnvironmentVariable(name, value) for name, value in domain.items()]
    return LaunchDescription([*variables, replay, ReadyToTest()]), {"out": out}


class TestWhileRunning(unittest.TestCase):
    def test_every_frame_is_shown_in_the_map_frame(self, proc_info):
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from sensor_msgs.msg import PointCloud2
        from visualization_msgs.msg import MarkerArray

        from prbi_ros.nodes.qos import LOCKSTEP

        context, clouds, markers = rclpy.Context(), [], []
        rclpy.init(args=[], context=context, domain_id=int(os.environ["ROS_DOMAIN_ID"]))
        node = rclpy.create_node("viewer", context=context)
        node.create_subscription(PointCloud2, topics.MERGED_CLOUD, clouds.append, 1)
        node.create_subscription(MarkerArray, topics.MARKERS, markers.append, LOCKSTEP)
        executor = SingleThreadedExecutor(context=context)
        executor.add_node(node)
        deadline = time.monotonic() + PATIENCE_S
        while len(markers) < FRAMES and time.monotonic() < deadline:
            executor.spin_once(timeout_sec=0.1)
        node.destroy_node()
        context.shutdown()
        assert len(markers) == FRAMES
        assert {marker.header.frame_id for array in markers for marker in array.markers} == {"map"}
        assert clouds[-1].header.frame_id == "map" and clouds[-1].width > 10_000
        proc_info.assertWaitForShutdown(process="replay", timeout=PATIENCE_S)


@launch_testing.post_shutdown_test()
class TestAfterwards(unittest.TestCase):
    def test_every_node_ends_cleanly(self, proc_info):
        assert [event.returncode for event in proc_info] == [0] * 8

    def test_the_result_is_that_of_the_evaluation(self, out):
        summary = json.loads((Path(out.name) / "summary.json").read_text())
        expected = evaluate(RunConfig().updated(SETTINGS))
        assert summary["attackers"] and summary["excluded"] == expected["excluded"]
        assert summary["ap50"] == pytest.approx(expected["ap50"], abs=1e-4)
