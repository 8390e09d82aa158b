"""What every defense is given each frame, and what it gives back."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from prbi_ros.defense.config import DefenseConfig
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Coverage
from prbi_ros.geometry.poses import Array

Group = frozenset[str]
Detect = Callable[[Sequence[Group]], list[Boxes]]
"""Fuses and decodes all the groups in one batch. An empty group detects nothing."""


@dataclass(frozen=True, eq=False)
class Vehicle:
    """What one sender claims about itself in one frame."""

    map_from_lidar: Array
    coverage: Coverage
    age_s: float = 0.0
    """How long before the frame it made its sweep, by its stamp."""
    boxes: Boxes | None = None
    """What it lists as detected alone, in the map and at any range. None if it sent no list."""
    classes: frozenset[int] | None = None
    """The only classes that it can detect, and so deny. None is all."""
    shows_list: bool = True
    """False if a budget may have cut from its features some objects that it lists."""
    covers_strictly: bool = False
    """True if it covers only what it saw through or found, and nothing behind an obstacle."""

    def detects(self, classes: Array) -> Array:
        """Mark the classes that it can detect."""
        if self.classes is None:
            return np.ones(len(classes), bool)
        return np.isin(classes, list(self.classes))


@dataclass(frozen=True, eq=False)
class Repair:
    """How to correct one sender's features. Points in the map are complex numbers."""

    turn: complex
    shift: complex
    """What it shows at p lies at turn * p + shift."""
    moved: Boxes
    """Objects that it shows, where they are now, with their velocities."""
    age_s: float
    """How long they have moved since its sweep."""


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame as a defense sees it: no labels, and no word of who attacks."""

    time_s: float
    ego_id: str
    """The ego is missing from `vehicles` when its own features did not arrive."""
    map_from_ego: Array
    range_m: float
    """Detections lie within this distance of the ego."""
    vehicles: Mapping[str, Vehicle]
    detect: Detect
    """It stays usable afterwards, since a defense may keep a frame for a few more."""
    repaired: Callable[[Mapping[str, Repair]], Detect] | None = None
    """Gives a `detect` on corrected features. None where there are no features to correct."""
    draws_list: Callable[[str], bool] | None = None
    """Says whether a vehicle's features hold just the boxes that it lists. None where features
    are more than boxes."""

    def __deepcopy__(self, memo: dict[int, object]) -> Frame:
        return self  # it never changes, and `detect` holds a whole network


class Mode(Enum):
    """How far a frame's output can be trusted."""

    UNCHECKED = "unchecked"
    """No check was made: no defense, or no reference yet."""
    VERIFIED = "verified"
    """The output passed the check."""
    IDENTIFYING = "identifying"
    """An alarm is being traced. The output comes from groups that passed."""
    DEGRADED = "degraded"
    """Nothing passed. The output is a prediction or a fallback."""


class Verdict(Enum):
    """What a defense holds of one vehicle."""

    TRUSTED = "trusted"
    PENDING = "pending"
    """New, and not fused until it has passed."""
    SUSPECT = "suspect"
    EXCLUDED = "excluded"


@dataclass(frozen=True)
class Offset:
    """What must be added to a vehicle's claims for it to agree with the others."""

    x_m: float = 0.0
    y_m: float = 0.0
    yaw_rad: float = 0.0
    """A turn about its own LiDAR."""
    clock_s: float = 0.0
    """Added to its stamps."""
    age_s: float = 0.0
    """The true age of its sweep, over which its objects were carried forward."""
    placed: bool = True
    """False when no offset fits. The vehicle is then faulty, and demoted or left out."""


@dataclass(frozen=True)
class Trust:
    """The evidence on one vehicle."""

    benign_probability: float
    passes: int
    failures: int
    verdict: Verdict
    reason: str
    offset: Offset | None = None
    """None from a defense that estimates none."""


class Status(Enum):
    """How well one object is attested."""

    CONFIRMED = "confirmed"
    """Two vehicles or more see it."""
    SEEN_BY_ONE = "seen_by_one"
    """One sees it, and nobody contradicts that."""
    DISPUTED = "disputed"
    """Credible vehicles disagree on it."""
    PREDICTED = "predicted"
    """Nobody sees it now. It is carried forward from the past."""
    REJECTED = "rejected"
    """It was claimed, and is held to be false. It is not among the boxes."""


@dataclass(frozen=True)
class Support:
    """The evidence on one object."""

    status: Status
    probability: float
    """That it exists."""
    seen_by: Group = frozenset()
    denied_by: Group = frozenset()


@dataclass(frozen=True, eq=False)
class Outcome:
    """A defense's answer for one frame."""

    boxes: Boxes
    mode: Mode
    fused: Group
    """The vehicles whose features are in `boxes`."""
    trust: Mapping[str, Trust] = field(default_factory=dict)
    alarm: bool = False
    similarity: float = float("nan")
    """The screening check's score; NaN when there was none."""
    verifications: int = 0
    """Group checks made to identify attackers, as the paper counts them."""
    decodes: int = 0
    """Every decoder pass. `run` adds those of the frame's `detect` to any that `step` gives."""
    elapsed_ms: float = 0.0
    """Set by `Defense.run`."""
    support: Sequence[Support] = ()
    """One for each of `boxes`, then one for each of `rejected`; or none at all."""
    rejected: Boxes = field(default_factory=Boxes.of)
    """What was claimed and is not published."""

    @property
    def excluded(self) -> Group:
        """The vehicles held to be attackers."""
        return frozenset(v for v, trust in self.trust.items() if trust.verdict is Verdict.EXCLUDED)


class CachedDetect:
    """A `Detect` that decodes each distinct group once."""

    def __init__(self, detect: Detect) -> None:
        self._detect = detect
        self._known: dict[Group, Boxes] = {frozenset(): Boxes.of()}

    def __call__(self, groups: Sequence[Group]) -> list[Boxes]:
        new = [group for group in dict.fromkeys(groups) if group not in self._known]
        if new:
            self._known.update(zip(new, self._detect(new), strict=True))
        return [self._known[group] for group in groups]

    @property
    def decodes(self) -> int:
        """The number of groups decoded so far."""
        return len(self._known) - 1


class Defense(ABC):
    """Decides, frame by frame, whose features to believe."""

    is_tracked = False
    """Whether its boxes have been through the tracker already."""
    max_age_s = 0.0
    """How old a sweep it can carry forward to the frame's time."""

    @abstractmethod
    def step(self, frame: Frame) -> Outcome:
        """Defend one frame. Asking `frame.detect` for the same group again costs nothing."""

    @abstractmethod
    def reset(self) -> None:
        """Forget the reference and all evidence."""

    def verdicts(self) -> dict[str, float]:
        """Return what should outlast a restart: a benign probability for each doubted vehicle."""
        return {}

    def restore(self, verdicts: Mapping[str, float]) -> None:  # noqa: B027
        """Take in what `verdicts` gave before a restart."""

    def retune(self, config: DefenseConfig) -> bool:
        """Adopt new settings and keep the evidence. False says that a new defense is needed."""
        return False

    def run(self, frame: Frame) -> Outcome:
        """Call `step`, and add to its outcome the decodes and the time that it took."""
        started = time.perf_counter()
        detect = CachedDetect(frame.detect)
        outcome = self.step(replace(frame, detect=detect))
        elapsed_ms = (time.perf_counter() - started) * 1e3
        return replace(outcome, decodes=outcome.decodes + detect.decodes, elapsed_ms=elapsed_ms)
