from dataclasses import replace

import numpy as np
import pytest

from prbi_ros.defense.base import Frame, Vehicle
from prbi_ros.defense.config import PrbiConfig
from prbi_ros.defense.prbi.defense import Prbi
from prbi_ros.evaluation.oracle import corrupted, oracle_frame
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Coverage, Grid
from prbi_ros.geometry.poses import pose_from_euler
from prbi_ros.sources.base import SourceFrame, Sweep

SPOTS = [(x, y) for x in (-18, -9, 9, 18) for y in (-8, 4, 10)]
CARS = Boxes.of([(x, y, 0.8, 4.5, 1.9, 1.6, 0) for x, y in SPOTS], ids=range(len(SPOTS)))


@pytest.fixture(scope="session")
def car_park():
    """Make frames with a perfect verifier: a group fails exactly when it holds an attacker."""

    def frame(index, fleet, attackers=()):
        ids = [f"v{i}" for i in range(fleet)] if isinstance(fleet, int) else list(fleet)
        sweep = Sweep(pose_from_euler(0, 0), hits=frozenset(np.arange(len(CARS)).tolist()))
        source = SourceFrame((index + 10) * 100_000_000, dict.fromkeys(ids, sweep), CARS)
        return oracle_frame("omniscient", source, ids[0], 32.0, attackers)

    return frame


class Road:
    """Hand-made traffic. A lie is a function of boxes, applied to each group its teller is in."""

    def __init__(self, cars=CARS, velocity=(0.0, 0.0), origin=(0.0, 0.0)):
        self.cars, self.velocity, self.origin = cars, np.array(velocity), np.array(origin)

    def frame(self, index, fleet=5, lies=None, masks=None, time_s=None, lists="matching"):
        """`masks` gives some vehicles a coverage of 80 x 80 cells other than all of them.

        `lists` is as in the attack's settings: they tell the lie, or the truth, or are not sent.
        """
        ids = [f"v{i}" for i in range(fleet)] if isinstance(fleet, int) else list(fleet)
        pose = pose_from_euler(*(self.origin + self.velocity * index / 10))
        cars = Boxes.of(self.cars.values, classes=self.cars.classes).transformed(pose)
        grid, whole = Grid(*pose[:2, 3], 0.0, 1.0, 80), np.ones((80, 80), bool)
        vehicles = {v: Vehicle(pose, Coverage(grid, (masks or {}).get(v, whole))) for v in ids}

        def detect(group, lies=lies):
            boxes = cars[np.any([vehicles[v].coverage.covers(cars.xy) for v in group], axis=0)]
            for vehicle in sorted(group & (lies or {}).keys()):
                boxes = lies[vehicle](boxes)
            return boxes

        if lists != "none":
            told = lies if lists == "matching" else None
            vehicles = {v: replace(c, boxes=detect({v}, told)) for v, c in vehicles.items()}
        time_s = index / 10 if time_s is None else time_s
        return Frame(time_s, "v0", pose, 32.0, vehicles, lambda groups: list(map(detect, groups)))


@pytest.fixture(scope="session")
def road():
    return Road


@pytest.fixture
def flood():
    rng = np.random.default_rng(0)
    return lambda boxes: corrupted(boxes, pose_from_euler(0, 0), 32.0, rng)


@pytest.fixture
def prbi():
    return Prbi(PrbiConfig())
