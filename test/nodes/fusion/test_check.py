"""`prbi check` on what a live node heard and said."""

import json
from dataclasses import replace

import numpy as np
import pytest
from rclpy import Parameter
from rclpy.serialization import serialize_message
from std_srvs.srv import Trigger

from prbi_ros.cli.main import main
from prbi_ros.geometry.poses import pose_from_euler
from prbi_ros.link import topics
from prbi_ros.link.messages import stamp_of, type_name
from prbi_ros.link.state_file import write_verdicts
from prbi_ros.nodes import convert
from prbi_ros.sources.bag.writer import BagWriter, Record


def play(ego, drive, frames, between=lambda index: None):
    """The peers are late by up to three frames and lose messages, and `near` turns liar."""
    heard, rng = [], np.random.default_rng(3)
    for index in frames:
        between(index)
        ego.frame(index, [])
        for delay, v in reversed(list(enumerate(drive.ids))):
            if index >= delay and (v == "ego" or rng.random() > 0.2):
                packet = drive.packet(v, index - delay, lying=v == "near" and index > 6)
                heard.append((index, topics.features_topic(v), convert.feature_message(packet)))
                ego.send(v, heard[-1][2])
    ego.ros.until(lambda: len(ego.objects) == len(frames))
    said = {
        topics.detections: ego.detections,
        topics.trust: ego.reports,
        topics.objects: ego.objects,
    }
    for topic, messages in said.items():
        heard += [(index, topic("ego"), m) for index, m in zip(frames, messages, strict=True)]
    return heard


def check(capsys, folder, heard, *flags):
    writer = BagWriter(folder)
    for index, topic, message in sorted(heard, key=lambda entry: entry[0]):
        record = Record(topic, type_name(type(message)), serialize_message(message))
        writer.write(10**12 + index * 10**8, [record])
    writer.close()
    code = main(["check", str(folder), "--json", "--tolerance", "1e-4", *flags])
    return code, json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("name", ["prbi", "robosac"])
def test_a_vehicles_recording_replays_exactly(drive, start_ego, tmp_path, capsys, name):
    params = {"timing.deadline_ms": None, "model.range_m": 28.0, "defense.name": name}
    ego = start_ego(params | {"timing.max_skew_ms": 350.0})
    seed = capsys.readouterr().err.rpartition("--seed`: ")[2].split()[0]
    heard = play(ego, drive, range(10))
    code, report = check(capsys, tmp_path / "bag", heard, "--seed", seed)
    assert (code, report["frames"], report["differences"]) == (0, 10, [])
    assert report["compared"] == ["detections", "verdicts", "statuses"]
    assert any(len(m.status.received) == 4 and m.detections for m in ego.detections)


def test_restored_verdicts_new_thresholds_resets_and_the_output_frame_are_repeated(
    ros, drive, start_ego, own_defense, tmp_path, capsys
):
    write_verdicts(file := tmp_path / "verdicts.json", {"far": 0.0})
    ego = start_ego(own_defense | {"state_file": str(file)})
    pose = ego.node._intake._pose
    pose.placed = lambda frame: replace(frame, output_from_map=pose_from_euler(5, 9, yaw=2.0))

    def between(index):
        if index == 4:
            ros.call(Trigger, "/ego/fusion/reset")
        if index == 6:
            ego.node.set_parameters([Parameter("defense.prbi.threshold", value=0.0)])

    heard = play(ego, drive, range(7), between)
    assert ["far" in ego.detections[i].status.fused for i in (3, 5, 6)] == [False, True, False]
    own = "--defense", own_defense["defense.name"]
    assert check(capsys, tmp_path / "whole", heard, *own)[0] == 0

    code, report = check(capsys, tmp_path / "unnamed", heard)
    assert code == 1 and "recorded with the defense" in report["notes"][0]

    late = [e for e in heard if "output" not in e[1] or stamp_of(e[2]) > drive.stamp_ns(1)]
    code, report = check(capsys, tmp_path / "late", late, *own)
    assert code == 1 and any("lacks 2 of the frames" in note for note in report["notes"])

    for message in ego.objects:
        message.provenance.defense_version = "0123"
    assert check(capsys, tmp_path / "same answers", heard, *own)[0] == 0
    ego.detections[2].detections.pop()
    code, report = check(capsys, tmp_path / "other answers", heard, *own)
    assert code == 1 and "another version of the defense ('0123'" in report["notes"][0]
