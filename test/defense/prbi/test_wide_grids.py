"""Senders that see farther list more, and a budget can cut their features."""

from dataclasses import replace

import numpy as np
import pytest

from prbi_ros import Boxes, Mode
from prbi_ros.defense.base import Frame, Vehicle
from prbi_ros.geometry.grid import Coverage, Grid

SPOTS = np.array([(x, y) for y in range(-28, 29, 8) for x in range(-27, 28, 9)], float)
SPOTS += np.random.default_rng(0).uniform(-1.5, 1.5, SPOTS.shape)
CARS = Boxes.of([(x, y, 0.8, 4.5, 1.9, 1.6, 0) for x, y in SPOTS])


def frame_of(index, lists, fused, masks=None):
    grid, whole = Grid(0, 0, 0, 1.0, 128), np.ones((128, 128), bool)
    vehicles = {
        v: Vehicle(np.eye(4), Coverage(grid, (masks or {}).get(v, whole)), boxes=boxes)
        for v, boxes in lists.items()
    }
    return Frame(index / 10, "v0", np.eye(4), 64.0, vehicles, lambda groups: [fused] * len(groups))


def test_an_ego_that_sees_far_more_than_its_only_peer_still_places_it(prbi):
    strip = np.abs(np.arange(128) - 64 + 24)[:, None] < np.full(128, 8)
    few = replace(CARS[:14], values=CARS[:14].values - [1.5, 0, 0, 0, 0, 0, 0])
    outcome = prbi.run(frame_of(0, {"v0": CARS, "v1": few}, CARS, {"v1": strip}))
    assert outcome.trust["v0"].benign_probability > 0.99 and outcome.fused >= {"v0"}
    assert outcome.trust["v1"].offset.x_m == pytest.approx(1.5, abs=0.2)


@pytest.mark.parametrize("strays, is_verified", [(20, True), (100, False)])
def test_the_fusion_of_wide_grids_may_have_more_strays(prbi, strays, is_verified):
    false = Boxes.of([(-50 + i, 40 + 5 * (i % 3), 0.8, 1, 1, 1.6, 0) for i in range(strays)])
    for i in range(2):
        outcome = prbi.run(frame_of(i, {"v0": CARS, "v1": CARS}, Boxes.join([CARS, false])))
    assert (outcome.mode is Mode.VERIFIED) == is_verified


@pytest.mark.parametrize("shows_list, excluded", [(True, {"v1"}), (False, set())])
def test_features_that_a_budget_cut_need_not_show_their_list(prbi, road, shows_list, excluded):
    for i in range(6):
        frame = road().frame(i, 2, {"v1": lambda boxes: boxes[:1]}, lists="honest")
        vehicles = {v: replace(c, shows_list=shows_list) for v, c in frame.vehicles.items()}
        outcome = prbi.run(replace(frame, vehicles=vehicles))
    assert outcome.excluded == excluded and len(outcome.boxes) == 12


@pytest.mark.parametrize("freed", ["v0", "v1"])
def test_a_vehicle_whose_wide_view_opens_all_at_once_is_still_heard(prbi, freed):
    south = np.tile(np.arange(128)[:, None] < 64 - 16, (1, 128))
    few = CARS[CARS.xy[:, 1] < -16]
    for i in range(10):
        hemmed_in = [v for v in ("v0", "v1") if v != freed or i < 5]
        lists = {"v0": CARS, "v1": CARS} | dict.fromkeys(hemmed_in, few)
        outcome = prbi.run(frame_of(i, lists, lists[freed], dict.fromkeys(hemmed_in, south)))
        assert outcome.fused == {"v0", "v1"} and not outcome.alarm
    assert len(outcome.boxes) == len(CARS.around_ego(np.eye(4), 64))
