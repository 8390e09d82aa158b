"""Builds a defense from its settings."""

from __future__ import annotations

from prbi_ros.defense.base import Defense
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.defense.paper import PaperPrbi
from prbi_ros.defense.pasac import Pasac
from prbi_ros.defense.prbi.defense import Prbi
from prbi_ros.defense.robosac import Robosac
from prbi_ros.defense.undefended import Undefended


def make_defense(config: DefenseConfig, seed: int = 0) -> Defense:
    """Return the defense that `config` names. `seed` draws its random groups."""
    if config.name == "prbi":
        return Prbi(config.prbi, seed)
    if config.name == "prbi-paper":
        return PaperPrbi(config.paper)
    if config.name == "robosac":
        return Robosac(config.robosac, seed)
    if config.name == "pasac":
        return Pasac(config.pasac, seed)
    return Undefended()
