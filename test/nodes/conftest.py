import gc
import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from prbi_ros.graph.domain import own_domain
from prbi_ros.perception.codec import pack
from prbi_ros.perception.loading import load_model
from prbi_ros.perception.road_users.votes import Candidates
from prbi_ros.sources.builtin.source import BuiltinSource

rclpy = pytest.importorskip("rclpy", reason="ROS is not sourced; run scripts/test")

PATIENCE_S = 90


class Ros:
    """Real nodes over real DDS, in a domain of their own, spun by the test's thread."""

    def __init__(self):
        from rclpy.executors import SingleThreadedExecutor

        # An earlier test's participant lives until its nodes are collected. If that happens while
        # it discovers this one, Fast DDS can deadlock.
        gc.collect()
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.probe = rclpy.create_node("probe", context=self.context)
        self.executor.add_node(self.probe)
        self.processes, self.clients, self.found = [], {}, set()

    def start(self, kind, namespace="ego", params=None, remappings=()):
        overrides = [rclpy.Parameter(key, value=value) for key, value in (params or {}).items()]
        options = {"parameter_overrides": overrides, "cli_args": ["--ros-args", *remappings]}
        node = kind(context=self.context, namespace=namespace, **options)
        self.executor.add_node(node)
        self.found.clear()
        return node

    def spawn(self, *command, env=None, **options):
        process = subprocess.Popen(command, env=os.environ | (env or {}), **options)
        self.processes.append(process)
        self.found.clear()
        return process

    def spawn_node(self, name, namespace, *arguments, **options):
        """Run the executable that the build installed, as `ros2 run` does."""
        from ament_index_python.packages import get_package_prefix

        executable = Path(get_package_prefix("prbi_ros")) / "lib" / "prbi_ros" / name
        return self.spawn(
            executable, "--ros-args", "-r", f"__ns:=/{namespace}", *arguments, **options
        )

    def spawn_python(self, code, **options):
        return self.spawn(sys.executable, "-c", code, **options)

    def listen(self, kind, topic, profile=100):
        heard = []
        self.probe.create_subscription(kind, topic, heard.append, profile)
        return heard

    def publisher(self, kind, topic, profile=100):
        """Return a publisher once somebody reads it."""
        publisher = self.probe.create_publisher(kind, topic, profile)
        self.until(publisher.get_subscription_count)
        return publisher

    def call(self, kind, name, **fields):
        """Wait for each server only once. Under load, DDS can call a matched one unavailable."""
        if name not in self.clients:
            self.clients[name] = self.probe.create_client(kind, name)
        client = self.clients[name]
        if name not in self.found:
            self.until(client.service_is_ready)
            self.found.add(name)
        future = client.call_async(kind.Request(**fields))
        self.until(future.done)
        return future.result()

    def until(self, condition, meanwhile=None):
        """Spin until `condition` holds. `meanwhile` is called ten times a second."""
        started = repeated = time.monotonic()
        while not (result := condition()):
            assert time.monotonic() < started + PATIENCE_S, "it never happened"
            if meanwhile and time.monotonic() >= repeated:
                meanwhile()
                repeated = time.monotonic() + 0.1
            self.executor.spin_once(timeout_sec=0.02)
        return result

    def settle(self):
        """Let the nodes of this process take what they have been sent."""
        from rclpy.executors import TimeoutException

        idle = 0
        while idle < 2:
            try:
                handler, _, _ = self.executor.wait_for_ready_callbacks(timeout_sec=0)
            except TimeoutException:
                idle += 1
            else:
                idle = 0
                handler()
                handler.result()

    def health(self, name, wanted=lambda status: True, meanwhile=None):
        """Return the next line of a node on /diagnostics that is `wanted`, and its values."""
        from diagnostic_msgs.msg import DiagnosticArray

        heard = self.listen(DiagnosticArray, "/diagnostics")

        def found():
            return [s for m in heard for s in m.status if s.name == name and wanted(s)]

        status = self.until(found, meanwhile)[0]
        return status, {pair.key: pair.value for pair in status.values}

    def close(self):
        for process in self.processes:
            process.terminate()
        for process in self.processes:
            try:
                process.communicate(timeout=20)
            except subprocess.TimeoutExpired:
                process.kill()
        for node in self.executor.get_nodes():
            node.destroy_node()
        self.executor.shutdown()
        self.context.shutdown()


@pytest.fixture
def ros(monkeypatch, tmp_path):
    with own_domain(20) as variables:
        for name, value in (variables | {"ROS_LOG_DIR": str(tmp_path / "log")}).items():
            monkeypatch.setenv(name, value)
        running = Ros()
        yield running
        running.close()


class Drive:
    """A short built-in scene, encoded once for all tests."""

    ids = ("ego", "near", "far", "last")
    length = 14

    def __init__(self):
        self.model = load_model()
        source = BuiltinSource(100, self.length, len(self.ids))
        self.frames, self.features = [], []
        for index in range(self.length):
            sweeps = dict(zip(self.ids, source.frame(index).sweeps.values(), strict=True))
            self.frames.append(sweeps)
            self.features.append(
                {v: self.model.encode(s.points, s.map_from_lidar) for v, s in sweeps.items()}
            )

    def stamp_ns(self, index):
        return 100_000_000_000 + index * 100_000_000

    def packet(self, vehicle_id, index, /, lying=False, **changes):
        features = self.features[index][vehicle_id]
        if lying:
            false = features.listed[np.zeros(300, int)]  # copies of its surest box, and unlisted
            false.values[:, :2] = np.random.default_rng(index).uniform(-40, 40, (300, 2))
            values = Candidates.listed(false).drawn(np.ones_like(features.coverage.mask))
            # One that claims to cover everything fails the screen, and is never fused.
            coverage = replace(features.coverage, mask=features.coverage.mask | (values[0] > 0))
            features = replace(features, values=values, coverage=coverage)
        packet = pack(features, self.model.spec, vehicle_id, self.stamp_ns(index), index)
        return replace(packet, **changes)


@pytest.fixture(scope="session")
def drive():
    return Drive()
