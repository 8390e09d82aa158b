"""Where the built-in detector's weights are, by name."""

from __future__ import annotations

from pathlib import Path

from prbi_ros.perception.config import ModelConfig

SHIPPED = Path(__file__).parent / "weights"
_NAMED = {"cars-1": SHIPPED}
"""Shipped weights by a name that keeps its meaning in every release."""
_DEFAULT = "cars-1"


def weights_file(folder: Path, fusion: str) -> Path:
    """Return where a folder of weights keeps one fusion's."""
    return folder / f"{fusion}.safetensors"


def model_path(config: ModelConfig) -> Path:
    """Return the file or folder that `config.path` stands for."""
    return _NAMED.get(config.path or _DEFAULT) or Path(config.path).expanduser()
