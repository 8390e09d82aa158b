"""Listens to the vehicles' feature topics, and checks everything that comes."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.serialization import deserialize_message

from prbi_ros.errors import PacketError
from prbi_ros.link.admission import Drops, Sender, arrival_of, max_message_bytes
from prbi_ros.link.collection import Arrival
from prbi_ros.link.config import FusionConfig
from prbi_ros.link.messages import FEATURES, pose_of, stamp_of
from prbi_ros.link.topics import features_topic, vehicle_of
from prbi_ros.msg import BevFeature
from prbi_ros.nodes import qos
from prbi_ros.perception.packet import FeatureSpec

_DISCOVERY_S = 0.25
_GIVE_WAY_S = 5.0


class Fleet:
    """One subscription a vehicle, because the topic is the only proof of who sent a message."""

    def __init__(
        self,
        node: Node,
        config: FusionConfig,
        spec: FeatureSpec,
        drops: Drops,
        on_arrival: Callable[[Arrival, float], None],
    ) -> None:
        """`on_arrival` also gets the time, on `time.monotonic`, at which checking began."""
        self._node, self._config, self._spec = node, config, spec
        self._drops, self._on_arrival = drops, on_arrival
        self.senders: dict[str, Sender] = {}
        self.turned_away = 0
        """The vehicles for which `limits.max_vehicles` leaves no room."""
        self._subscriptions: dict[str, Any] = {}
        self._queue: dict[str, None] = {}
        for vehicle_id in dict.fromkeys((config.ego_id, *config.vehicles)):
            self._listen(vehicle_id)
        if not config.vehicles and not config.lockstep:
            steady = Clock(clock_type=ClockType.STEADY_TIME)
            node.create_timer(_DISCOVERY_S, self._discover, clock=steady)

    def _listen(self, vehicle_id: str) -> None:
        self.senders[vehicle_id] = Sender(time.monotonic())
        # Raw, so that a flood costs no decoding, and bytes that do not decode stop nothing.
        self._subscriptions[vehicle_id] = self._node.create_subscription(
            BevFeature,
            features_topic(vehicle_id),
            partial(self._receive, vehicle_id),
            qos.LOCKSTEP if self._config.lockstep else qos.BEST_EFFORT,
            raw=True,
        )

    def _forget(self, vehicle_id: str) -> None:
        self._node.destroy_subscription(self._subscriptions.pop(vehicle_id))
        del self.senders[vehicle_id]

    def _discover(self) -> None:
        present = {
            vehicle_id
            for topic, types in self._node.get_topic_names_and_types()
            if FEATURES in types
            and (vehicle_id := vehicle_of(topic))
            and self._node.count_publishers(topic)
        }
        peers = self.senders.keys() - {self._config.ego_id}
        for vehicle_id in peers - present:
            self._forget(vehicle_id)
        waiting = present - self.senders.keys()
        self._queue = {v: None for v in (*self._queue, *sorted(waiting)) if v in waiting}
        # Topics that send nothing of use must not hold the places, so they go to the back.
        silent_since_s = time.monotonic() - _GIVE_WAY_S
        idle = [v for v in peers & present if self.senders[v].heard_s < silent_since_s]
        for vehicle_id in list(self._queue):
            if len(self.senders) >= self._config.limits.max_vehicles:
                if not idle:
                    break
                self._forget(idle.pop())
            del self._queue[vehicle_id]
            self._listen(vehicle_id)
        self.turned_away = len(self._queue)

    def _receive(self, vehicle_id: str, raw: bytes) -> None:
        if (sender := self.senders.get(vehicle_id)) is None:
            return
        now_s, now_ns = time.monotonic(), self._node.get_clock().now().nanoseconds
        message = None
        try:
            if not self._config.lockstep:
                sender.spend(now_s, self._config.limits.max_rate_hz)
            message = self._decoded(raw)
            if message.vehicle_id != vehicle_id:
                raise PacketError("identity", f"it claims to be {message.vehicle_id[:64]!a}")
            arrival = arrival_of(message, now_ns, self._spec, self._config.map_frame)
        except PacketError as error:
            self._drops.add(vehicle_id, error)
            if self._config.lockstep:
                self._on_arrival(_turn_without_features(vehicle_id, message, now_ns), now_s)
            return
        sender.accept(now_s, message.sequence)
        self._on_arrival(arrival, now_s)

    def _decoded(self, raw: bytes) -> BevFeature:
        if len(raw) > max_message_bytes(self._spec):
            raise PacketError("size", f"{len(raw)} bytes, over {max_message_bytes(self._spec)}")
        try:
            return deserialize_message(raw, BevFeature)
        except Exception:  # the kind depends on the middleware and on the field that is broken
            raise PacketError("malformed", "the bytes are not a BevFeature") from None


def _turn_without_features(vehicle_id: str, message: BevFeature | None, now_ns: int) -> Arrival:
    """In lockstep a dropped message still takes its turn, or the replay would wait for ever."""
    message = message or BevFeature()
    try:
        pose = pose_of(message.pose)
    except PacketError:
        pose = np.eye(4)
    return Arrival(vehicle_id, stamp_of(message), now_ns, pose, None)
