"""Collaborative perception that stays safe when any vehicle may lie.

The names in `__all__` are the public Python API. Each is imported when first used, so a program
that needs only a defense loads neither torch nor ROS.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import Any

# The generated `prbi_ros.msg` and `prbi_ros.srv` may lie in a build folder further down the path.
__path__ = extend_path(__path__, __name__)

__version__ = "0.2.0"

_API = {
    "attacks.config": ("AttackConfig",),
    "evaluation.config": ("RunConfig",),
    "defense.base": (
        "Defense",
        "Frame",
        "Mode",
        "Outcome",
        "Trust",
        "Vehicle",
        "Verdict",
        "Offset",
        "Status",
        "Support",
    ),
    "defense.config": ("DefenseConfig",),
    "defense.registry": ("make_defense",),
    "errors": ("PrbiError",),
    "evaluation.run": ("evaluate",),
    "geometry.boxes": ("Boxes",),
    "geometry.grid": ("Coverage", "Grid"),
    "geometry.matching": ("jaccard",),
    "geometry.poses": ("transform_points",),
    "perception.config": ("ModelConfig",),
    "perception.loading": ("load_model",),
    "perception.model": ("Aligned", "Decoded", "PerceptionModel", "View"),
    "perception.packet": ("FeatureMap", "FeatureSpec"),
    "perception.scene": ("FeatureScene",),
    "sources.base": ("Source", "SourceFrame", "Sweep"),
    "sources.config": ("SourceConfig",),
    "sources.open": ("open_source",),
    "tracking.tracker": ("Tracker",),
}
_HOMES = {name: module for module, names in _API.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
