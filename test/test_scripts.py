import os
import shutil
import subprocess
import sys
from importlib import util
from pathlib import Path

import pytest

from prbi_ros.errors import PrbiError
from prbi_ros.graph.environment import ros_environment

ROOT = Path(__file__).parents[1]
TOOLS = ("bash", "dirname", "readlink", "cksum", "rm", "flock", "cc", "c++", "make")


@pytest.mark.parametrize("missing", ["make", "c++", "flock"])
def test_the_scripts_name_a_missing_system_tool(tmp_path, missing):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    (tmp_path / "bin").mkdir()
    for tool in set(TOOLS) - {missing}:
        (tmp_path / "bin" / tool).symlink_to(shutil.which(tool))
    environment = {"PATH": str(tmp_path / "bin"), "PRBI_PYTHON": sys.executable}
    done = subprocess.run(tmp_path / "scripts" / "demo", env=environment, capture_output=True)
    assert (done.returncode, done.stdout) == (1, b"")
    assert f"{missing} is missing" in done.stderr.decode()
    assert not (tmp_path / ".venv").exists()


@pytest.mark.skipif(os.getenv("PRBI_ENV") != str(ROOT), reason="not run through scripts/test")
def test_scripts_env_keeps_the_callers_paths_and_standard_output(tmp_path):
    names = ("PATH", "PYTHONPATH", "AMENT_PREFIX_PATH")
    environment = os.environ | {n: f"{os.environ[n]}:{tmp_path}" for n in names} | {"PRBI_ENV": ""}
    command = [ROOT / "scripts" / "env", "printenv", *names]
    lines = subprocess.check_output(command, env=environment, text=True).splitlines()
    assert [str(tmp_path) in line.split(":") for line in lines] == [True] * 3


def test_without_ros_the_nodes_say_how_to_get_it(monkeypatch):
    monkeypatch.setattr(util, "find_spec", lambda name: None)
    with pytest.raises(PrbiError, match="`ros` extra"):
        ros_environment()
