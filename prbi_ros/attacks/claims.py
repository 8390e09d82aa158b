"""Lies about a whole message: where it was made, when, and what it lists."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from random import Random

import numpy as np

from prbi_ros.attacks.lies import Lie
from prbi_ros.attacks.single import LIE_FRAMES
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.perception.codec import pack, unpack
from prbi_ros.perception.listing import with_list
from prbi_ros.perception.packet import FeaturePacket, FeatureSpec

_FEIGNED_M = 1.5
_FEIGNED_LAG_FRAMES = 2


def moved(packet: FeaturePacket, distance_m: float, heading: float) -> FeaturePacket:
    """Claim a pose some whole cells away, so that the packet stays well formed."""
    grid, pose = packet.grid, packet.map_from_lidar.copy()
    cells = distance_m / grid.cell_m
    dx, dy = (round(cells * part(heading)) * grid.cell_m for part in (math.cos, math.sin))
    pose[:2, 3] += dx, dy
    return replace(packet, map_from_lidar=pose, grid=replace(grid, x=grid.x + dx, y=grid.y + dy))


def restamped(old: FeaturePacket, now: FeaturePacket) -> FeaturePacket:
    """Send old features and their pose again, under a new stamp."""
    return replace(old, stamp_ns=now.stamp_ns, sequence=now.sequence)


def relisted(
    sent: FeaturePacket, honest: FeaturePacket, lists: str, spec: FeatureSpec
) -> FeaturePacket:
    """Give a lying packet the list that `attack.lists` asks for. It comes with a matching one."""
    if lists == "matching":
        return sent
    features, true = replace(unpack(sent, spec), listed=None), unpack(honest, spec).listed
    if lists == "honest" and true is not None:
        features = with_list(features, true.transformed(honest.grid.map_from_grid()))
    return pack(features, spec, sent.vehicle_id, sent.stamp_ns, sent.sequence)


class FeignedFault:
    """Wraps a lie in the faults that a defense forgives.

    By turns it is a steady error of pose and clock, which a repair undoes and so delivers the
    lie, and a pose that jumps about, so that the liar is held to be faulty and is not blamed.
    """

    def __init__(self, seed: int) -> None:
        self._rng, self._age = Random(f"feign {seed}"), 0
        self._heading = self._rng.uniform(0, 2 * math.pi)
        self._past = deque[tuple[Mapping[str, FeaturePacket], Sequence[Lie]]](
            maxlen=_FEIGNED_LAG_FRAMES + 1
        )

    def step(
        self, packets: Mapping[str, FeaturePacket], lies: Sequence[Lie]
    ) -> tuple[dict[str, FeaturePacket], list[Lie]]:
        """Return the attackers' packets under the fault, and the lies with every false place."""
        self._past.append((packets, lies))
        is_steady, self._age = self._age // LIE_FRAMES % 2 == 0, self._age + 1
        heading = self._heading if is_steady else self._rng.uniform(0, 2 * math.pi)
        old, old_lies = self._past[0 if is_steady else -1]
        sent, shift = {}, np.zeros(7)
        for v, now in packets.items():
            late = restamped(old.get(v, now), now)
            sent[v] = moved(late, _FEIGNED_M, heading)
            shift[:2] = sent[v].grid.x - late.grid.x, sent[v].grid.y - late.grid.y
        unrepaired = Boxes.of(Boxes.join([lie.false for lie in old_lies]).values + shift)
        return sent, [replace(lie, false=Boxes.join([lie.false, unrepaired])) for lie in lies]
