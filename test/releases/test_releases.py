"""The two promises: a release's programs keep working, and what it stored opens whole.

Each folder here holds what one release offered and wrote. Add to them, and never change them.
"""

import hashlib
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

import prbi_ros
from prbi_ros import (
    FeatureScene,
    ModelConfig,
    RunConfig,
    SourceConfig,
    evaluate,
    load_model,
    open_source,
)
from prbi_ros.cli.main import main
from prbi_ros.geometry.boxes import CAR
from prbi_ros.geometry.matching import iou_matrix

HERE = Path(__file__).parent
FIRST, SECOND = HERE / "0.1.0", HERE / "0.2.0"
PARTS = runpy.run_path(str(HERE / "surface.py"))["PARTS"]
RELEASED_WEIGHTS = {
    "dde21f5601725666",
    "7e37d38871dc80cc",
    "85bd320aae984be6",
    "bfcab6f559970283",
    "8eb532f95da2b215",
    "e227d278fcec253e",
    "c1586425532b3cd1",
    "1d10ac3afade969d",
    "4fff7768544a462f",
    "d52728c617b5dafb",
}


def dotted(values, prefix=""):
    for key, value in values.items():
        if isinstance(value, dict):
            yield from dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("file", sorted(HERE.glob("*/surface.txt")), ids=lambda f: f.parent.name)
def test_all_that_a_release_offered_is_still_there(file, part):
    if part == "nodes":
        pytest.importorskip("rclpy", reason="ROS is not sourced; run scripts/test")
    lines = [line.split(" | ", 1) for line in file.read_text().splitlines()]
    promised = {fact for title, fact in lines if title == part}
    assert promised
    assert sorted(promised - set(PARTS[part]())) == []


def test_a_released_bag_opens_whole_and_gives_its_recorded_scores():
    source = open_source(SourceConfig(path=str(FIRST / "bag")))
    assert (source.vehicle_ids, len(source)) == (("vehicle_1", "vehicle_2", "vehicle_3"), 6)
    assert all(len(source.frame(i).sweeps) == 3 and len(source.frame(i).labels) for i in range(6))
    settings = {"source.path": str(FIRST / "bag"), "model.range_m": 24, "attack.name": "none"}
    summary = evaluate(RunConfig().updated(settings))
    assert summary["excluded"] == ["vehicle_2"]
    assert summary["ap50"]["defended"] > 0.85 > summary["ap50"]["attacked"]


def test_the_released_budgeted_messages_give_their_boxes_in_features_and_lists(road_users):
    frame = open_source(SourceConfig(path=str(SECOND / "bag"))).frame(0)
    packets = {v: sweep.packet for v, sweep in frame.sweeps.items()}
    assert {packet.encoding for packet in packets.values()} == {"int8-deflate/3"}
    seen = FeatureScene.received(road_users, packets, "vehicle_1", 64).frame(0)
    lists = [vehicle.boxes for vehicle in seen.vehicles.values()]
    assert len(lists) == 3
    for boxes in [*lists, *seen.detect([set(packets)])]:
        sure = boxes[(boxes.scores > 0.85) & (boxes.classes == CAR)]
        overlaps = iou_matrix(sure, frame.labels)
        assert len(sure) > 2 and np.median(overlaps.max(axis=1)) > 0.75
        heights = frame.labels.values[overlaps.argmax(axis=1), 2]
        assert np.median(np.abs(sure.values[:, 2] - heights)) < 0.15


@pytest.mark.parametrize("release", [FIRST, SECOND], ids=lambda folder: folder.name)
def test_a_released_settings_file_keeps_every_value(tmp_path, release):
    file = release / "settings.yaml"
    assert main(["evaluate", "--config", str(file), "--out", str(tmp_path)]) == 0
    before, after = (
        dict(dotted(yaml.safe_load(path.read_text()))) for path in (file, tmp_path / "config.yaml")
    )
    assert release != FIRST or before["defense.prbi.audit_frames"] == 60
    assert before.items() <= after.items()


def test_weights_that_a_release_trained_load():
    model = load_model(ModelConfig(path=str(FIRST / "trained")))
    sweep = next(iter(open_source(SourceConfig(frames=1, vehicles=1)).frame(0).sweeps.values()))
    assert model.encode(sweep.points, sweep.map_from_lidar).values.std() > 0


def test_training_goes_on_from_a_released_checkpoint(tmp_path):
    shutil.copytree(FIRST / "trained" / "checkpoints", tmp_path / "checkpoints")
    flags = "--frames 2 --steps 4 --fusion-steps 2 --batch 3 --fusion mean"
    assert main(["train", *flags.split(), "--out", str(tmp_path)]) == 0
    resumed, released = (
        load_model(ModelConfig(path=str(p))) for p in (tmp_path, FIRST / "trained")
    )
    assert resumed.spec.model_id == released.spec.model_id


def test_the_released_weights_still_ship():
    files = Path(prbi_ros.__file__).parent.rglob("*.safetensors")
    assert {
        hashlib.sha256(file.read_bytes()).hexdigest()[:16] for file in files
    } >= RELEASED_WEIGHTS
