"""Every release must open the bags of earlier ones. No test of those rests on today's weights
being those that were recorded, or on the defense giving the same answers. `current` pins both."""

import json
from pathlib import Path

import numpy as np

from prbi_ros.cli.main import main
from prbi_ros.defense.base import Verdict
from prbi_ros.evaluation.config import RunConfig
from prbi_ros.evaluation.run import evaluate
from prbi_ros.link import topics
from prbi_ros.link.messages import VERDICTS
from prbi_ros.perception.codec import unpack
from prbi_ros.perception.packet import FeatureSpec
from prbi_ros.sources.bag import BagSource
from prbi_ros.sources.config import SourceConfig

BAG = Path(__file__).parent / "kept" / "v0_1"
FRAMES, ATTACK_START = 6, 3


def test_the_features_decode_and_show_the_recorded_attack():
    source = BagSource(BAG, SourceConfig())
    assert (source.vehicle_ids, len(source)) == (("vehicle_1", "vehicle_2", "vehicle_3"), FRAMES)
    for index in range(FRAMES):
        for vehicle_id, sweep in source.frame(index).sweeps.items():
            packet, grid = sweep.packet, sweep.packet.grid
            spec = FeatureSpec(packet.model_id, packet.channels, grid.cells, grid.cell_m)
            features = unpack(packet, spec)
            rms = np.sqrt(np.mean(features.values[:, features.coverage.mask] ** 2))
            assert (rms > 2) == (vehicle_id in source.notes.attackers and index >= ATTACK_START)


def test_the_clouds_poses_and_labels_agree():
    settings = {"source.path": str(BAG), "source.bag.input": "clouds", "attack.name": "none"}
    summary = evaluate(RunConfig().updated({**settings, "model.range_m": 24}))
    assert summary["frames"] == FRAMES and summary["ap50"]["clean"] > 0.5


def test_the_check_reads_the_recorded_verdicts(capsys):
    flags = ["--set", "source.bag.input=clouds", "--defense", "none", "--json"]
    assert main(["check", str(BAG), *flags]) == 1
    report = json.loads(capsys.readouterr().out)
    assert (report["frames"], report["compared"]) == (FRAMES, ["detections", "verdicts"])
    (attacker,) = BagSource(BAG, SourceConfig()).notes.attackers
    last = [found["what"] for found in report["differences"] if found["frame"] == FRAMES - 1]
    assert any(attacker in what and what.endswith("recorded as excluded") for what in last)
    assert not any("lacks" in found["what"] for found in report["differences"])
    assert "another version of the defense" in report["notes"][0]


def test_features_of_other_weights_are_refused_with_the_way_out(capsys):
    plug_in = Path(__file__).parents[3] / "examples" / "own_model.py"
    assert main(["check", str(BAG), "--model", f"{plug_in}:make_model"]) == 2
    assert "source.bag.input=clouds" in capsys.readouterr().err


def test_the_current_bag_passes_the_check_and_convicts_its_attacker_alone(capsys):
    folder = BAG.with_name("current")
    code, report = main(["check", str(folder), "--json"]), json.loads(capsys.readouterr().out)
    assert (code, report["differences"]) == (0, []), "if that is meant, see kept/record.py"
    assert (report["frames"], report["compared"]) == (
        FRAMES,
        ["detections", "verdicts", "statuses"],
    )
    source = BagSource(folder, SourceConfig())
    excluded = [
        [v.vehicle_id for v in trust.vehicles if VERDICTS[v.verdict] is Verdict.EXCLUDED]
        for trust in source.bag.messages(topics.trust(source.vehicle_ids[0]))
    ]
    assert excluded[:ATTACK_START] == [[]] * ATTACK_START
    assert excluded[-1] == source.notes.attackers == ["vehicle_2"]
