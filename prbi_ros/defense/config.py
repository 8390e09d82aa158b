"""The settings of every defense."""

from __future__ import annotations

from dataclasses import dataclass, field

from prbi_ros.defense.registry import DEFENSES
from prbi_ros.settings.base import Settings, retired, setting


@dataclass(frozen=True)
class PrbiConfig(Settings):
    """The default defense."""

    threshold: float = setting(
        0.5, "A view or a fused group fails below this similarity.", low=0.0, high=0.95
    )
    coast_s: float = setting(
        0.3,
        "How long an object is predicted, and the output when no view passes.",
        low=0.0,
        high=1.0,
    )
    retest_frames: int = setting(
        8,
        "Frames between checks of an excluded vehicle that floods or sends no list.",
        low=2,
        high=10_000,
    )
    audit_frames: int = retired(120, "every object is now verified in every frame.")
    max_views: int = setting(
        6,
        "How many vehicles without a list are decoded in a frame; more take turns.",
        low=2,
        high=64,
    )


@dataclass(frozen=True)
class PaperConfig(Settings):
    """Algorithm 1. The defaults are the paper's."""

    threshold: float = setting(0.35, "Epsilon: a group fails below this Jaccard.", low=0, high=1)
    window: int = setting(10, "How many estimates of m the T-test looks at.", low=2, high=1000)
    confidence: float = setting(0.01, "Alpha, the level of the T-test.", low=1e-6, high=0.999)
    short_weight: float = setting(0.35, "Gamma, the weight of the last posterior.", low=0, high=1)
    long_weight: float = setting(0.65, "Lambda, the weight of the pass rate.", low=0.01, high=1)
    match_iou: float = setting(0.2, "The least IoU of a matched pair.", low=0.01, high=1)


@dataclass(frozen=True)
class RobosacConfig(Settings):
    """ROBOSAC: random subsets of the peers, against the ego alone."""

    threshold: float = setting(0.3, "A draw fails below this Jaccard.", low=0, high=1)
    match_iou: float = setting(0.5, "The least IoU of a matched pair.", low=0.01, high=1)
    attacker_ratio: float = setting(
        -1.0,
        "The share of the peers that attack. Below 0, an evaluation fills in the truth and a "
        "vehicle probes for it.",
        low=-1,
        high=1,
    )
    max_draws: int = setting(50, "The most subsets drawn in a frame.", low=1, high=10_000)


@dataclass(frozen=True)
class PasacConfig(Settings):
    """PASAC: recursive halving of the peers, against the ego alone."""

    threshold: float = setting(0.24, "A half fails at or below this score.", low=0, high=0.5)


@dataclass(frozen=True)
class DefenseConfig(Settings):
    """Which defense runs, and how."""

    name: str = setting(
        "prbi", "The defense: one of ours, or your own.", choices=DEFENSES, plug_in=True
    )
    prbi: PrbiConfig = field(default_factory=PrbiConfig)
    paper: PaperConfig = field(default_factory=PaperConfig)
    robosac: RobosacConfig = field(default_factory=RobosacConfig)
    pasac: PasacConfig = field(default_factory=PasacConfig)
