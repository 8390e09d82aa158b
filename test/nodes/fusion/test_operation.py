"""Running the node: time, parameters that change, restarts and the lifecycle."""

import json
import time
from pathlib import Path

import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import SetParameters
from rclpy import Parameter
from std_srvs.srv import Trigger

from prbi_ros.errors import PrbiError
from prbi_ros.link.messages import offsets_of, stamp_of
from prbi_ros.msg import VehicleTrust
from prbi_ros.nodes import convert
from prbi_ros.nodes.vehicle import fusion_health
from prbi_ros.nodes.vehicle.fusion import FusionNode

MS = 1_000_000


def excluded_now(ego):
    return [v.vehicle_id for v in ego.reports[-1].vehicles if v.verdict == VehicleTrust.EXCLUDED]


def set_parameter(ros, key, value):
    parameters = [Parameter(key, value=value).to_parameter_msg()]
    return ros.call(SetParameters, "/ego/fusion/set_parameters", parameters=parameters).results[0]


def stop(ros, ego):
    ros.executor.remove_node(ego.node)
    ego.node.destroy_node()


def test_the_ego_does_not_wait_and_the_defense_learns_each_peers_age(ros, start_ego, own_defense):
    ego = start_ego(own_defense)
    ego.frame(0, ["near", "ego"])
    ego.frame(3, ["far", "ego"])
    ego.frame(6, ["ego"])
    assert ego.received() == ["ego near", "ego far near", "ego far"]
    ages = {v: offset.age_s for v, offset in offsets_of(ego.objects[1]).items()}
    assert ages == pytest.approx({"ego": 0, "far": 0, "near": 0.3})


@pytest.mark.parametrize("lie_ms", [300, 3000])
def test_an_excluded_ego_gains_nothing_by_its_stamps(ros, drive, start_ego, own_defense, lie_ms):
    ego = start_ego(own_defense)
    ego.frame(0, lying=["ego"])
    for index in range(1, 6):
        ego.frame(index, drive.ids[1:])
        lie = drive.packet("ego", index, stamp_ns=drive.stamp_ns(index) + lie_ms * MS)
        ego.send("ego", convert.feature_message(lie))
    assert list(map(stamp_of, ego.detections[-4:])) == [drive.stamp_ns(i) for i in range(2, 6)]
    assert all(m.status.fused == ["far", "last", "near"] and m.detections for m in ego.detections)
    status, values = ros.health("/ego/fusion")
    assert values["resets"] == "0" and "the ego's features are stamped +" in status.message
    ego.frame(6)
    ego.frame(7)
    assert excluded_now(ego) == ["ego"]


def test_verdicts_outlast_a_jump_in_time(start_ego, own_defense):
    ego = start_ego(own_defense)
    ego.frame(9, lying=["near"])
    ego.frame(0)
    assert excluded_now(ego) == ["near"] and len(ego.reports) == 2


def test_the_latency_counts_from_the_sweep_and_includes_the_wait(ros, drive, start_ego):
    ego = start_ego({"timing.deadline_ms": 250.0})
    ego.frame(0, ["ego"])
    ego.set_clock(drive.stamp_ns(0) + 280 * MS)
    assert float(ros.health("/ego/fusion")[1]["latency_p99_ms"]) >= 280


def test_the_seed_is_secret_and_new_at_each_start(ros, drive, start_ego, own_defense, submit):
    seeds = set()
    for _ in range(2):
        ego = start_ego(own_defense | {"limits.max_service_share": 1.0})
        ego.frame(0)
        seeds.add(ros.until(lambda ego=ego: ego.reports)[0].vehicles[0].reason)
        seeds.add(f"seed {ego.node.get_parameter('seed').value}")
        seeds.add(submit([drive.packet("ego", 0)]).trust.vehicles[0].reason)
        stop(ros, ego)
    assert len(seeds - {"seed 0"}) == 2


def test_thresholds_and_vehicles_change_at_run_time(ros, start_ego, own_defense):
    ego = start_ego(own_defense)
    ego.frame(0, lying=["near"])
    assert set_parameter(ros, "vehicles", ["near", "far"]).successful
    ego.frame(1)
    assert (ego.received()[-1], excluded_now(ego)) == ("ego far near", ["near"])
    assert set_parameter(ros, "vehicles", [""]).successful
    assert set_parameter(ros, "defense.prbi.threshold", 0.0).successful
    ros.until(lambda: "last" in ego.node._intake.fleet.senders)
    ros.until(ego.senders["last"].get_subscription_count)
    ego.frame(2)
    assert excluded_now(ego) == ["ego", "far", "last", "near"]


def test_a_change_that_cannot_be_made_is_refused_with_the_reason(ros):
    node = ros.start(FusionNode)
    for key, value, reason in [
        ("vehicles", ["car 2"], "no vehicle id"),
        ("timing.deadline_ms", -1.0, "range"),
        ("timing.deadline_ms", float("nan"), "timing.deadline_ms"),
        ("model.range_m", 50.0, "read-only"),
        ("defense.name", "none", "read-only"),
    ]:
        before, result = node.get_parameter(key).value, set_parameter(ros, key, value)
        assert not result.successful and reason in result.reason
        assert node.get_parameter(key).value == before
    assert "restart" in node.describe_parameter("model.range_m").description


def test_verdicts_outlast_a_restart_but_not_a_reset(ros, start_ego, own_defense, tmp_path):
    file = tmp_path / "state" / "verdicts.json"
    first = start_ego(own_defense | {"state_file": str(file)})
    first.frame(0, lying=["near"])
    saved = {"format_version": 1, "benign_probabilities": {"near": 0}}
    assert json.loads(file.read_text()) == saved  # at once, since a crash gives no warning
    stop(ros, first)
    second = start_ego(own_defense | {"state_file": str(file)})
    second.frame(1)
    ros.until(lambda: second.reports)
    assert excluded_now(second) == ["near"]
    ros.call(Trigger, "/ego/fusion/reset")
    assert json.loads(file.read_text())["benign_probabilities"] == {}


def test_a_damaged_state_file_stops_start_up_and_is_left_alone(ros, tmp_path):
    (file := tmp_path / "verdicts.json").write_text('{"format_version": 1, "benign')
    with pytest.raises(PrbiError, match=f"state_file: {file} is damaged"):
        ros.start(FusionNode, params={"state_file": str(file)})
    assert file.read_text().endswith("benign")


def test_a_lifecycle_manager_pauses_and_resumes_the_output(ros, start_ego, own_defense):
    def change(transition):
        request = {"transition": Transition(id=getattr(Transition, f"TRANSITION_{transition}"))}
        return ros.call(ChangeState, "/ego/fusion/change_state", **request).success

    ego = start_ego(own_defense | {"autostart": False})
    assert ros.call(GetState, "/ego/fusion/get_state").current_state.label == "unconfigured"
    assert not change("ACTIVATE") and change("CONFIGURE") and change("ACTIVATE")
    ego.frame(0, lying=["near"])
    assert change("DEACTIVATE")
    ego.frame(1)
    _, values = ros.health("/ego/fusion")
    assert (values["mode"], values["dropped.inactive"]) == ("inactive", "4")
    assert change("ACTIVATE")
    ego.frame(2)
    assert len(ego.detections) == 2 and excluded_now(ego) == ["near"]


def test_the_service_gives_way_to_live_frames(ros, drive, start_ego, submit, monkeypatch):
    monkeypatch.setattr(fusion_health, "SILENCE_S", 1e9)
    ego, packets = start_ego({"limits.max_service_share": 1e-9}), [drive.packet("ego", 0)]
    assert submit(packets).success and submit(packets).success
    ego.frame(0)
    answer = submit(packets)
    assert not answer.success and "limits.max_service_share" in answer.message
    assert ros.health("/ego/fusion")[1]["refused_calls"] == "1"


LAUNCHER = """
import signal, subprocess, sys
signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the tests themselves may run under nohup
node = "import rclpy; from prbi_ros.nodes.running import run_node; " \\
    "run_node(lambda: print('up', flush=True) or rclpy.create_node('child'))"
child = subprocess.Popen([sys.executable, "-c", node], stdout=subprocess.PIPE)
child.stdout.readline()
print(child.pid, flush=True)
child.wait()
"""


def test_a_node_ends_when_its_launcher_is_killed(ros):
    launcher = ros.spawn_python(LAUNCHER, stdout=-1)
    status = Path(f"/proc/{int(launcher.stdout.readline())}/status")

    def is_running():
        try:
            return "zombie" not in status.read_text()
        except OSError:
            return False

    time.sleep(0.5)
    assert is_running()
    launcher.kill()
    ros.until(lambda: not is_running())
