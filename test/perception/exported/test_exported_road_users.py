"""The detector of all road users, exported and run on ONNX Runtime."""

import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from prbi_ros import FeatureScene, ModelConfig, load_model
from prbi_ros.cli.main import main
from prbi_ros.errors import PacketError
from prbi_ros.geometry.matching import jaccard
from prbi_ros.perception.codec import pack
from prbi_ros.sources.builtin.source import BuiltinSource

EGO = "vehicle_0"


@pytest.fixture(scope="module")
def folder(onnx_extra, tmp_path_factory):
    out = tmp_path_factory.mktemp("road_users")
    flags = ["--model", "road-users-1", "--fusion", "mean", "--out", str(out)]
    assert main(["export-model", *flags]) == 0
    return out


@pytest.fixture(scope="module")
def model(folder):
    return load_model(ModelConfig(path=str(folder)))


def test_it_gives_torchs_boxes_and_range(folder, model, road_users):
    sweeps, found = BuiltinSource(100, vehicles=2, scene="town").frame(0).sweeps, []
    for each in (model, road_users):
        packets = {
            v: pack(each.message(s.points, s.map_from_lidar), each.spec, v, 0, 0)
            for v, s in sweeps.items()
        }
        found.append(FeatureScene.received(each, packets, EGO, 64).detect([{EGO}, set(sweeps)]))
    for ours, theirs in zip(*found, strict=True):
        assert len(theirs) > 20 and jaccard(ours, theirs, 0.9) > 0.97
    assert model.spec == road_users.spec and ModelConfig(path=str(folder)).range_m == 64
    assert model.covers_strictly and road_users.covers_strictly


def test_an_empty_cloud_gives_no_boxes(model):
    features = {EGO: model.message(np.empty((0, 3)), np.eye(4))}
    assert not len(FeatureScene(model, features, EGO, 64).detect([{EGO}])[0])


def test_a_peer_of_the_first_release_needs_the_graphs_of_cars(
    folder, model, cars_model, encoded_scene, tmp_path
):
    listless = replace(cars_model.unpacked(encoded_scene[0][1][EGO]), listed=None)
    packet = pack(listless, cars_model.spec, EGO, 0, 0)
    assert len(model.unpacked(packet).listed) > 2
    bare = shutil.copytree(folder, tmp_path / "bare", ignore=shutil.ignore_patterns("cars-1"))
    with pytest.raises(PacketError, match="cars-1 without a list needs its graphs"):
        load_model(ModelConfig(path=str(bare))).unpacked(packet)


def test_it_loads_no_torch(folder):
    program = f"""
import sys, prbi_ros as p
model = p.load_model(p.ModelConfig(path={str(folder)!r}))
sweep = p.open_source(p.SourceConfig(frames=1, vehicles=1)).frame(0).sweeps[{EGO!r}]
print(len(model.message(sweep.points, sweep.map_from_lidar).listed) > 2, "torch" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "True False\n"
