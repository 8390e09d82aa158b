"""The environment in which the nodes can run.

A colcon build has the messages already. A package that pip installed carries their sources, and
they are compiled here, once, because they must match the ROS and the Python of the machine.
"""

from __future__ import annotations

import hashlib
import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from prbi_ros.errors import PrbiError
from prbi_ros.files import cache_folder, locked
from prbi_ros.link.dds import FAST_DDS_VARIABLES, fast_dds_version
from prbi_ros.link.messages import definitions_root

_TOOLS = {"cc": "gcc", "c++": "g++", "make": "make", "cmake": "cmake"}


def lockstep_profile() -> dict[str, str]:
    """Return the variable that gives Fast DDS a replay's settings, unless the caller has set it."""
    version = fast_dds_version()
    if any(FAST_DDS_VARIABLES[v] in os.environ for v in FAST_DDS_VARIABLES if v <= version):
        return {}
    file = Path(__file__).with_name("lockstep3.xml" if version == 3 else "lockstep.xml")
    return {FAST_DDS_VARIABLES[version]: str(file)}


def ros_environment() -> dict[str, str]:
    """Return the variables with which a child process can import rclpy and `prbi_ros.msg`."""
    if importlib.util.find_spec("rclpy") is None:
        raise PrbiError(
            "the nodes need ROS 2. Source an install of it, or add the `ros` extra: "
            "pip install '.[ros]' in a clone. `prbi evaluate` does the same run without ROS."
        )
    environment = dict(os.environ)
    if importlib.util.find_spec("prbi_ros.msg") is not None:
        return environment
    _prepend(environment, sysconfig.get_path("scripts"), "PATH")
    if (Path(sys.prefix) / "share" / "ament_index").is_dir():
        _prepend(environment, sys.prefix, "AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH")
    prefix = _built_messages(environment)
    _prepend(environment, prefix, "AMENT_PREFIX_PATH")
    _prepend(environment, prefix / "lib", "LD_LIBRARY_PATH")
    _prepend(environment, prefix / "python", "PYTHONPATH")
    return environment


def _built_messages(environment: dict[str, str]) -> Path:
    source = definitions_root()
    digest = hashlib.sha256(f"{sys.prefix} {sys.version} {os.getenv('ROS_DISTRO')}".encode())
    for path in (
        source / "CMakeLists.txt",
        *sorted([*source.glob("msg/*"), *source.glob("srv/*")]),
    ):
        digest.update(path.read_bytes())
    prefix = cache_folder() / digest.hexdigest()[:16]
    try:
        with locked(prefix / "lock"):
            if not (prefix / "built").exists():
                _build(source, prefix, environment)
                (prefix / "built").touch()
    except OSError as error:
        raise PrbiError(
            f"cannot build the messages in {prefix}: {error.strerror}. "
            "Name another folder in XDG_CACHE_HOME."
        ) from None
    return prefix


def _build(source: Path, prefix: Path, environment: dict[str, str]) -> None:
    for tool, package in _TOOLS.items():
        if not shutil.which(tool, path=environment["PATH"]):
            raise PrbiError(f"{tool} is missing. On Debian or Ubuntu: apt install {package}")
    if not (Path(sysconfig.get_path("include")) / "Python.h").is_file():
        raise PrbiError(
            "Python's headers are missing. On Debian or Ubuntu: apt install python3-dev"
        )
    print(f"prbi: building the messages, once, in {prefix}", file=sys.stderr)
    build, log = prefix / "build", prefix / "build.log"
    shutil.rmtree(build, ignore_errors=True)
    options = {
        "PRBI_MESSAGES_ONLY": "ON",
        "BUILD_TESTING": "OFF",
        "CMAKE_INSTALL_PREFIX": prefix,
        "PYTHON_INSTALL_DIR": "python",
        "Python3_EXECUTABLE": sys.executable,
    }
    configure = ["-S", str(source), "-B", str(build), *(f"-D{k}={v}" for k, v in options.items())]
    install = ["--build", str(build), "--target", "install", "-j", str(os.cpu_count() or 1)]
    with log.open("w") as output:
        for arguments in (configure, install):
            command = ["cmake", *arguments]
            if subprocess.run(command, env=environment, stdout=output, stderr=output).returncode:
                raise PrbiError(f"the messages did not build; see {log}")
    # The generator's empty package would hide the real one, which finds the messages by itself.
    (prefix / "python" / "prbi_ros" / "__init__.py").unlink()
    shutil.rmtree(build)


def _prepend(environment: dict[str, str], folder: str | Path, *names: str) -> None:
    for name in names:
        environment[name] = os.pathsep.join(filter(None, (str(folder), environment.get(name))))
