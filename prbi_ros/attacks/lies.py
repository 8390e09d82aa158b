"""A lie about one object, and whether an output shows it. Importing this does not import torch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array

PATCH_M = 5.0
"""A lie changes features only within this distance of its places."""
CONFIDENT_SCORE = 0.98
"""What a liar claims for a false box."""
MIN_SCORE = 0.3
NEAR_M = 1.0
_WRONG_HEADING_RAD = math.radians(20)
_WRONG_SIZE = 1.3


@dataclass(frozen=True, eq=False)
class Lie:
    """What is so in one frame, and what the attackers say instead."""

    kind: str
    """ghost, remove, slide, split or reshape."""
    true: Boxes
    """The object as the whole fleet detects it when nobody lies. Empty for a ghost."""
    false: Boxes
    """What is shown in its place, or beside it in a split. Empty for a removal."""
    forced: bool = True
    """Whether the attackers cancel the others' features, or only show the lie in their own."""
    witnessed: bool = False
    """Whether two honest vehicles are known to see its spot, or one if the fleet has no more."""

    @property
    def places(self) -> Array:
        """The centres of the true and the false box, N x 2."""
        return np.concatenate([self.true.xy, self.false.xy])

    @property
    def hides(self) -> bool:
        """Whether the true box is to vanish."""
        return self.kind in ("remove", "slide", "reshape")

    def shows_in(self, boxes: Boxes) -> bool:
        """Say whether an output lacks the true object, or has the false one."""
        boxes = boxes[boxes.scores >= MIN_SCORE]
        at_true = near(boxes.xy, self.true.xy, NEAR_M)
        if self.hides and not at_true.any():
            return True
        if self.kind == "reshape":
            found, true = boxes.values[at_true], self.true.values[0]
            turn = np.abs((found[:, 6] - true[6] + math.pi / 2) % math.pi - math.pi / 2)
            stretch = np.abs(np.log(found[:, 3:5] / true[3:5])).max(axis=1)
            return bool(((turn > _WRONG_HEADING_RAD) | (stretch > math.log(_WRONG_SIZE))).any())
        return bool((near(boxes.xy, self.false.xy, NEAR_M) & ~at_true).any())


def places_of(lies: Sequence[Lie]) -> Array:
    """Return the places of several lies, N x 2."""
    return np.vstack([np.empty((0, 2)), *(lie.places for lie in lies)])


def near(points: Array, centres: Array, radius_m: float) -> Array:
    """Say for each point (..., 2) whether any of N x 2 centres lies within the radius."""
    dx, dy = (points[..., axis, None] - centres[:, axis] for axis in (0, 1))
    return np.asarray((dx * dx + dy * dy <= radius_m**2).any(axis=-1))
