"""Scores a defense against the truth. The scorer node and the evaluation both run this."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from prbi_ros.defense.base import Frame, Group, Outcome
from prbi_ros.evaluation.precision import THRESHOLDS, AveragePrecision
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array

Summary = dict[str, Any]
"""The object that `--json` prints."""

VIEWS = {
    "clean": "no attack",
    "ego_only": "ego alone, no attack",
    "attacked": "undefended",
    "honest_only": "honest vehicles only",
    "defended": "defended",
}


@dataclass(frozen=True, eq=False)
class Scored:
    """What one frame came to."""

    labels: Boxes | None
    """The cars that count: those in the ego's range."""
    attacked: Boxes
    outcome: Outcome
    map_from_ego: Array

    @property
    def defended(self) -> Boxes:
        """The defense's output."""
        return self.outcome.boxes


class Scorer:
    """Collects a run's figures, frame by frame."""

    def __init__(self, attackers: Collection[str], attack_start: int) -> None:
        self._attackers, self._attack_start = frozenset(attackers), attack_start
        self._precision = {view: AveragePrecision() for view in VIEWS}
        self._excluded: Group = frozenset()
        self._frames_to_identify: int | None = None
        self._honest_pairs = self._honest_left_out = 0
        self._verifications: list[int] = []
        self._decodes: list[int] = []

    def add(
        self, index: int, labels: Boxes | None, clean: Frame, sent: Frame, outcome: Outcome
    ) -> Scored:
        """Score one frame. `labels` are the cars that any LiDAR hit; the defense saw `sent`."""
        honest = frozenset(sent.vehicles) - self._attackers
        self._honest_pairs += len(honest)
        self._honest_left_out += len(honest - outcome.fused)
        self._excluded = outcome.excluded
        self._decodes.append(outcome.decodes)
        age = index - self._attack_start + 1
        if outcome.verifications and age > 0:
            self._verifications.append(outcome.verifications)
        is_named = self._attackers and outcome.excluded == self._attackers
        if is_named and age > 0 and self._frames_to_identify is None:
            self._frames_to_identify = age

        (attacked,) = sent.detect([frozenset(sent.vehicles)])
        if labels is not None:
            labels = labels.around_ego(clean.map_from_ego, clean.range_m)
        if labels is not None and age > 0:
            everyone = frozenset(clean.vehicles)
            groups = [everyone, everyone & {clean.ego_id}, everyone - self._attackers]
            found = dict(
                zip(("clean", "ego_only", "honest_only"), clean.detect(groups), strict=True)
            )
            for view, boxes in {**found, "attacked": attacked, "defended": outcome.boxes}.items():
                self._precision[view].add(boxes, labels)
        return Scored(labels, attacked, outcome, clean.map_from_ego)

    def summary(self) -> Summary:
        """Return the figures so far. With no labels, every AP is None."""
        return {
            "frames": len(self._decodes),
            **{
                key: {view: precision.value(key) for view, precision in self._precision.items()}
                for key in THRESHOLDS
            },
            "attackers": sorted(self._attackers),
            "excluded": sorted(self._excluded),
            "frames_to_identify": self._frames_to_identify,
            "honest_excluded_rate": self._honest_left_out / max(self._honest_pairs, 1),
            "verifications": _mean_and_max(self._verifications),
            "decodes": _mean_and_max(self._decodes),
        }


def format_summary(summary: Mapping[str, Any]) -> str:
    """Return a summary as a short table."""
    lines = []
    if summary["ap50"]["clean"] is not None:
        lines.append(f"{'':<26}AP@0.5  AP@0.7")
        for view, title in VIEWS.items():
            lines.append(f"{title:<26}{summary['ap50'][view]:<8.3f}{summary['ap70'][view]:.3f}")
    else:
        lines.append("No AP: there is no labelled car in the ego's range.")
    rows = {
        "frames": summary["frames"],
        "attackers": ", ".join(summary["attackers"]) or "none",
        "excluded": ", ".join(summary["excluded"]) or "none",
    }
    if summary["attackers"]:
        rows["frames to identify"] = summary["frames_to_identify"] or "never"
    rows["honest vehicles left out"] = f"{summary['honest_excluded_rate']:.1%}"
    for key in ("verifications", "decodes"):
        rows[f"{key} a frame"] = f"mean {summary[key]['mean']:.2f}, most {summary[key]['max']}"
    return "\n".join([*lines, "", *(f"{title:<26}{value}" for title, value in rows.items())])


def _mean_and_max(counts: Sequence[int]) -> dict[str, float]:
    return {"mean": fmean(counts) if counts else 0.0, "max": max(counts, default=0)}
