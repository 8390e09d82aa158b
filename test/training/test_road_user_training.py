from functools import cache

import numpy as np
import pytest
import torch

from prbi_ros import ModelConfig, PrbiError, load_model
from prbi_ros.cli.main import main
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.perception.config import FUSIONS
from prbi_ros.perception.road_users.detector import close_ups
from prbi_ros.perception.road_users.encoder import tensors
from prbi_ros.perception.road_users.refiner import Refiner
from prbi_ros.perception.road_users.sites import encoder_inputs
from prbi_ros.perception.shipped import SHIPPED
from prbi_ros.perception.storage import load_network, model_id, save_weights
from prbi_ros.sources.builtin.source import MIXED_SCENES, BuiltinSource
from prbi_ros.training import train
from prbi_ros.training.config import TrainConfig
from prbi_ros.training.dataset import road_user_frames
from prbi_ros.training.road_users.examples import Example, draw_sweeps
from prbi_ros.training.road_users.guesses import Guesses
from prbi_ros.training.road_users.loss import vote_loss
from prbi_ros.training.road_users.train import RoadUserTrainer

CPU = torch.device("cpu")
SHORT = TrainConfig(
    detector="road-users", frames=2, refiner_steps=0, fusion_steps=1, batch=2, fusion="mean"
)
SHIPPED_MEAN = SHIPPED / "road_users_1" / "mean.safetensors"


@pytest.fixture(scope="module")
def frames():
    return [cache(frame) for frame in road_user_frames(SHORT)]


@pytest.fixture(scope="module")
def examples(frames):
    return [Example.of(frame()) for frame in frames]


def test_mirrored_cells_lie_on_their_mirrored_owners(examples):
    sweeps, owners, labels = draw_sweeps(examples, 24, np.random.default_rng(0))
    number, column, row = encoder_inputs(sweeps)[1].T
    owned = owners[number, row, column] >= 0
    assert owned.sum() == (owners >= 0).sum() > 1000
    grown = Boxes.of(labels.values[owners[number, row, column][owned]] + (0, 0, 0, 1.8, 1.8, 0, 0))
    assert grown.contain(np.column_stack([column, row])[owned] + 0.5).all()


def test_no_training_scene_is_an_evaluation_scene(examples):
    trained = {length for example in examples for length in example.labels.values[:, 3]}
    for scene in MIXED_SCENES:
        cars = BuiltinSource(0, vehicles=1, scene=scene).frame(0).labels
        assert trained.isdisjoint(cars.values[:, 3])


def test_each_seed_has_frames_of_its_own(examples):
    (frame,) = road_user_frames(SHORT.updated({"seed": 2, "frames": 1}))
    lengths = {length for example in examples for length in example.labels.values[:, 3]}
    assert lengths.isdisjoint(frame().labels.values[:, 3])


def test_training_lowers_the_loss(frames, examples, tmp_path):
    def loss_after(steps):
        config = SHORT.updated({"steps": steps})
        (path,) = RoadUserTrainer(config, frames, tmp_path / str(steps), CPU).run()
        sweeps, owners, labels = draw_sweeps(examples, 2, np.random.default_rng(0))
        inputs, cells = encoder_inputs(sweeps)
        terms, _ = load_network(path).encoder(tensors(inputs, CPU))
        number, column, row = cells.T
        return vote_loss(terms, cells[:, 1:] + 0.5, owners[number, row, column], labels)

    assert loss_after(20) < 0.92 * loss_after(0)


def test_the_refiner_learns_to_correct_the_encoder_and_changes_the_models_id(
    frames, examples, tmp_path
):
    start = load_network(SHIPPED_MEAN)
    start.refiner = Refiner()
    save_weights(start, tmp_path / "start.safetensors", {})
    config = SHORT.updated(
        {"steps": 0, "refiner_steps": 50, "init": f"{tmp_path}/start.safetensors"}
    )
    (path,) = RoadUserTrainer(config, frames, tmp_path, CPU).run()
    trained, sighting, rng = load_network(path), examples[0].sightings[0], np.random.default_rng(0)
    assert model_id(trained) != model_id(load_network(tmp_path / "start.safetensors"))
    seen = close_ups(start.frozen(), sighting.pillars, CPU, torch.float32)
    seen, owners, labels = Guesses.of(seen, examples[0].labels_on(sighting), rng).draw(300, rng)
    before, after = (
        vote_loss(each.refiner(tensors(seen.inputs(), CPU)), np.zeros((300, 2)), owners, labels)
        for each in (start, trained)
    )
    assert after < 0.95 * before


def test_the_command_goes_on_from_shipped_weights_and_trains_every_fusion(tmp_path):
    flags = "--frames 1 --steps 1 --refiner-steps 1 --fusion-steps 2 --batch 2"
    flags += f" --init {SHIPPED_MEAN} --out {tmp_path}"
    assert main(["train", "--detector", "road-users", *flags.split()]) == 0
    models = [load_model(ModelConfig(path=str(tmp_path), fusion=f)) for f in FUSIONS]
    assert len({model.spec.model_id for model in models}) == 1
    assert models[0].spec.cells == 128


def test_weights_of_the_other_detector_are_refused_as_a_start(tmp_path):
    config = SHORT.updated({"init": str(SHIPPED / "mean.safetensors")})
    with pytest.raises(PrbiError, match="is not for --detector road-users"):
        train.train(config, tmp_path, CPU)
