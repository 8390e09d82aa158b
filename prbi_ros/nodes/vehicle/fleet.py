"""Listens to the vehicles' feature topics, and checks everything that comes."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message

from prbi_ros.errors import PacketError
from prbi_ros.link.admission import Drops, Sender, arrival_of, max_message_bytes
from prbi_ros.link.arrivals import Arrival
from prbi_ros.link.config import FusionConfig
from prbi_ros.link.messages import FEATURES
from prbi_ros.link.topics import features_topic, vehicle_of
from prbi_ros.msg import BevFeature
from prbi_ros.nodes import qos
from prbi_ros.perception.model import PerceptionModel

_DISCOVERY_S = 0.25
_GIVE_WAY_S = 5.0


class Fleet:
    """One subscription a vehicle, because the topic is the only proof of who sent a message."""

    def __init__(
        self,
        node: Node,
        config: FusionConfig,
        model: PerceptionModel,
        drops: Drops,
        on_arrival: Callable[[Arrival], None],
    ) -> None:
        self._node, self._model, self._drops, self._on_arrival = node, model, drops, on_arrival
        self.senders: dict[str, Sender] = {}
        self.turned_away = 0
        """The vehicles for which `limits.max_vehicles` leaves no room."""
        self._subscriptions: dict[str, Any] = {}
        self.configure(config)

    def configure(self, config: FusionConfig) -> None:
        """Listen to the vehicles that are listed, and if any are, to no others."""
        self._config, wanted = config, (config.ego_id, *config.vehicles)
        if config.vehicles:
            self.turned_away = 0
            for vehicle_id in self.senders.keys() - wanted:
                self._forget(vehicle_id)
        for vehicle_id in wanted:
            if vehicle_id not in self.senders:
                self._listen(vehicle_id)

    def note_useful(self, vehicle_ids: Iterable[str]) -> None:
        """Note the vehicles that a frame had a use for."""
        for vehicle_id in self.senders.keys() & vehicle_ids:
            self.senders[vehicle_id].useful_s = time.monotonic()

    def _listen(self, vehicle_id: str) -> None:
        self.senders[vehicle_id] = Sender(time.monotonic(), time.monotonic())
        receive = partial(self._on_message, vehicle_id)
        # Raw, so that a flood costs no decoding, and bytes that do not decode stop nothing.
        self._subscriptions[vehicle_id] = self._node.create_subscription(
            BevFeature, features_topic(vehicle_id), receive, self._profile(vehicle_id), raw=True
        )

    def _profile(self, vehicle_id: str) -> QoSProfile:
        return qos.OWN_FEATURES if vehicle_id == self._config.ego_id else qos.BEST_EFFORT

    def _forget(self, vehicle_id: str) -> None:
        self._node.destroy_subscription(self._subscriptions.pop(vehicle_id))
        del self.senders[vehicle_id]

    def _on_message(self, vehicle_id: str, raw: bytes) -> None:
        """Empty a peer's queue at once. At one message a turn, a busy node would get old ones."""
        self._receive(vehicle_id, raw)
        subscription = self._subscriptions.get(vehicle_id)
        if subscription is None or vehicle_id == self._config.ego_id:
            return
        for _ in range(subscription.qos_profile.depth):
            with subscription.handle:
                taken = subscription.handle.take_message(BevFeature, True)
            if taken is None:
                return
            self._receive(vehicle_id, taken[0])

    def _receive(self, vehicle_id: str, raw: bytes) -> None:
        if (sender := self.senders.get(vehicle_id)) is None:
            return
        now_s, now_ns = time.monotonic(), self._node.get_clock().now().nanoseconds
        message = None
        try:
            self._charge(sender, now_s)
            message = self._decoded(raw)
            if message.vehicle_id != vehicle_id:
                raise PacketError("identity", f"it claims to be {message.vehicle_id[:64]!a}")
            arrival = arrival_of(message, now_ns, self._model, self._config.map_frame)
        except PacketError as error:
            self._refuse(vehicle_id, message, error)
            return
        sender.accept(now_s, message.sequence)
        self._on_arrival(arrival)

    def _charge(self, sender: Sender, now_s: float) -> None:
        sender.spend(now_s, self._config.limits.max_rate_hz)

    def _refuse(self, vehicle_id: str, message: BevFeature | None, error: PacketError) -> None:
        self._drops.add(vehicle_id, error)

    def _decoded(self, raw: bytes) -> BevFeature:
        if len(raw) > (most := max_message_bytes(self._model.spec)):
            raise PacketError("size", f"{len(raw)} bytes, over {most}")
        try:
            return deserialize_message(raw, BevFeature)
        except Exception:  # the kind depends on the middleware and on the field that is broken
            raise PacketError("malformed", "the bytes are not a BevFeature") from None


class DiscoveringFleet(Fleet):
    """While no vehicle is listed, it listens to those that it finds."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._queue: dict[str, None] = {}
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._node.create_timer(_DISCOVERY_S, self._discover, clock=steady)

    def _discover(self) -> None:
        if self._config.vehicles:
            return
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
        # A place is held by being of use in frames, not by sending. The others go to the back.
        by_use = sorted(peers & present, key=lambda v: -self.senders[v].useful_s)
        while by_use and len(self.senders) > self._config.limits.max_vehicles:
            self._forget(by_use.pop())
        idle = [v for v in by_use if self.senders[v].useful_s < time.monotonic() - _GIVE_WAY_S]
        for vehicle_id in list(self._queue):
            if len(self.senders) >= self._config.limits.max_vehicles:
                if not idle:
                    break
                self._forget(idle.pop())
            del self._queue[vehicle_id]
            self._listen(vehicle_id)
        self.turned_away = len(self._queue)
