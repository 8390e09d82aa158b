"""Finished results on disk, each under a hash of everything that decided it.

A resumed report thus runs only what is missing, or what a changed model or defense outdates.
"""

from __future__ import annotations

import hashlib
import inspect
import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from prbi_ros import __version__
from prbi_ros.defense.base import Defense
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.defense.registry import make_defense
from prbi_ros.files import write_atomically
from prbi_ros.perception.config import ModelConfig
from prbi_ros.sources.open import BUILTIN
from prbi_ros.studies.measure import OBSERVATIONS, Entry
from prbi_ros.studies.paper.study import Run

_FORMAT_VERSION = 1
_SETTINGS_GROUPS = {"prbi-paper": "paper"}


class Shelf:
    """The entries of one run."""

    def __init__(self, folder: Path, run: Run, weights: str | None) -> None:
        """`weights` is the model's fingerprint, if it has one."""
        config = run.config
        source, attack = config.source.flat(), config.attack.flat()
        if config.source.path != BUILTIN:
            source["path"] = str(Path(config.source.path).expanduser().resolve())
        model = config.model.updated({"device": ModelConfig().device, "threads": 1}).flat()
        key = [__version__, source, attack, model, weights, config.seed, run.case.honest_ego]
        self._path = folder / f"{_digest([_FORMAT_VERSION, key])}.json"
        self._keys = {name: _defense_key(defense) for name, defense in run.defenses.items()}
        if run.pictured:
            self._keys["prbi"] += " pictured"
        if run.observed:
            self._keys[OBSERVATIONS] = _digest(config.defense.paper.flat())

    def entries(self) -> dict[str, Entry]:
        """Return the entries that are up to date."""
        stored = self._stored()
        return {name: stored[key] for name, key in self._keys.items() if key in stored}

    def missing(self) -> list[str]:
        """Return the names of the others."""
        stored = self._stored()
        return [name for name, key in self._keys.items() if key not in stored]

    def add(self, entries: Mapping[str, Entry]) -> None:
        """Keep new entries beside the old."""
        stored = self._stored() | {self._keys[name]: entry for name, entry in entries.items()}
        content = {"format_version": _FORMAT_VERSION, "entries": stored}
        write_atomically(self._path, json.dumps(content))

    def _stored(self) -> dict[str, Entry]:
        try:
            return dict(json.loads(self._path.read_bytes())["entries"])
        except (OSError, ValueError, KeyError, TypeError):
            return {}


def _defense_key(config: DefenseConfig) -> str:
    own = getattr(config, _SETTINGS_GROUPS.get(config.name, config.name)).flat()
    return _digest([config.name, own, _code_digest(config.name)])


@cache
def _code_digest(name: str) -> str:
    """Hash a defense's own modules: those of its classes, or its whole package if it has one."""
    shared = Path(inspect.getfile(Defense)).parent
    files: set[Path] = set()
    for kind in type(make_defense(DefenseConfig(name=name))).__mro__:
        if issubclass(kind, Defense) and kind is not Defense:
            file = Path(inspect.getfile(kind))
            files.update([file] if file.parent == shared else file.parent.glob("*.py"))
    return _digest([file.read_text("utf-8") for file in sorted(files)])


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:24]
