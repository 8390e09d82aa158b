import importlib.util
import logging
import os
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def test_data():
    """The folder of public recordings, which are not part of the project."""
    folder = os.environ.get("PRBI_TEST_DATA")
    if not folder:
        pytest.skip("PRBI_TEST_DATA does not name a folder of public recordings")
    return Path(folder)


@pytest.fixture(scope="session")
def cars_model():
    from prbi_ros import ModelConfig, load_model

    return load_model(ModelConfig(path="cars-1"))


@pytest.fixture(scope="session")
def road_users():
    from prbi_ros import ModelConfig, load_model

    return load_model(ModelConfig(path="road-users-1"))


@pytest.fixture(scope="session")
def encoded_scene(cars_model):
    """Four frames of a built-in scene: each as recorded, and as its packets of `cars-1`."""
    from prbi_ros.perception.codec import pack
    from prbi_ros.sources.builtin.source import BuiltinSource

    source, frames = BuiltinSource(seed=0), []
    for index in range(4):
        frame, packets = source.frame(index), {}
        for v, sweep in frame.sweeps.items():
            features = cars_model.encode(sweep.points, sweep.map_from_lidar)
            packets[v] = pack(features, cars_model.spec, v, frame.stamp_ns, index)
        frames.append((frame, packets))
    return frames


@pytest.fixture
def caplog(caplog, monkeypatch):
    """ROS 2's `launch` stops loggers from propagating, which would leave the fixture deaf."""
    for name in list(logging.root.manager.loggerDict):
        if name.startswith("prbi_ros"):
            monkeypatch.setattr(logging.getLogger(name), "propagate", True)
    return caplog


@pytest.fixture(scope="session")
def onnx_extra():
    if not all(map(importlib.util.find_spec, ("onnx", "onnxruntime"))):
        pytest.skip("the onnx extra is not installed")


@pytest.fixture(scope="session")
def exported(onnx_extra, tmp_path_factory):
    """The weights `cars-1` as a folder of ONNX graphs."""
    from prbi_ros.cli.main import main

    folder = tmp_path_factory.mktemp("exported")
    assert main(["export-model", "--model", "cars-1", "--out", str(folder)]) == 0
    return folder


@pytest.fixture(scope="session")
def trainings():
    """Writes small training folders of HEAL and OpenCOOD, with seeded weights."""
    module = runpy.run_path(str(Path(__file__).parent / "perception" / "opencood" / "trainings.py"))
    return SimpleNamespace(**module)
