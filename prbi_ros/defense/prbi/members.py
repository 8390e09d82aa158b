"""What is remembered of each vehicle, and for how long."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from prbi_ros.geometry.poses import Array

FIRST_SIGMAS = np.array([0.6, 0.6, 0.012, 0.02])
"""How far a new vehicle's x, y, yaw and clock may be off before a search is needed."""
FIRST_COVARIANCE = np.diag(FIRST_SIGMAS**2)
CONVICTED = 14.0
"""The most blame that a vehicle can have."""
_ABSENT_FRAMES, _FORGET_FRAMES = 10, 50
_REMEMBERED_OFFENDERS = 256


@dataclass(eq=False)
class Member:
    """One sender."""

    offset: Array = field(default_factory=lambda: np.zeros(4))
    """What is added to its x, y, yaw and stamps."""
    covariance: Array = field(default_factory=FIRST_COVARIANCE.copy)
    unsound: float = 0.0
    """The log-likelihood ratio that its pose is wrong, from its best evidence lately."""
    lift_m: float = 0.0
    """What is added to the height of its boxes."""
    fault: str = ""
    """Why it cannot be placed, while that is so."""
    blame: float = 0.0
    """The log-likelihood ratio of liar to honest, from the checks that it alone failed."""
    spoiling: float = 0.0
    """The probability that its features are what spoils the fusion."""
    honest: float = 1.0
    """The posterior."""
    excluded: bool = False
    offences: int = 0
    reason: str = ""
    """What was last held against it."""
    passes: int = 0
    failures: int = 0
    heard: int = 0
    """Like the next three, the number of a frame."""
    viewed: float = -math.inf
    searched: float = -math.inf
    misplaced: float = -math.inf
    floods: bool = False
    """Whether its last view was a flood."""
    is_new: bool = True
    """Whether its view can bring a whole new area: it has not been judged on one lately."""


class Members(dict[str, Member]):
    """The vehicles heard lately, and the offenders. Memory is bounded however many ids come."""

    frame = 0

    def restore(self, excluded: Mapping[str, float]) -> None:
        """Take in the verdicts of an earlier run."""
        for vehicle, honest in excluded.items():
            self[vehicle] = Member(
                blame=CONVICTED,
                honest=honest,
                excluded=True,
                offences=1,
                reason="it was excluded before the restart",
                heard=self.frame,
            )

    def was_viewed_lately(self, vehicle: str) -> bool:
        """Say whether a vehicle's earlier votes still count."""
        return vehicle in self and self.frame - self[vehicle].viewed <= _ABSENT_FRAMES

    def call(self, present: Collection[str]) -> None:
        """Start a frame with these vehicles in it."""
        self.frame += 1
        for vehicle in present:
            if vehicle not in self:
                self[vehicle] = Member()
            self[vehicle].heard = self.frame
        silent = [v for v, member in self.items() if member.heard < self.frame - _FORGET_FRAMES]
        offenders = sorted((v for v in silent if self[v].offences), key=lambda v: -self[v].heard)
        for vehicle in set(silent).difference(offenders[:_REMEMBERED_OFFENDERS]):
            del self[vehicle]
