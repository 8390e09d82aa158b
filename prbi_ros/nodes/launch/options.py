"""The arguments of the launch files, and the parameters that a vehicle's set."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from prbi_ros.errors import PrbiError
from prbi_ros.link.config import FusionConfig
from prbi_ros.link.encoder_config import EncoderConfig
from prbi_ros.link.messages import definitions_root
from prbi_ros.settings.base import SettingError, Settings
from prbi_ros.settings.text import parse_value, yaml_problem


def shipped(name: str) -> str:
    """Return the path of a file in config/."""
    return str(definitions_root() / "config" / name)


@dataclass(frozen=True)
class NodeOptions:
    """How the launch arguments reach one node."""

    name: str
    defaults: Settings
    file_argument: str
    keys: Mapping[str, str]
    """The parameter that each argument sets."""

    def overrides(self, given: Mapping[str, str]) -> dict[str, Any]:
        """Return the parameters that the arguments set. An empty one leaves its to the file."""
        known = self.defaults.flat()
        texts = {key: text for key, text in _assignments(given["set"]) if key in known}
        texts |= {key: given[name] for name, key in self.keys.items() if given[name]}
        return {key: _value(self.defaults, key, text) for key, text in texts.items()}

    def value(self, given: Mapping[str, str], key: str) -> Any:
        """Return what the node will have for a parameter."""
        values, known = {}, self.defaults.flat()
        if file := given[self.file_argument]:
            full_name = f"/{given['vehicle_id']}/{self.name}"
            values = _file_values(self.file_argument, Path(file).expanduser(), full_name)
        group = key.partition(".")[0]  # a setting's default may follow the others of its group
        values = values | self.overrides(given)
        values = {k: v for k, v in values.items() if k in known and k.partition(".")[0] == group}
        return self.defaults.updated(values).flat()[key]


_SHARED = {
    "model": "model.path",
    "fusion": "model.fusion",
    "device": "model.device",
    "map_frame": "map_frame",
    "body_frame": "body_frame",
}
ENCODER = NodeOptions(
    "encoder", EncoderConfig(), "vehicle_params_file", {**_SHARED, "lidar_frame": "lidar_frame"}
)
FUSION = NodeOptions(
    "fusion",
    FusionConfig(),
    "ego_params_file",
    {
        **_SHARED,
        "vehicles": "vehicles",
        "defense": "defense.name",
        "outputs": "outputs",
        "output_frame": "output_frame",
        "state_file": "state_file",
        "autostart": "autostart",
        "range_m": "model.range_m",
    },
)
VEHICLE_ARGUMENTS = {
    "pointcloud": ("points", "The LiDAR's PointCloud2 topic."),
    "pose": (
        "odom",
        "An Odometry, PoseStamped or PoseWithCovarianceStamped topic. Without one, tf is used.",
    ),
    "vehicle_params_file": (shipped("vehicle.yaml"), "The encoder's parameters."),
    "set": ("", "KEY=VALUE for any parameters, with spaces between. They override the files."),
    "dds_profile": (
        "",
        "An XML file such as config/radio.xml (Fast DDS) or config/cyclonedds.xml. Empty leaves "
        "it to the environment.",
    ),
    "use_sim_time": ("false", "Read the time from /clock."),
    "log_level": ("info", "debug, info, warn or error."),
}
"""Those that are no parameter, as `name: (default, description)`."""
EGO_ARGUMENTS = {
    **VEHICLE_ARGUMENTS,
    "ego_params_file": (shipped("ego.yaml"), "The fusion node's parameters."),
    "objects": ("~/output/objects", "The topic of Autoware's DetectedObjects."),
    "rviz": ("false", "Open the prepared RViz view."),
    "markers": ("false", "Publish that view without opening RViz, for one on another machine."),
}
REPLAY_ARGUMENTS = {
    "config": ("", "A YAML file of settings. The other arguments override it."),
    "set": ("", "KEY=VALUE for any settings, with spaces between."),
    "out": ("out/demo", "Where results are written."),
    "record": ("", "Record the run as a bag in this new folder."),
    "json": ("false", "Print the result as one JSON object."),
    "rviz": ("false", "Open the prepared RViz view."),
}


def check_assignments(text: str, *nodes: NodeOptions) -> None:
    """Refuse a key in `set` that none of the nodes has."""
    for key, value in _assignments(text):
        if not any(key in node.defaults.flat() for node in nodes):
            nodes[-1].defaults.updated({key: value})  # its error suggests the nearest key


def _assignments(text: str) -> Iterator[tuple[str, str]]:
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise SettingError("set", str(error)) from None
    for word in words:
        key, equals, value = word.partition("=")
        if not equals:
            raise SettingError("set", f"{word!r} is not KEY=VALUE")
        yield key, value


def _value(defaults: Settings, key: str, text: str) -> Any:
    if isinstance(defaults.flat()[key], tuple):  # a parameter cannot be an empty list
        return [name.strip("'\"") for name in text.strip("[] ").replace(",", " ").split()] or [""]
    return parse_value(defaults, key, text)


def _file_values(argument: str, file: Path, full_name: str) -> dict[str, Any]:
    try:
        content = yaml.safe_load(file.read_bytes())
    except OSError as error:
        raise PrbiError(f"{argument}: cannot read {file}: {error.strerror}") from None
    except yaml.YAMLError as error:
        raise PrbiError(f"{argument}: {file}: {yaml_problem(error)}") from None
    values = {}
    for path, value in _leaves(content, ()):
        if "ros__parameters" in path:
            split = path.index("ros__parameters")
            if _matches(_parts("/".join(path[:split])), _parts(full_name)):
                values[".".join(path[split + 1 :])] = value
    return values


def _leaves(tree: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(tree, dict):
        for key, value in tree.items():
            yield from _leaves(value, (*path, str(key)))
    else:
        yield path, tree


def _parts(name: str) -> list[str]:
    return [part for part in name.split("/") if part]


def _matches(pattern: list[str], name: list[str]) -> bool:
    """In a parameter file, `*` stands for one part of a node's name and `**` for any number."""
    if pattern[:1] == ["**"]:
        return any(_matches(pattern[1:], name[i:]) for i in range(len(name) + 1))
    if not pattern or not name:
        return pattern == name
    return pattern[0] in ("*", name[0]) and _matches(pattern[1:], name[1:])
