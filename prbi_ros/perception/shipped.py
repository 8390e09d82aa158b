"""Where the built-in detector's weights are, by name."""

from __future__ import annotations

from pathlib import Path

from prbi_ros.perception.config import DEFAULT_MODEL, ModelConfig

SHIPPED = Path(__file__).parent / "weights"
_NAMED = {"cars-1": SHIPPED, "road-users-1": SHIPPED / "road_users_1"}
"""Shipped weights by a name that keeps its meaning in every release."""


def weights_file(folder: Path, fusion: str) -> Path:
    """Return where a folder of weights keeps one fusion's."""
    return folder / f"{fusion}.safetensors"


def model_path(config: ModelConfig) -> Path:
    """Return the file or folder that `config.path` stands for."""
    return _NAMED.get(config.path or DEFAULT_MODEL) or Path(config.path).expanduser()
