import numpy as np
import pytest

from prbi_ros.perception import voxels
from prbi_ros.perception.network import CELL_M, CELLS
from prbi_ros.sources.builtin.source import BuiltinSource

TERRAINS = {
    "ramp": lambda x, y: 0.12 * np.maximum(x - 8, 0),
    "descent": lambda x, y: -0.1 * np.maximum(x - 8, 0),
    "crest": lambda x, y: -x * x / 500,
    "dip": lambda x, y: x * x / 500,
    "bank": lambda x, y: 0.15 * np.maximum(np.abs(y) - 4, 0),
}


@pytest.fixture(scope="module")
def sweeps():
    scenes = (BuiltinSource(100, 1, 3, scene) for scene in ("urban", "suburban", "intersection"))
    return [sweep for scene in scenes for sweep in scene.frame(0).sweeps.values()]


def voxelised(sweep, terrain=lambda x, y: 0):
    points = sweep.points.copy()
    points[:, 2] += terrain(points[:, 0], points[:, 1])
    return voxels.voxelise(points, sweep.map_from_lidar, CELL_M, CELLS)


def road_kept(sweeps, terrain):
    """Return the share of the level road's bare voxels that are bare road on the terrain."""
    pairs = [(voxelised(s).slabs == 1, voxelised(s, terrain).slabs == 1) for s in sweeps]
    return sum((level & bent).sum() for level, bent in pairs) / sum(a.sum() for a, _ in pairs)


@pytest.mark.parametrize("terrain", TERRAINS.values(), ids=TERRAINS)
def test_a_road_that_is_not_a_plane_stays_in_the_lowest_slab(sweeps, terrain, monkeypatch):
    lost = 1 - road_kept(sweeps, terrain)
    monkeypatch.setattr(voxels, "fit_relief", lambda *points: None)
    assert lost < min(0.03, (1 - road_kept(sweeps, terrain)) / 2)


def test_a_level_road_gives_the_voxels_of_a_plane(sweeps, monkeypatch):
    found = [voxelised(sweep) for sweep in sweeps]
    monkeypatch.setattr(voxels, "fit_relief", lambda *points: None)
    for sweep, local in zip(sweeps, found, strict=True):
        plane = voxelised(sweep)
        assert np.array_equal(local.slabs, plane.slabs)
        assert local.ground_z == plane.ground_z
