"""Finished results on disk, each under a hash of everything that decided it.

A resumed study thus runs only what is missing, or what changed code, weights or settings outdate.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path

from prbi_ros.files import write_atomically
from prbi_ros.perception.config import ModelConfig
from prbi_ros.studies.agenda import Run
from prbi_ros.studies.measure import OBSERVATIONS, Entry
from prbi_ros.studies.versions import code_version, data_version, defense_key, digest

_FORMAT_VERSION = 2


class Shelf:
    """The entries of one run."""

    def __init__(self, folder: Path, run: Run, weights: str | None) -> None:
        """`weights` is the model's fingerprint, if it has one."""
        neutral = {"model.device": ModelConfig().device, "model.threads": 1, "source.path": ""}
        settings = run.config.updated(neutral).flat()
        settings = {k: v for k, v in settings.items() if not k.startswith("defense.")}
        code = data_version(run.config.source.path), code_version(run.config.source.path)
        key = [_FORMAT_VERSION, settings, weights, code, run.warms_up]
        self._path = folder / f"{digest(key)}.json"
        self._keys = {name: defense_key(defense) for name, defense in run.defenses.items()}
        if run.pictured:
            self._keys["prbi"] += " pictured"
        if run.observed:
            self._keys[OBSERVATIONS] = digest(run.config.defense.paper.flat())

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
