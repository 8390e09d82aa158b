import json
import os
import signal

import pytest
from mcap.reader import SeekingReader
from PIL import Image

from prbi_ros.cli.main import main
from prbi_ros.link import topics
from prbi_ros.sources.bag.storage import Bag
from prbi_ros.sources.bag.writer import BagWriter, Record
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.open import open_source

FRAMES = 10
FLAGS = f"--seed 100 --vehicles 4 --attackers 1 --attack-start 3 --frames {FRAMES}".split()
ENDLESS = ["--vehicles", "1", "--frames", "100000"]


@pytest.fixture(scope="module")
def recorded(demo, tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    run = demo(*FLAGS, "--json", "--out", folder / "out", "--record", folder / "bag")
    run.until_frames_flow()
    run.nodes = run.alive()
    assert run.wait() == 0, run.output
    run.summary, run.out, run.bag = json.loads(run.stdout), folder / "out", folder / "bag"
    return run


@pytest.fixture
def prbi(capsys):
    def prbi(*words):
        code = main([str(word) for word in words])
        printed = capsys.readouterr()
        return code, json.loads(printed.out) if "--json" in words else printed.out + printed.err

    return prbi


def rewritten(path, folder, change):
    """Copy a bag. `change(topic, frame, cdr)` returns the bytes to keep, or None."""
    bag, writer = Bag(path), BagWriter(folder)
    for topic, time_ns, cdr in bag.raw(bag.topics):
        if cdr := change(topic, (time_ns - 10**9) // 10**8, cdr):
            writer.write(time_ns, [Record(topic, bag.topics[topic], cdr)])
    writer.close()
    return folder


def assert_same_result(summary, expected):
    # The processes decode the same groups in other batches, which can change the last bits.
    def roughly(value):
        if isinstance(value, dict):
            return {key: roughly(inner) for key, inner in value.items()}
        return pytest.approx(value, abs=1e-4) if isinstance(value, float) else value

    assert summary == roughly(expected)


def test_each_node_is_a_process_and_none_is_left(recorded):
    commands = "".join(recorded.nodes.values())
    assert commands.count("prbi_ros.nodes.vehicle.encoder ") == 4
    for name in ("replay", "attacker", "fusion", "scorer", "visualizer", "recorder"):
        assert commands.count(f".{name} import main") == 1
    assert not recorded.alive()


def test_the_attack_does_damage_and_the_attacker_is_named(recorded):
    summary = recorded.summary
    assert summary["frames"] == FRAMES
    assert len(summary["attackers"]) == 1 and summary["excluded"] == summary["attackers"]
    assert summary["ap50"]["defended"] > summary["ap50"]["attacked"] + 0.2


def test_the_demo_gives_what_the_evaluation_gives(recorded, prbi):
    assert_same_result(recorded.summary, prbi("evaluate", *FLAGS, "--json")[1])


def test_the_results_are_written_and_progress_is_shown(recorded):
    assert json.loads((recorded.out / "summary.json").read_text()) == recorded.summary
    with Image.open(recorded.out / "animation.gif") as animation:
        assert animation.n_frames == FRAMES
    assert f"frame {FRAMES} of {FRAMES}" in recorded.output


def test_each_frame_of_markers_is_in_the_map_and_replaces_the_last(recorded):
    frames = [array.markers for array in Bag(recorded.bag).messages(topics.MARKERS)]
    assert len(frames) == FRAMES
    for clear, *markers in frames:
        assert clear.action == clear.DELETEALL
        assert {marker.header.frame_id for marker in (clear, *markers)} == {"map"}
        assert len({(marker.ns, marker.id) for marker in markers}) == len(markers)
        assert all(marker.lifetime.sec > 0 for marker in markers)
    assert {"labels", "undefended", "defended"} < {marker.ns for marker in markers}
    named = [m.text.split() for m in markers if m.ns == "names" and "excluded" in m.text]
    assert named == [[*recorded.summary["attackers"], "excluded"]]


def test_the_bag_has_all_that_the_prepared_view_needs(recorded):
    bag = Bag(recorded.bag)
    assert len(list(bag.messages(topics.objects("vehicle_0")))) == FRAMES
    clouds = list(bag.messages(topics.MERGED_CLOUD))
    assert len(clouds) == FRAMES and all(cloud.width > 10_000 for cloud in clouds)
    *_, tf = bag.messages(topics.TF)
    *_, odometry = bag.messages(topics.pose("vehicle_0"))
    (camera,) = (edge for edge in tf.transforms if edge.child_frame_id == topics.FOLLOWED_FRAME)
    assert camera.transform.translation.x == pytest.approx(odometry.pose.pose.position.x)


def test_a_replay_of_recorded_features_shows_the_same_cloud(recorded, demo, tmp_path):
    flags = ["--source", recorded.bag, "--attack", "none", "--frames", 2]
    run = demo(*flags, "--record", tmp_path / "again")
    assert run.wait() == 0, run.output
    first, again = (
        next(Bag(bag).messages(topics.MERGED_CLOUD)) for bag in (recorded.bag, tmp_path / "again")
    )
    assert again.width == pytest.approx(first.width, rel=0.001)


def test_the_recorded_features_replay_to_the_same_verdicts_and_boxes(recorded, prbi):
    assert prbi("check", recorded.bag, "--tolerance", 1e-4) == (
        0,
        f"{FRAMES} frames have the recorded detections and verdicts\n",
    )
    _, summary = prbi("evaluate", "--source", recorded.bag, "--attack", "none", "--json")
    assert summary["excluded"] == recorded.summary["attackers"]


def test_the_recorded_clouds_repeat_the_whole_run(recorded, prbi):
    source = ["--source", recorded.bag, "--set", "source.bag.input=clouds"]
    assert_same_result(prbi("evaluate", *FLAGS, *source, "--json")[1], recorded.summary)


def test_the_check_fails_under_another_defense(recorded, prbi):
    code, report = prbi("check", recorded.bag, "--defense", "none", "--json")
    assert code == 1 and report["differing_frames"] >= FRAMES - 3
    assert any("recorded as excluded" in found["what"] for found in report["differences"])


def test_the_check_names_a_frame_with_one_moved_box(recorded, prbi, tmp_path):
    from rclpy.serialization import deserialize_message, serialize_message

    from prbi_ros.msg import DetectionArray

    def move(topic, frame, cdr):
        if (topic, frame) != (topics.detections("vehicle_0"), 2):
            return cdr
        message = deserialize_message(cdr, DetectionArray)
        message.detections[0].center.x += 0.05
        return serialize_message(message)

    code, text = prbi("check", rewritten(recorded.bag, tmp_path / "bag", move), "--frames", 4)
    assert code == 1
    assert text.startswith("frame 2: 1 of ") and "by up to 0.05\n1 of 4 frames differ" in text


def test_the_check_refuses_a_bag_with_nothing_to_compare(recorded, prbi, tmp_path):
    bag = rewritten(recorded.bag, tmp_path / "bag", lambda t, _, cdr: "fusion" not in t and cdr)
    code, text = prbi("check", bag)
    assert code == 2 and "has no output of vehicle_0" in text


def test_the_check_takes_the_defense_from_a_bag_but_never_a_model(recorded, prbi, tmp_path):
    from rclpy.serialization import serialize_message
    from std_msgs.msg import String

    settings = {"model.path": "absent_module:factory", "defense.name": "none"}
    notes = {"format_version": 1, "vehicles": [], "attackers": [], "settings": settings}
    noted = serialize_message(String(data=json.dumps(notes)))
    changed = {topics.SETTINGS: noted, topics.objects("vehicle_0"): None}  # it names a defense too
    bag = rewritten(recorded.bag, tmp_path / "bag", lambda t, _, cdr: changed.get(t, cdr))
    assert prbi("check", bag)[0] == 1


def test_the_bag_defines_each_message_as_ros_does(recorded):
    from rclpy.serialization import deserialize_message

    from prbi_ros.msg import BevFeature

    bag, topic = Bag(recorded.bag), "/vehicle_1/bev_features"
    for _, _, cdr in bag.raw([topic]):
        ours, theirs = bag.decode(topic, cdr), deserialize_message(cdr, BevFeature)
        assert bytes(ours.payload) == bytes(theirs.payload) and len(cdr) <= 20_000
    assert all(next(bag.messages(topic)) for topic in bag.topics)
    edges = next(bag.messages("/tf")).transforms
    assert edges[1].child_frame_id == next(bag.messages("/vehicle_1/points")).header.frame_id


def test_a_bag_with_gaps_mixed_inputs_and_no_labels_runs(recorded, demo, prbi, tmp_path):
    def thin(topic, frame, cdr):
        lost = {"/vehicle_1/points": (0, 4), "/vehicle_2/bev_features": (2, 3)}.get(topic, ())
        unused = topic in (topics.LABELS, "/vehicle_0/points", "/vehicle_2/points")
        return None if unused or frame in lost or "vehicle_3" in topic else cdr

    bag = rewritten(recorded.bag, tmp_path / "bag", thin)
    flags = ["--source", bag, "--set", "source.bag.input=clouds", "--frames", 6, "--attack", "none"]
    run = demo(*flags, "--json", "--record", tmp_path / "again")
    assert run.wait() == 0, run.output
    summary = json.loads(run.stdout)
    assert summary["ap50"]["defended"] is None
    assert summary == prbi("evaluate", *flags, "--json")[1]
    reports = Bag(tmp_path / "again").messages(topics.trust("vehicle_0"))
    assert [len(report.status.received) for report in reports] == [2, 3, 2, 2, 2, 3]


def test_an_ego_that_claims_a_false_pose_does_not_move_the_output(demo, prbi, tmp_path):
    flags = ["--seed", 100, "--attack", "pose", "--attack-start", 1, "--frames", 3, "--json"]
    run = demo(*flags, "--record", tmp_path / "bag")
    assert run.wait() == 0, run.output
    summary, bag = json.loads(run.stdout), Bag(tmp_path / "bag")
    assert "vehicle_0" in summary["attackers"]
    assert_same_result(summary, prbi("evaluate", *flags)[1])
    *_, output = bag.messages(topics.detections("vehicle_0"))
    *_, odometry = bag.messages(topics.pose("vehicle_0"))
    *_, features = bag.messages(topics.features_topic("vehicle_0"))
    placed, localised, claimed = output.status.ego_pose, odometry.pose.pose, features.pose
    assert vars(placed.position) == vars(localised.position) != vars(claimed.position)


def test_a_single_vehicle_runs_and_prints_a_table(demo):
    run = demo("--vehicles", 1, "--frames", 2)
    assert run.wait() == 0, run.output
    assert "AP@0.5" in run.stdout and "animation.gif" in run.stdout


def test_ctrl_c_leaves_no_process_and_a_whole_bag(demo, prbi, tmp_path):
    run = demo(*ENDLESS, "--record", tmp_path / "bag")
    run.until_frames_flow()
    os.killpg(run.process.pid, signal.SIGINT)
    assert run.wait() == 130
    assert not run.alive() and "Traceback" not in run.output
    assert prbi("check", tmp_path / "bag")[0] == 0
    with (tmp_path / "bag" / "bag_0.mcap").open("rb") as stream:
        assert SeekingReader(stream).get_summary().chunk_indexes


def test_a_crashed_node_is_named_and_ends_the_rest(demo, tmp_path):
    run = demo(*ENDLESS, "--record", tmp_path / "bag")
    run.until_frames_flow()
    (recorder,) = (pid for pid, command in run.alive().items() if "replay.recorder" in command)
    os.kill(recorder, signal.SIGKILL)
    assert run.wait() == 2
    assert "the recorder node ended before the last frame (Killed)" in run.output
    assert not run.alive()
    assert len(open_source(SourceConfig(path=str(tmp_path / "bag")))) >= 1


def test_the_nodes_do_not_outlive_a_killed_demo(demo):
    run = demo(*ENDLESS)
    run.until(lambda: any("vehicle.encoder" in command for command in run.alive().values()))
    run.process.kill()
    run.until(lambda: not run.alive())
    assert run.wait() == -signal.SIGKILL


def test_a_missing_model_is_reported_once_before_any_node_starts(demo):
    run = demo("--model", "absent.safetensors")
    assert run.wait() == 2
    assert run.output == "prbi: error: the model absent.safetensors does not exist\n"
