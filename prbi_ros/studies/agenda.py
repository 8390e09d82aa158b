"""The runs that a study asks for. One that several tables need is made once."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from prbi_ros.defense.config import DefenseConfig
from prbi_ros.evaluation.config import RunConfig
from prbi_ros.sources.base import Source
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.open import BUILTIN, open_source
from prbi_ros.sources.selection import Excerpt

_opened = lru_cache(maxsize=64)(open_source)
"""Opens a scene once in each process: the tables of the full V2X-Sim set are slow to read."""


@dataclass(frozen=True)
class Scene:
    """Some traffic, and the seed that draws its attackers and, if it is built in, itself."""

    source: SourceConfig
    seed: int

    def open(self) -> Source:
        """Return its first `source.frames` frames, or all that it has."""
        if self.source.path == BUILTIN:
            return _opened(self.source, self.seed)
        whole = _opened(replace(self.source, frames=0), 0)
        return Excerpt(whole, min(self.source.frames, len(whole)), 0)


@dataclass
class Run:
    """One attack or fault on one scene, and the defenses that face it."""

    config: RunConfig
    warms_up: bool = False
    """Whether scoring waits for `attack.start` even if nobody attacks."""
    cases: list[Hashable] = field(default_factory=list)
    """What the study's tables call it."""
    defenses: dict[str, DefenseConfig] = field(default_factory=dict)
    observed: bool = False
    """Whether to take the similarities of frames and of random groups too."""
    pictured: bool = False
    cached: bool = True
    """Whether its frames are worth keeping for other runs."""

    def open(self) -> Source:
        """Return the frames that are run."""
        return Scene(self.config.source, self.config.seed).open()


class Agenda:
    """Collects runs, in the order in which they were first asked for."""

    def __init__(self, base: RunConfig) -> None:
        self._base = base
        self._runs: dict[tuple[RunConfig, bool], Run] = {}

    def add(
        self,
        case: Hashable,
        scene: Scene,
        settings: Mapping[str, Any],
        defenses: Mapping[str, DefenseConfig],
        warms_up: bool = False,
    ) -> Run:
        """Ask for a run of the base settings with these changes, and return it."""
        config = replace(self._base, source=scene.source, seed=scene.seed).updated(settings)
        config = config.updated(
            {
                "source.frames": len(Scene(config.source, config.seed).open()),
                "model.path": config.model.path.replace("{fusion}", config.model.fusion),
            }
        )
        run = self._runs.setdefault((config, warms_up), Run(config, warms_up))
        run.cases += [case] * (case not in run.cases)
        run.defenses.update(defenses)
        return run

    def runs(self) -> list[Run]:
        """Return every run."""
        return list(self._runs.values())
