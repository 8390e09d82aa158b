import json
import os
import signal
from pathlib import Path

import pytest

from prbi_ros.cli.main import main
from prbi_ros.evaluation.config import FLAGS
from prbi_ros.graph.domain import own_domain

pytest.importorskip("ros2launch", reason="`ros2 launch` is not installed")

REPLAY, EGO = "v2x_sim_replay.launch.py", "ego.launch.py"
CONFIG = Path(__file__).parents[2] / "config"


@pytest.fixture
def launch(start, monkeypatch):
    with own_domain() as domain:
        monkeypatch.setenv("ROS_DOMAIN_ID", domain["ROS_DOMAIN_ID"])
    return lambda *words: start("ros2", "launch", "prbi_ros", *words)


def running(run):
    return run.alive().values()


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


def test_the_arguments_show_their_real_defaults(launch):
    for name, defaults in ((REPLAY, ("prbi", "pgd", "builtin")), (EGO, ("prbi", "mean", "0.0"))):
        run = launch(name, "--show-args")
        assert run.wait() == 0
        assert all(f"(default: '{default}')" in run.stdout for default in defaults)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_vehicles_nodes_end_with_their_launch(launch, number):
    run = launch(EGO, "vehicle_id:=car1", "markers:=true")
    run.until(lambda: sum("lib/prbi_ros/" in c and "setpriv" not in c for c in running(run)) == 3)
    run.process.send_signal(number)
    run.until(lambda: not run.alive())


def test_a_node_that_dies_at_every_start_ends_the_launch(launch, tmp_path, monkeypatch):
    (tmp_path / "torch.py").write_text("raise SystemExit(1)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    run = launch("vehicle.launch.py", "vehicle_id:=car1")
    assert run.wait() == 1
    assert run.output.count("process started") == 3 and "3 times in a row" in run.output


def test_a_profile_for_another_dds_is_named_and_starts_nothing(launch, monkeypatch):
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_fastrtps_cpp")
    run = launch(EGO, "vehicle_id:=car1", f"dds_profile:={CONFIG / 'cyclonedds.xml'}")
    assert run.wait() == 1
    assert "would ignore it" in run.output and "process started" not in run.output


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
