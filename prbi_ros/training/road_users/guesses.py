"""The encoder's candidates with what each really is, on which the refiner is trained."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from prbi_ros.geometry.boxes import CAR, Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.road_users.close_ups import HALVES, CloseUps
from prbi_ros.training.road_users.examples import NO_OWNER
from prbi_ros.training.road_users.groups import owners_of

_SURE = 1.2
"""A score of 0.8, as a guess gives it."""
_SURE_CARS_SHARE = 0.3
"""They are many, and teach little."""


@dataclass(frozen=True, eq=False)
class Guesses:
    """Close-ups of any number of sweeps."""

    seen: CloseUps
    boxes: Array
    """N x 7: the label that each lies on, in its own frame."""
    classes: Array
    """Of those labels, or `NO_OWNER` where there is none."""

    @classmethod
    def of(cls, seen: CloseUps, labels: Boxes, rng: np.random.Generator) -> Guesses:
        """Match one sweep's candidates to labels in the frame of its grid."""
        guessed = np.zeros((len(seen), 7))
        guessed[:, 0], guessed[:, 1] = seen.centres.real, seen.centres.imag
        guessed[:, 3:5] = 2 * seen.guesses[:, HALVES]
        owners = owners_of(guessed, labels)
        boxes = seen.local(np.vstack([labels.values, np.ones(7)])[owners]).astype(np.float32)
        classes = np.append(labels.classes.astype(np.int8), np.int8(NO_OWNER))[owners]
        # By the guess alone, so that the scores stay true to their odds.
        dull = (seen.guesses[:, 0] > _SURE) & (seen.guesses[:, 1] > 0.9)
        kept = ~dull | (rng.random(len(seen)) < _SURE_CARS_SHARE)
        return cls(seen[kept], boxes[kept], classes[kept])

    @classmethod
    def join(cls, parts: Sequence[Guesses]) -> Guesses:
        """Put them end to end."""
        seen = (
            np.concatenate([getattr(part.seen, field.name) for part in parts])
            for field in fields(CloseUps)
        )
        boxes, classes = zip(*((part.boxes, part.classes) for part in parts), strict=True)
        return cls(CloseUps(*seen), np.concatenate(boxes), np.concatenate(classes))

    def draw(self, size: int, rng: np.random.Generator) -> tuple[CloseUps, Array, Boxes]:
        """Return some close-ups, each one's owner, and the owners."""
        rows = rng.integers(len(self.seen), size=size if len(self.seen) else 0)
        classes = self.classes[rows]
        owners = np.where(classes == NO_OWNER, NO_OWNER, np.arange(len(rows)))
        return self.seen[rows], owners, Boxes.of(self.boxes[rows], classes=classes.clip(CAR))
