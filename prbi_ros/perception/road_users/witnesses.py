"""Lets a vehicle that runs `cars-1` be a witness to an ego that detects all road users."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from prbi_ros.geometry.boxes import CAR
from prbi_ros.geometry.grid import Coverage
from prbi_ros.perception.codec import unpack
from prbi_ros.perception.listing import with_list
from prbi_ros.perception.model import PerceptionModel, own_view
from prbi_ros.perception.packet import FeatureMap, FeaturePacket, FeatureSpec
from prbi_ros.perception.road_users.pillars import CELLS
from prbi_ros.perception.road_users.votes import Candidates
from prbi_ros.perception.shipped import CARS_ID

CARS_SPEC = FeatureSpec(CARS_ID, channels=8, cells=64, cell_m=1.0)


class Witnesses:
    """Draws such a vehicle's boxes as features. Its coverage speaks of cars alone."""

    def __init__(self, load: Callable[[], PerceptionModel]) -> None:
        """`load` gives `cars-1`. It is called for the first message that has no list."""
        self._load = load

    @cached_property
    def _cars(self) -> PerceptionModel:
        return self._load()

    def unpacked(self, packet: FeaturePacket, spec: FeatureSpec) -> FeatureMap:
        """Check and decode a packet of `spec` or of `cars-1`."""
        if packet.model_id != CARS_ID:
            return unpack(packet, spec)
        sent = unpack(packet, CARS_SPEC)
        if sent.listed is None:
            sent = with_list(sent, own_view(self._cars, sent))
        assert sent.listed is not None
        mask = np.pad(sent.coverage.mask, (CELLS - CARS_SPEC.cells) // 2)
        return replace(
            sent,
            values=Candidates.listed(sent.listed).drawn(mask),
            coverage=Coverage(replace(sent.coverage.grid, cells=CELLS), mask),
            classes=frozenset([CAR]),
        )
