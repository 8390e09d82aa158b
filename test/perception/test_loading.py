import json
from pathlib import Path

import pytest
import torch
from safetensors import safe_open
from safetensors.torch import load_file, save_file

from prbi_ros import ModelConfig, PrbiError, SourceConfig, load_model, open_source
from prbi_ros.geometry.matching import match
from prbi_ros.perception.config import FUSIONS
from prbi_ros.perception.shipped import SHIPPED

MEAN = SHIPPED / "mean.safetensors"
EXAMPLE = Path(__file__).parents[2] / "examples" / "own_model.py"


def metadata_of(path):
    with safe_open(path, "pt") as file:
        return file.metadata()


def test_the_shipped_fusions_share_an_encoder_and_stay_under_15_mb():
    assert len({load_model(ModelConfig(fusion=f)).spec.model_id for f in FUSIONS}) == 1
    assert sum(path.stat().st_size for path in SHIPPED.rglob("*.safetensors")) < 15e6


def test_weights_carry_their_grid_identity_and_recipe(cars_model):
    metadata = metadata_of(MEAN)
    assert metadata["model_id"] == cars_model.spec.model_id
    assert json.loads(metadata["grid"])["cells"] == cars_model.spec.cells
    assert json.loads(metadata["recipe"])["source"] == "builtin"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": "3"}, "format version 3"),
        ({"format": "other"}, "not written by `prbi train`"),
        ({"grid": "{}"}, "is for the grid"),
        ({"fusion": "median"}, "unknown fusion"),
        ({"fusion": "v2vnet"}, "does not fit the network"),
        ({"model_id": "other"}, "does not match its model identity"),
    ],
)
def test_weights_with_wrong_metadata_are_refused(tmp_path, change, message):
    save_file(load_file(MEAN), tmp_path / "w.safetensors", {**metadata_of(MEAN), **change})
    with pytest.raises(PrbiError, match=message):
        load_model(ModelConfig(path=str(tmp_path / "w.safetensors")))


def test_weights_that_are_not_finite_are_refused(tmp_path):
    tensors = load_file(MEAN)
    tensors["decoder.head.bias"] = torch.full_like(tensors["decoder.head.bias"], torch.nan)
    save_file(tensors, tmp_path / "mean.safetensors", metadata_of(MEAN))
    with pytest.raises(PrbiError, match="not finite"):
        load_model(ModelConfig(path=str(tmp_path)))


def test_a_truncated_file_is_named(tmp_path):
    (tmp_path / "cut.safetensors").write_bytes(MEAN.read_bytes()[:50_000])
    with pytest.raises(PrbiError, match=r"cut\.safetensors cannot be read"):
        load_model(ModelConfig(path=str(tmp_path / "cut.safetensors")))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"path": "nowhere.safetensors"}, "nowhere.safetensors does not exist"),
        ({"path": str(MEAN), "fusion": "max"}, "holds mean fusion, not max"),
        ({"path": "labels"}, "only `prbi evaluate`"),
        ({"path": "no_such_module:make"}, "cannot be imported"),
        ({"path": "builtins:repr"}, "not a PerceptionModel"),
        ({"path": str(EXAMPLE)}, "own_model.py:make_model"),
        ({"path": f"{EXAMPLE}:ClusterModel"}, "must take one argument, the ModelConfig"),
        ({"device": "abacus"}, "'abacus' cannot be used"),
        ({"device": "cuda:99"}, "'cuda:99' cannot be used"),
    ],
)
def test_a_model_that_cannot_be_loaded_says_why(settings, message):
    with pytest.raises(PrbiError, match=message):
        load_model(ModelConfig(**settings))


def test_cars_1_names_the_released_weights():
    assert (
        load_model(ModelConfig(path="cars-1", fusion="max")).spec.model_id
        == "prbi-bev-974c6f3ac1cf"
    )


def test_weights_are_told_by_their_content(tmp_path, cars_model):
    path = tmp_path / "weights.pth"
    path.write_bytes(MEAN.read_bytes())
    assert load_model(ModelConfig(path=str(path))).spec == cars_model.spec
    for content, cause in (
        ("version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("\n<!DOCTYPE html><title>Quota exceeded</title>", "web page"),
    ):
        path.write_text(content)
        with pytest.raises(PrbiError, match=cause):
            load_model(ModelConfig(path=str(path)))


def test_the_example_model_lists_its_boxes():
    frame = open_source(SourceConfig(frames=1), seed=100).frame(0)
    model, ego = load_model(ModelConfig(path=f"{EXAMPLE}:make_model")), frame.sweeps["vehicle_0"]
    sent = model.message(ego.points, ego.map_from_lidar)
    listed = sent.listed.transformed(sent.coverage.grid.map_from_grid())
    assert len(match(listed, frame.labels, 0.3)[0]) > len(listed) / 2
    assert len(model.message(ego.points[:0], ego.map_from_lidar).listed) == 0


@pytest.mark.parametrize(("budget", "warns"), [(0, False), (1397, True), (1398, False)])
def test_a_budget_under_one_packet_gets_a_warning(budget, warns, caplog):
    load_model(ModelConfig(path="road-users-1", message_bytes=budget))
    assert ("may lose objects that it would find alone" in caplog.text) == warns
