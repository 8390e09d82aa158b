import json
import os
import signal

import pytest

from prbi_ros.cli.main import main
from prbi_ros.evaluation.config import FLAGS
from prbi_ros.graph.domain import own_domain

pytest.importorskip("ros2launch", reason="`ros2 launch` is not installed")

REPLAY = "v2x_sim_replay.launch.py"


@pytest.fixture
def launch(start, monkeypatch):
    with own_domain() as domain:
        monkeypatch.setenv("ROS_DOMAIN_ID", domain["ROS_DOMAIN_ID"])
    return lambda *words: start("ros2", "launch", "prbi_ros", *words)


def summary_of(run):
    assert run.wait() == 0, run.output
    assert not run.alive()
    return json.loads(next(line for line in run.stdout.splitlines() if line.startswith("{")))


def test_an_exported_v2x_sim_folder_runs_and_its_recording_replays(launch, tmp_path):
    sample, bag = tmp_path / "V2X-Sim sample", tmp_path / "bag"
    assert main(["export", "--out", str(sample), "--frames", "5", "--vehicles", "3"]) == 0
    attack = ["attackers:=1", "attack_start:=2"]
    first = summary_of(launch(REPLAY, f"source:={sample}", *attack, f"record:={bag}", "json:=true"))
    assert first["frames"] == 5 and first["ap50"]["clean"] > first["ap50"]["attacked"]
    again = summary_of(launch("bag_replay.launch.py", f"bag:={bag}", "json:=true"))
    assert again["attackers"] == []
    assert (again["excluded"], again["decodes"]) == (first["excluded"], first["decodes"])


def test_every_flag_is_an_argument(launch):
    run = launch(REPLAY, "--show-args")
    assert run.wait() == 0
    assert all(f"'{name}':" in run.stdout for name in (*FLAGS, "out", "json", "record", "rviz"))


def test_a_bad_argument_is_named_and_starts_nothing(launch):
    run = launch(REPLAY, "frames:=many")
    assert run.wait() == 1
    assert "frames: expected int, got 'many'" in run.output and "process started" not in run.output


def test_a_crashed_node_fails_the_launch(launch):
    run = launch(REPLAY, "vehicles:=1", "frames:=100000")
    run.until_frames_flow()
    (fusion,) = (pid for pid, command in run.alive().items() if "prbi_ros/fusion" in command)
    os.kill(fusion, signal.SIGKILL)
    assert run.wait() == 1
    assert "the fusion node of vehicle_0 ended before the last frame" in run.output
    run.until(lambda: not run.alive())
