"""Prints all that a program may rely on, as one line a fact. At a release, keep it:

scripts/env python test/releases/surface.py > test/releases/VERSION/surface.txt
"""

import argparse
import enum
import importlib
import inspect
import re
import subprocess
import time
from pathlib import Path
from unittest.mock import patch

import prbi_ros
from prbi_ros.cli.main import COMMANDS

ROOT = Path(__file__).parents[2]
_PATIENCE_S = 90


def interfaces():
    """A type's fields are one fact, since one more or less changes its hash."""
    for path in sorted([*ROOT.glob("msg/*.msg"), *ROOT.glob("srv/*.srv")]):
        lines = [line.partition("#")[0].strip() for line in path.read_text().splitlines()]
        fields = [line for line in lines if line and "=" not in line]
        yield f"{path.name}: {'; '.join(fields)}"
        yield from (f"{path.name}: {line}" for line in lines if "=" in line)


def api():
    documented = set(re.findall(r"\w+", " ".join(p.read_text() for p in ROOT.glob("docs/*.md"))))
    for name in prbi_ros.__all__:
        thing = getattr(prbi_ros, name)
        yield name
        if isinstance(thing, enum.EnumMeta):
            yield from (f"{name}.{member.name} = {member.value}" for member in thing)
        elif not (inspect.isclass(thing) and issubclass(thing, Exception)):
            yield from _arguments(name, thing)
            for member in sorted(documented.intersection(vars(thing))):
                if not member.startswith("_"):
                    yield f"{name}.{member}"
                    if inspect.isroutine(getattr(thing, member)):
                        yield from _arguments(f"{name}.{member}", getattr(thing, member))


def _arguments(name, function):
    """The count of required arguments is a fact too: a new one would break every caller."""
    arguments = inspect.signature(function).parameters.values()
    yield f"{name}() requires {sum(a.default is a.empty for a in arguments)}"
    yield from (f"{name}() takes {a.name} at {i}" for i, a in enumerate(arguments))


def flags():
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"prbi_ros.cli.{command.replace('-', '_')}").add_arguments(parser)
        for action in parser._actions:
            yield from (f"prbi {command} {flag}" for flag in action.option_strings or ["ARGUMENT"])


def settings():
    for key, value, spec in prbi_ros.RunConfig().leaves():
        yield f"{key}: {type(value).__name__}"
        yield from (f"{key} = {choice}" for choice in spec.choices)


def nodes():
    """Start the installed executables, and ask the ROS graph what they offer."""
    import rclpy
    from ament_index_python.packages import get_package_prefix

    from prbi_ros.graph.domain import own_domain

    folder = Path(get_package_prefix("prbi_ros")) / "lib" / "prbi_ros"
    yield from (f"executable {path.name}" for path in sorted(folder.iterdir()))
    with own_domain(20) as variables, patch.dict("os.environ", variables):
        rclpy.init()
        probe = rclpy.create_node("probe")
        for name in ("encoder", "fusion"):
            process = subprocess.Popen([folder / name, "--ros-args", "-r", "__ns:=/car"])
            try:
                yield from (f"{name} {fact}" for fact in sorted(_offered(probe, name)))
            finally:
                process.terminate()
                process.wait()
        probe.destroy_node()
        rclpy.shutdown()


def _offered(probe, name):
    import rclpy
    from diagnostic_msgs.msg import DiagnosticArray
    from rcl_interfaces.srv import ListParameters

    heard, deadline = [], time.monotonic() + _PATIENCE_S
    probe.create_subscription(DiagnosticArray, "/diagnostics", heard.append, 10)
    client = probe.create_client(ListParameters, f"/car/{name}/list_parameters")
    while sum(name in s.name for message in heard for s in message.status) < 2:
        assert time.monotonic() < deadline, f"the {name} node never reported"
        rclpy.spin_once(probe, timeout_sec=0.1)
    client.wait_for_service(_PATIENCE_S)
    answer = client.call_async(ListParameters.Request())
    rclpy.spin_until_future_complete(probe, answer, timeout_sec=_PATIENCE_S)
    yield from (f"has {key}" for key in answer.result().result.names)
    for verb, ask in {
        "publishes": probe.get_publisher_names_and_types_by_node,
        "reads": probe.get_subscriber_names_and_types_by_node,
        "serves": probe.get_service_names_and_types_by_node,
    }.items():
        for topic, kinds in ask(name, "/car"):
            ours = [kind for kind in kinds if not re.match("rcl_|type_description", kind)]
            yield from (f"{verb} {topic} as {kind}" for kind in ours)


PARTS = {part.__name__: part for part in (interfaces, api, flags, settings, nodes)}

if __name__ == "__main__":
    for title, part in PARTS.items():
        for fact in part():
            print(f"{title} | {fact}")
