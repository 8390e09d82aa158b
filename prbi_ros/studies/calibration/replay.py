"""What a consistency check makes of an attack-free log, and of the same log when tampered with."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from prbi_ros.defense.base import Frame, Vehicle
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.defense.prbi.defense import Prbi
from prbi_ros.evaluation.oracle import false_boxes
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Coverage, Grid
from prbi_ros.geometry.matching import jaccard
from prbi_ros.studies.calibration.trace import LoggedFrame

FLOOD_BOXES = 20
LOSS_BOXES = 5
_LEAST_RANGE_M = 20.0
_THRESHOLDS = np.arange(80, 0, -5) / 100


@dataclass
class Replay:
    """A log under one threshold. Each tampered frame is tried in place of the real one."""

    threshold: float
    similarities: list[float] = field(default_factory=list)
    """One for each frame; NaN where there was no reference."""
    floods: list[bool] = field(default_factory=list)
    """For each checked frame, whether `FLOOD_BOXES` false boxes would raise an alarm."""
    losses: list[bool] = field(default_factory=list)
    """For each with `LOSS_BOXES` or more, whether losing them all would."""

    @property
    def alarms(self) -> list[bool]:
        """Whether each frame raised an alarm."""
        return [similarity < self.threshold for similarity in self.similarities]


def replay(trace: Sequence[LoggedFrame], config: DefenseConfig, tamper: bool = True) -> Replay:
    """Run the check of `prbi` or `prbi-paper` over the log, as that of a lone vehicle."""
    reach = [np.hypot(*(f.boxes.xy - f.map_from_ego[:2, 3]).T).max(initial=0) for f in trace]
    range_m = max(*reach, _LEAST_RANGE_M) + 2
    paper = config.name == "prbi-paper"
    result = Replay((config.paper if paper else config.prbi).threshold)
    defense, rng = Prbi(config.prbi), np.random.default_rng(0)

    for before, now in itertools.pairwise([None, *trace]):
        assert now is not None
        trials = [now.boxes]
        if tamper:
            flood = false_boxes(FLOOD_BOXES, now.map_from_ego, range_m, rng)
            trials += [Boxes.join([now.boxes, flood]), Boxes.of()]
        if paper:
            iou = config.paper.match_iou
            scores = [jaccard(b, before.boxes, iou) if before else math.nan for b in trials]
            similarity, caught = scores[0], [score < result.threshold for score in scores[1:]]
        else:
            real, *tampered = (_as_frame(replace(now, boxes=b), range_m) for b in trials)
            caught = [copy.deepcopy(defense).run(frame).alarm for frame in tampered]
            similarity = defense.run(real).similarity
        result.similarities.append(similarity)
        if tamper and before:
            result.floods.append(caught[0])
            result.losses += [caught[1]] * (len(now.boxes) >= LOSS_BOXES)
    return result


def with_threshold(config: DefenseConfig, threshold: float) -> DefenseConfig:
    """Return `config` with another threshold for the defense that it names."""
    return config.updated({threshold_key(config): threshold})


def threshold_key(config: DefenseConfig) -> str:
    """Return the setting, within `defense`, that holds the named defense's threshold."""
    return "paper.threshold" if config.name == "prbi-paper" else "prbi.threshold"


def suggest_threshold(
    trace: Sequence[LoggedFrame], config: DefenseConfig, false_alarms: float
) -> float | None:
    """Return the strictest threshold, in steps of 0.05, with at most that share of alarms.

    An alarm holds the reference back and so changes later frames. A quantile of the similarities
    therefore only bounds the search, and each candidate is replayed.
    """
    allowed = false_alarms * len(trace)
    unhindered = np.array(replay(trace, with_threshold(config, 0.0), tamper=False).similarities)
    for threshold in _THRESHOLDS.tolist():
        if (unhindered < threshold).sum() <= allowed:
            result = replay(trace, with_threshold(config, threshold), tamper=False)
            if sum(result.alarms) <= allowed:
                return float(threshold)
    return None


def _as_frame(logged: LoggedFrame, range_m: float) -> Frame:
    """A log says nothing of coverage, so the whole range counts as seen."""
    x, y = logged.map_from_ego[:2, 3].tolist()
    coverage = Coverage(Grid(x, y, 0.0, 2 * range_m, 1), np.ones((1, 1), bool))
    return Frame(
        logged.time_s,
        "ego",
        logged.map_from_ego,
        range_m,
        {"ego": Vehicle(logged.map_from_ego, coverage)},
        lambda groups: [logged.boxes for _ in groups],
    )
