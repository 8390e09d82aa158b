"""The nodes as separate processes, on the wall clock."""

import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from rcl_interfaces.srv import GetParameters
from visualization_msgs.msg import MarkerArray

from prbi_ros.cli.main import main
from prbi_ros.link.messages import stamp_of
from prbi_ros.msg import DetectionArray
from prbi_ros.nodes.running import BAD_INPUT
from prbi_ros.nodes.vehicle.encoder import EncoderNode

CONFIG = Path(__file__).parents[2] / "config"
needs_launch = pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 launch is not installed")


SENSORS = """
import time, numpy as np, rclpy
from nav_msgs.msg import Odometry
from prbi_ros.nodes import compat, convert
rclpy.init()
node, saved, sensors = rclpy.create_node("sensors"), np.load({path!r}), []
for v in ("near", "ego"):
    pose = Odometry()
    pose.pose.pose = convert.pose_message(saved[v + "_pose"])
    cloud = compat.create_cloud_xyz32(pose.header, saved[v])
    for name, message in (("odom", pose), ("points", cloud)):
        sensors.append((node.create_publisher(type(message), f"/{{v}}/{{name}}", 5), message))
while rclpy.ok():
    header = convert.header(time.time_ns())
    for publisher, message in sensors:
        message.header = header
        publisher.publish(message)
    time.sleep(0.2)
"""


class Street:
    """The sensors of two parked vehicles, at 5 Hz, which a busy machine can follow."""

    def __init__(self, ros, drive, folder):
        self.ros = ros
        self.detections = ros.listen(DetectionArray, "/ego/fusion/output/detections")
        path, sweeps = str(folder / "sweeps.npz"), drive.frames[0]
        poses = {f"{v}_pose": sweep.map_from_lidar for v, sweep in sweeps.items()}
        np.savez(path, **poses, **{v: sweep.points[::3] for v, sweep in sweeps.items()})
        # A reader that is killed can leave the default shared memory segment too full for clouds.
        profile = {"FASTRTPS_DEFAULT_PROFILES_FILE": str(CONFIG / "lidar.xml")}
        ros.spawn_python(SENSORS.format(path=path), env=profile)

    def until_received(self, *ids):
        """Return the first detections from now on that were made of just these vehicles."""
        since_ns = time.time_ns()

        def found():
            new = [m for m in self.detections if stamp_of(m) > since_ns]
            return [message for message in new if message.status.received == list(ids)]

        return self.ros.until(found)[0]


def test_on_onnx_no_node_loads_torch_and_each_stays_under_200_mb(ros, drive, onnx_extra, tmp_path):
    exported = tmp_path / "graphs"
    assert main(["export-model", "--fusion", "mean", "--out", str(exported)]) == 0
    street = Street(ros, drive, tmp_path)
    sensors = "-r", "~/input/pointcloud:=points", "-r", "~/input/pose:=odom"
    model = "-p", f"model.path:={exported}"
    ros.start(EncoderNode, "near", remappings=sensors)  # this peer runs on torch
    nodes = [
        ros.spawn_node("encoder", "ego", *sensors, *model),
        ros.spawn_node("fusion", "ego", *model, "-p", "timing.deadline_ms:=500"),
        ros.spawn_node("markers", "ego", *sensors),
    ]
    drawn = ros.listen(MarkerArray, "/ego/markers/output/markers")
    ros.until(lambda: drawn and len(street.until_received("ego", "near").detections) > 2)
    for node in nodes:
        assert "libtorch" not in Path(f"/proc/{node.pid}/maps").read_text()
        peak_kib = Path(f"/proc/{node.pid}/status").read_text().partition("VmHWM:")[2].split()[0]
        assert int(peak_kib) * 1024 < 200e6


def test_any_node_can_be_killed_and_restarted(ros, drive, tmp_path):
    def encoder(vehicle_id):
        remappings = "-r", "~/input/pointcloud:=points", "-r", "~/input/pose:=odom"
        return ros.spawn_node(
            "encoder", vehicle_id, "--params-file", CONFIG / "vehicle.yaml", *remappings
        )

    def fusion():
        return ros.spawn_node(
            "fusion", "ego", "--params-file", CONFIG / "ego.yaml", "-p", "timing.deadline_ms:=500"
        )

    street, own, peer, fuser = (
        Street(ros, drive, tmp_path),
        encoder("ego"),
        encoder("near"),
        fusion(),
    )
    assert street.until_received("ego", "near").detections
    own.kill()
    assert street.until_received("near").status.ego_missing
    own = encoder("ego")
    street.until_received("ego", "near")
    peer.kill()
    street.until_received("ego")
    fuser.kill()
    fuser.wait()
    peer, fuser = encoder("near"), fusion()
    assert street.until_received("ego", "near").detections
    for process in (own, peer, fuser):
        process.send_signal(signal.SIGINT)
    assert [process.wait() for process in (own, peer, fuser)] == [0, 0, 0]


def test_a_parameter_file_that_is_not_yaml_is_named_and_not_tried_again(ros, tmp_path):
    file = tmp_path / "broken.yaml"
    file.write_text("/**:\n  ros__parameters:\n    max_pose_gap_ms: [60\n")
    node = ros.spawn_node(
        "encoder", "ego", "--params-file", file, stderr=subprocess.PIPE, text=True
    )
    said = node.communicate(timeout=90)[1]
    assert node.returncode == BAD_INPUT
    assert str(file) in said and "Traceback" not in said


def launch(ros, name, **arguments):
    given = [f"{key}:={value}" for key, value in arguments.items()]
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return ros.spawn("ros2", "launch", "prbi_ros", f"{name}.launch.py", *given, **output)


@needs_launch
def test_the_launch_files_need_two_topics_and_restart_a_node_that_died(ros, drive, tmp_path):
    street, topics = Street(ros, drive, tmp_path), {"pointcloud": "points", "pose": "odom"}
    ego = launch(ros, "ego", vehicle_id="ego", vehicles="near,far", defense="none", **topics)
    peer = launch(ros, "vehicle", vehicle_id="near", dds_profile=CONFIG / "radio.xml", **topics)
    try:
        assert street.until_received("ego", "near").detections
        names = ["vehicles", "defense.name"]
        vehicles, defense = ros.call(
            GetParameters, "/ego/fusion/get_parameters", names=names
        ).values
        assert (vehicles.string_array_value, defense.string_value) == (["near", "far"], "none")
        started = next(line for line in peer.stdout if "process started with pid" in line)
        os.kill(int(started.rpartition("[")[2].strip("]\n")), signal.SIGKILL)
        street.until_received("ego")
        street.until_received("ego", "near")
    finally:
        for process in (ego, peer):
            process.send_signal(signal.SIGINT)
    assert (ego.wait(), peer.wait()) == (0, 0)


@needs_launch
def test_a_launch_with_a_bad_parameter_ends_and_names_it(ros):
    process = launch(ros, "ego", vehicle_id="ego", defense="hope")
    assert "defense.name: must be one of" in process.communicate(timeout=90)[0]
    assert process.returncode != 0
