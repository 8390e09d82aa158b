import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from prbi_ros import Boxes, Grid, ModelConfig, PrbiError, load_model
from prbi_ros.cli.main import main
from prbi_ros.geometry.matching import iou_matrix
from prbi_ros.perception.config import FUSIONS
from prbi_ros.perception.head import read_boxes
from prbi_ros.perception.storage import load_weights
from prbi_ros.sources.builtin.source import BuiltinSource
from prbi_ros.sources.v2x_sim.export import export_scene
from prbi_ros.training import fitting, train
from prbi_ros.training.batches import voxel_batch
from prbi_ros.training.config import TrainConfig
from prbi_ros.training.dataset import gather
from prbi_ros.training.examples import mirrored, mirrored_boxes, targets
from prbi_ros.training.loss import detection_loss
from prbi_ros.training.scenes import training_frame

CPU = torch.device("cpu")
SHORT = TrainConfig(frames=2, steps=4, fusion_steps=2, batch=3, fusion="mean")


@pytest.fixture(scope="module")
def examples():
    return gather(SHORT)


@given(st.floats(2, 30), st.floats(2, 30), st.floats(-3, 3), st.integers(0, 7))
def test_targets_decode_to_their_box_under_every_symmetry(x, y, yaw, symmetry):
    box = np.array([[x, y, 0.8, 4.6, 1.9, 1.5, yaw]])
    image = targets(mirrored_boxes(box, symmetry))
    found = read_boxes(image[0] * 10 - 5, image[1:], Grid(16, 16, 0, 1.0, 32))
    assert iou_matrix(found, Boxes.of(mirrored_boxes(box, symmetry))) == pytest.approx(1, abs=1e-4)
    assert mirrored(targets(box)[0], symmetry) == pytest.approx(image[0], abs=0.01)


def test_no_training_scene_is_an_evaluation_scene():
    def cars(frame):
        return {tuple(size) for size in frame.labels.values[:, 3:6]}

    evaluated = [cars(BuiltinSource(seed, vehicles=1).frame(0, clouds=False)) for seed in range(3)]
    assert all(cars(training_frame(n)).isdisjoint(e) for n in range(3) for e in evaluated)


def test_training_lowers_the_loss(examples, tmp_path):
    def loss_after(steps):
        config = SHORT.updated({"steps": steps})
        (path,) = train.Trainer(config, examples, tmp_path / str(steps), CPU).run()
        network, batch = load_weights(path), voxel_batch(examples, 8, np.random.default_rng(0), CPU)
        features = network.encoder(batch.inputs, batch.masks)
        fused = network.fusion(batch.grouped(features), batch.grouped(batch.masks))
        return detection_loss(network.decoder(fused), batch.targets).item()

    assert loss_after(60) < 0.7 * loss_after(0)


def test_an_interrupted_run_ends_with_the_same_weights(examples, tmp_path, monkeypatch):
    (whole,) = train.Trainer(SHORT, examples, tmp_path / "whole", CPU).run()
    batches = []

    def counted(*arguments):
        batches.append(voxel_batch(*arguments))
        if len(batches) == 3:
            raise KeyboardInterrupt
        return batches[-1]

    monkeypatch.setattr(fitting, "_CHECKPOINT_EVERY_S", -1)
    monkeypatch.setattr(train, "voxel_batch", counted)
    with pytest.raises(KeyboardInterrupt):
        train.Trainer(SHORT, examples, tmp_path, CPU).run()
    (resumed,) = train.Trainer(SHORT, examples, tmp_path, CPU).run()
    assert len(batches) == SHORT.steps + 1
    torch.testing.assert_close(load_weights(resumed).state_dict(), load_weights(whole).state_dict())

    with pytest.raises(PrbiError, match="a run with other settings"):
        train.Trainer(SHORT.updated({"seed": 1}), examples, tmp_path, CPU).run()


def test_the_command_trains_every_fusion_on_a_recording(tmp_path):
    export_scene(BuiltinSource(0, frames=2, vehicles=2), tmp_path / "data")
    flags = f"--steps 2 --fusion-steps 2 --batch 2 --source {tmp_path}/data --out {tmp_path}/out"
    assert main(["train", *flags.split()]) == 0
    models = [load_model(ModelConfig(path=str(tmp_path / "out"), fusion=f)) for f in FUSIONS]
    assert len({model.spec.model_id for model in models}) == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"format_version": 3}, "version 3, and this release reads versions 1 and 2; upgrade"),
        ({"format_version": 2, "recipe": SHORT.flat()}, r"\(--detector 'road-users'\)"),
        ({"format_version": 1, "recipe": {**SHORT.flat(), "steps": 9}}, r"\(--steps 9\)"),
        ([1, 2], "is damaged"),
        (b"PK\x03\x04 cut short", "is damaged"),
    ],
)
def test_a_checkpoint_that_cannot_be_continued_is_refused_at_once_and_kept(
    content, message, tmp_path, monkeypatch
):
    path = tmp_path / "checkpoints" / "encoder.pt"
    path.parent.mkdir()
    if isinstance(content, bytes):
        path.write_bytes(content)
    else:
        torch.save(content, path)
    before = path.read_bytes()
    monkeypatch.setattr(train, "gather", lambda _: pytest.fail("frames were gathered first"))
    with pytest.raises(PrbiError, match=message):
        train.train(SHORT, tmp_path, CPU)
    assert path.read_bytes() == before
