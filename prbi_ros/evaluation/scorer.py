"""Scores a defense against the truth. The scorer node and the evaluation both run this."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from statistics import fmean
from typing import Any

import numpy as np

from prbi_ros.attacks.lies import Lie
from prbi_ros.defense.base import Frame, Group, Mode, Offset, Outcome
from prbi_ros.evaluation.precision import THRESHOLDS
from prbi_ros.evaluation.views import CLASS_NAMES, Bounds, Labelled, Truth, View
from prbi_ros.geometry.boxes import CAR, Boxes
from prbi_ros.geometry.poses import Array

Summary = dict[str, Any]
"""The object that `--json` prints."""


@dataclass(frozen=True, eq=False)
class Scored:
    """What one frame came to."""

    labels: Boxes | None
    """The labels in the ego's range: cars, and the other classes that the model has shown."""
    attacked: Boxes
    outcome: Outcome
    map_from_ego: Array

    @property
    def defended(self) -> Boxes:
        """The defense's output."""
        return self.outcome.boxes


class Harm:
    """Counts the frames in which a lie about an object works."""

    def __init__(self) -> None:
        self.counts = {"open": 0, "harmed": 0, "verified": 0}

    def add(self, working: Sequence[Lie], defended: Boxes, mode: Mode) -> None:
        """Count one frame. `working` are its lies that change the undefended output."""
        harmed = any(lie.shows_in(defended) for lie in working)
        self.counts["open"] += bool(working)
        self.counts["harmed"] += harmed
        self.counts["verified"] += harmed and mode is Mode.VERIFIED


class Scorer:
    """Collects a run's figures, frame by frame."""

    def __init__(
        self,
        attackers: Collection[str],
        attack_start: int,
        is_tracked: bool = False,
        bounds: Bounds | None = None,
    ) -> None:
        """`is_tracked` is the defense's. The scorers of one run may share their `bounds`."""
        self._attackers, self._attack_start = frozenset(attackers), attack_start
        self._bounds = bounds or Bounds(attackers)
        self._attacked, self._defended = View(), View(is_tracked)
        self._harm, self._harm_tracked, self._harm_witnessed = Harm(), Harm(), Harm()
        self._excluded: Group = frozenset()
        self._convicted: Group = frozenset()
        self._offsets: dict[str, Offset] = {}
        self._frames_to_identify: int | None = None
        self._honest_pairs = self._honest_left_out = 0
        self._verifications: list[int] = []
        self._decodes: list[int] = []
        self._verified: list[bool] = []
        self._shown = {CAR}

    def add(
        self,
        index: int,
        labels: Boxes | None,
        clean: Frame,
        sent: Frame,
        outcome: Outcome,
        lies: Sequence[Lie] = (),
        labelled: Labelled | None = None,
    ) -> Scored:
        """Score one frame. `labels` are the objects that any LiDAR hit; the defense saw `sent`."""
        age = index - self._attack_start + 1
        self._count_verdicts(age, frozenset(sent.vehicles) - self._attackers, outcome)
        if labels is not None:
            labels = labels.around_ego(clean.map_from_ego, clean.range_m)
        truth = Truth(labels, labelled) if labels is not None and age > 0 else None
        if labels is not None:
            self._bounds.add(index, clean, truth)
        (attacked,) = sent.detect([frozenset(sent.vehicles)])
        self._attacked.add(attacked, clean, truth)
        tracked = self._defended.add(outcome.boxes, clean, truth)
        if lies:
            (unattacked,) = clean.detect([frozenset(clean.vehicles)])
            working = [lie for lie in lies if lie.shows_in(attacked) > lie.shows_in(unattacked)]
            self._harm.add(working, outcome.boxes, outcome.mode)
            self._harm_tracked.add(working, tracked, outcome.mode)
            witnessed = [lie for lie in working if lie.witnessed]
            self._harm_witnessed.add(witnessed, tracked, outcome.mode)
        self._shown.update(attacked.classes.tolist(), outcome.boxes.classes.tolist())
        shown = None if labels is None else labels[np.isin(labels.classes, list(self._shown))]
        return Scored(shown, attacked, outcome, clean.map_from_ego)

    def summary(self) -> Summary:
        """Return the figures so far. With no labels, every AP is None."""
        classes = sorted({CAR, *self._defended.classes()})
        return {
            "frames": len(self._decodes),
            **{key: self._precisions(key, CAR) for key in THRESHOLDS},
            "attackers": sorted(self._attackers),
            "excluded": sorted(self._excluded),
            "frames_to_identify": self._frames_to_identify,
            "honest_excluded_rate": self._honest_left_out / max(self._honest_pairs, 1),
            "verifications": _mean_and_max(self._verifications),
            "decodes": _mean_and_max(self._decodes),
            "ap50_by_class": {
                CLASS_NAMES.get(kind, str(kind)): self._precisions("ap50", kind) for kind in classes
            },
            "harm": dict(self._harm.counts),
            "harm_tracked": dict(self._harm_tracked.counts),
            "harm_witnessed": dict(self._harm_witnessed.counts),
            "verified_rate": fmean(self._verified) if self._verified else 0.0,
            "convicted": sorted(self._convicted),
            "offsets": {v: _plain(offset) for v, offset in sorted(self._offsets.items())},
        }

    def _count_verdicts(self, age: int, honest: Group, outcome: Outcome) -> None:
        self._honest_pairs += len(honest)
        self._honest_left_out += len(honest - outcome.fused)
        self._excluded = outcome.excluded
        self._convicted |= outcome.excluded
        self._offsets |= {v: trust.offset for v, trust in outcome.trust.items() if trust.offset}
        self._decodes.append(outcome.decodes)
        if age <= 0:
            return
        self._verified.append(outcome.mode is Mode.VERIFIED)
        if outcome.verifications:
            self._verifications.append(outcome.verifications)
        is_named = self._attackers and outcome.excluded == self._attackers
        if is_named and self._frames_to_identify is None:
            self._frames_to_identify = age

    def _precisions(self, key: str, kind: int) -> dict[str, float | None]:
        views = {**self._bounds.views, "attacked": self._attacked, "defended": self._defended}
        values = {}
        for name, view in views.items():
            values[name], values[tracked_key(name)] = view.values(key, kind)
        return values


def tracked_key(view: str) -> str:
    """Return the name of a view behind the tracker, such as `ego_tracked` for `ego_only`."""
    return f"{view.removesuffix('_only')}_tracked"


def _plain(offset: Offset) -> dict[str, float | bool]:
    return {k: bool(v) if k == "placed" else float(v) for k, v in asdict(offset).items()}


def _mean_and_max(counts: Sequence[int]) -> dict[str, float]:
    return {"mean": fmean(counts) if counts else 0.0, "max": max(counts, default=0)}
