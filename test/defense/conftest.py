import numpy as np
import pytest

from prbi_ros.evaluation.oracle import oracle_frame
from prbi_ros.geometry.boxes import Boxes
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
