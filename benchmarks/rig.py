"""What the checks share: a scene made beforehand, nodes as processes, and a station to play it."""

from __future__ import annotations

import argparse
import json
import os
import struct
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import PointCloud2
from tqdm import tqdm

from prbi_ros.evaluation.config import RunConfig
from prbi_ros.evaluation.plan import Plan, plan_run
from prbi_ros.evaluation.traffic import Traffic, Transmission
from prbi_ros.graph.domain import own_domain
from prbi_ros.link.topics import features_topic
from prbi_ros.msg import BevFeature, TrustReport
from prbi_ros.nodes import convert, qos
from prbi_ros.nodes.compat import create_cloud_xyz32
from prbi_ros.perception.packet import FeaturePacket
from prbi_ros.sources.base import Sweep

PERIOD_NS = 100_000_000
CONFIG = Path(__file__).parents[1] / "config"
SENSOR_TOPICS = "-r", "~/input/pointcloud:=points", "-r", "~/input/pose:=odom"
UNTIMELY = frozenset(("duplicate", "late", "unmatched", "superseded"))
"""The causes for which an honest vehicle's message may be dropped."""
_PATIENCE_S = 180
_QUEUED = 5000


def parser(doc: str | None, frames: int) -> argparse.ArgumentParser:
    """Return a parser with the flags of every check."""
    flags = argparse.ArgumentParser(description=doc)
    flags.add_argument("--frames", type=int, default=frames, help="frames to play")
    flags.add_argument("--seed", type=int, default=0, help="the built-in scene")
    return flags


def prepare(settings: Mapping[str, Any]) -> tuple[Plan, list[Transmission]]:
    """Simulate, encode and attack a whole scene, so that none of it competes with the nodes."""
    plan = plan_run(RunConfig().updated(settings))
    return plan, list(tqdm(Traffic(plan), "preparing", len(plan.source), disable=None))


def there_and_back(frames: list[Transmission], index: int) -> Transmission:
    """Play a scene forwards and backwards in turn, to fill any time."""
    turn = index % max(2 * len(frames) - 2, 1)
    return frames[min(turn, 2 * len(frames) - 2 - turn)]


def verdict(figures: Mapping[str, Any], checks: Mapping[str, bool]) -> int:
    """Print the figures and the checks that failed as JSON, and return the exit code."""
    failed = [name for name, passed in checks.items() if not passed]
    print(json.dumps({**figures, "failed": failed, "passed": not failed}, indent=2))
    return 1 if failed else 0


def spread(values: Sequence[float]) -> dict[str, float]:
    """Return the median, the 99th percentile and the largest."""
    return {f"p{share}": round(np.percentile(values, share), 1) for share in (50, 99, 100)}


@contextmanager
def on_loopback() -> Iterator[None]:
    """Keep this process and its children to this machine, in a domain of their own."""
    with own_domain() as variables:
        os.environ.update(variables)
        yield


@contextmanager
def node(name: str, vehicle_id: str, *arguments: str, **params: Any) -> Iterator[subprocess.Popen]:
    """Run a node as a process. Double underscores in `params` are dots."""
    command = [sys.executable, "-m", f"prbi_ros.nodes.vehicle.{name}", "--ros-args", *arguments]
    command += ["-r", f"__ns:=/{vehicle_id}", "--log-level", "error"]
    for key, value in params.items():
        command += ["-p", f"{key.replace('__', '.')}:={json.dumps(value)}"]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(command, env=environment, stdout=sys.stderr) as process:
        try:
            yield process
        finally:
            process.terminate()


def memory_mb(process: subprocess.Popen, key: str = "RssAnon") -> float:
    """Return what a process has allocated, or with `VmHWM` the peak of all its resident memory.

    The first leaves out the pages of libraries, which the kernel takes back when it likes.
    """
    status = Path(f"/proc/{process.pid}/status").read_text()
    return round(int(status.partition(f"{key}:")[2].split()[0]) * 1024 / 1e6, 1)


@dataclass(frozen=True)
class Cue:
    """A serialised message whose first field is a header, and its topic."""

    topic: str
    kind: type
    raw: bytes

    def stamped(self, stamp_ns: int) -> bytes:
        """Return the message with another stamp."""
        return self.raw[:4] + struct.pack("<iI", *divmod(stamp_ns, 10**9)) + self.raw[12:]


def feature_cue(packet: FeaturePacket) -> Cue:
    """Return what an encoder would publish."""
    raw = serialize_message(convert.feature_message(packet))
    return Cue(features_topic(packet.vehicle_id), BevFeature, raw)


def sensor_cues(vehicle_id: str, sweep: Sweep) -> list[Cue]:
    """Return what a vehicle's localisation and LiDAR would publish."""
    pose = Odometry(header=convert.header(0))
    pose.pose.pose = convert.pose_message(sweep.map_from_lidar)
    cloud = create_cloud_xyz32(convert.header(0, "lidar"), sweep.points)
    return [
        Cue(f"/{vehicle_id}/odom", Odometry, serialize_message(pose)),
        Cue(f"/{vehicle_id}/points", PointCloud2, serialize_message(cloud)),
    ]


def stamp_of(raw: bytes) -> int:
    """Return the stamp of a serialised message."""
    sec, nanosec = struct.unpack_from("<iI", raw, 4)
    return sec * 10**9 + nanosec


class Station:
    """Publishes cues, and keeps what the fusion node of `ego_id` says."""

    def __init__(self, ego_id: str = "") -> None:
        os.environ.setdefault("FASTRTPS_DEFAULT_PROFILES_FILE", str(CONFIG / "lidar.xml"))
        rclpy.init(args=[])
        self.node = rclpy.create_node("station", start_parameter_services=False)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self.publishers: dict[str, Any] = {}
        self.raw_reports: list[bytes] = []
        self.health: dict[str, str] = {}
        self.encoders: dict[str, dict[str, str]] = {}
        if ego_id:
            self._name = f"/{ego_id}/fusion"
            topic = f"{self._name}/output/trust"
            self.node.create_subscription(
                TrustReport, topic, self.raw_reports.append, _QUEUED, raw=True
            )
            self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_health, 100)

    def reports(self) -> list[TrustReport]:
        """Return the trust reports so far."""
        return [deserialize_message(raw, TrustReport) for raw in self.raw_reports]

    def dropped(self) -> dict[str, int]:
        """Return the fusion node's drops by cause."""
        counts = {k.removeprefix("dropped."): v for k, v in self.health.items() if "dropped." in k}
        return {cause: int(count) for cause, count in counts.items() if count != "0"}

    def encoded(self) -> dict[str, str]:
        """Return what each encoder made of its clouds, to tell where frames were lost."""
        return {v: f"{e['sent']} of {e['clouds']}" for v, e in sorted(self.encoders.items())}

    def advertise(self, cues: Iterable[Cue]) -> None:
        """Create the publishers that are missing."""
        for cue in cues:
            if cue.topic not in self.publishers:
                publisher = self.node.create_publisher(cue.kind, cue.topic, qos.RELIABLE)
                self.publishers[cue.topic] = publisher

    def connect(self, cues: Iterable[Cue]) -> None:
        """Advertise, and wait until every topic is read."""
        self.advertise(cues)
        self.until(lambda: all(p.get_subscription_count() for p in self.publishers.values()))

    def publish(self, cues: Iterable[Cue], stamp_ns: int) -> None:
        """Publish now, with this stamp."""
        for cue in cues:
            self.publishers[cue.topic].publish(cue.stamped(stamp_ns))

    def wait_until(self, time_ns: int) -> None:
        """Listen until a time on the wall clock."""
        while (left_ns := time_ns - time.time_ns()) > 0:
            self._executor.spin_once(timeout_sec=left_ns / 1e9)

    def wait(self, seconds: float) -> None:
        """Listen for a while."""
        self.wait_until(time.time_ns() + round(seconds * 1e9))

    def until(self, condition: Any, at_most_s: float | None = None) -> bool:
        """Listen until `condition()` holds, and say whether it did in time."""
        give_up_s = time.monotonic() + (at_most_s or _PATIENCE_S)
        while not condition():
            if (left_s := give_up_s - time.monotonic()) <= 0:
                if at_most_s:
                    return False
                sys.exit(f"the nodes did not answer in {_PATIENCE_S} s")
            self._executor.spin_once(timeout_sec=min(left_s, 0.1))
        return True

    def _on_health(self, message: DiagnosticArray) -> None:
        for status in message.status:
            values = {pair.key: pair.value for pair in status.values}
            if status.name == self._name:
                self.health = values
            else:
                self.encoders[status.hardware_id] = values
