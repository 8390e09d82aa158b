"""Which runs `prbi stress` makes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

from prbi_ros.errors import PrbiError
from prbi_ros.evaluation.config import RunConfig
from prbi_ros.perception.config import FUSIONS
from prbi_ros.sources.base import Source
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.open import BUILTIN
from prbi_ros.studies.paper.study import Case, Run, opened

DEFENSES = ("prbi", "prbi-paper", "robosac", "pasac")
FLOODS = ("pgd", "bim", "cw")
ATTACKERS = (1, 2, 3, 4)
BUDGETS = (0.3, 0.5, 1.0, 2.0, 4.0, 8.0, 32.0)
"""The last spans the wire format's whole range."""
SCHEDULES = ("turns", "bursts", "every:5", "ramp")
OTHER_ATTACKS = ("adaptive", "stealthy", "pose", "replay", "coverage")
FLEETS = ((5, 1), (5, 2), (5, 3), (5, 4), (30, 2), (20, 10))
DEADLINE_FRAMES = 10
"""The time in which a single car's liar, or a liar from frame 0, should be named."""
_SEARCH_FRAMES = 20
_RAMP_FRAMES = 60


@dataclass(frozen=True)
class Trial(Case):
    """A case with what the stronger attacks need besides."""

    schedule: str = "always"
    start: int = 5
    source: str = BUILTIN
    oracle: str = ""


@dataclass(frozen=True)
class Size:
    """How much is run."""

    scenes: int
    attacked_frames: int
    quiet_frames: int


FULL = Size(scenes=5, attacked_frames=40, quiet_frames=100)
QUICK = Size(scenes=1, attacked_frames=4, quiet_frames=10)


class Trials:
    """The trials of each table, and the runs that they come to."""

    def __init__(
        self, base: RunConfig, size: Size, fusions: Sequence[str], recordings: Sequence[str]
    ) -> None:
        """Open every recording, so that a bad one is named before anything runs."""
        self.base, self.size = base, size
        self.fusions = [fusion for fusion in FUSIONS if fusion in fusions or not fusions]
        start = base.attack.start
        frames = start + size.attacked_frames
        usual = Trial(self.fusions[0], "pgd", 2, base.attack.budget, frames=frames, start=start)
        brief = replace(usual, frames=start + min(DEADLINE_FRAMES, size.attacked_frames))
        quiet = replace(usual, attack="none", attackers=0, frames=size.quiet_frames)

        self.quiet = [quiet, *(_on_recording(quiet, path) for path in recordings)]
        self.floods = [
            replace(usual, fusion=fusion, attack=attack, attackers=attackers)
            for attackers, fusion, attack in product(ATTACKERS, self.fusions, FLOODS)
        ]
        self.budgets = [replace(usual, budget=budget) for budget in BUDGETS]
        self.evasions = [replace(usual, schedule=schedule) for schedule in SCHEDULES]
        self.evasions += [replace(usual, attack=attack) for attack in OTHER_ATTACKS]
        self.single_cars = [
            replace(brief, attack=attack, attackers=attackers)
            for attack, attackers in product(("ghost", "remove"), (1, 2))
        ]
        self.from_the_start = [
            replace(brief, attackers=attackers, start=0, frames=brief.frames - start)
            for attackers in (1, 2)
        ]
        search = replace(usual, oracle="omniscient", frames=start + _SEARCH_FRAMES)
        self.fleets = [replace(search, fleet=n, attackers=k) for n, k in FLEETS]

    def runs(self) -> list[Run]:
        """Return every run, the cheap ones first."""
        return [self._run(*need) for need in dict.fromkeys(self._needs())]

    def seeds(self, count: int) -> range:
        """Return the seeds of so many scenes."""
        return range(self.base.seed, self.base.seed + count)

    def _needs(self) -> Iterator[tuple[Trial, int]]:
        scenes = self.size.scenes
        many, few = self.seeds(2 * scenes - (scenes == 1)), self.seeds(min(scenes, 3))
        for trial in self.quiet:
            yield from product([trial], self.seeds(scenes if trial.source == BUILTIN else 1))
        yield from product(self.fleets + self.from_the_start, self.seeds(scenes))
        yield from product(self.single_cars, many)
        yield from product(self.budgets + self.evasions, few)
        # One scene each, in turn: every row of their table then pools all the scenes.
        for trial in self.floods:
            turn = FUSIONS.index(trial.fusion) + FLOODS.index(trial.attack) + trial.attackers
            yield trial, self.base.seed + turn % scenes

    def _run(self, trial: Trial, seed: int) -> Run:
        frames = trial.frames
        if trial.schedule == "ramp" and self.size == FULL:
            frames = trial.start + _RAMP_FRAMES
        scene = SourceConfig(trial.source, vehicles=trial.fleet)
        config = replace(self.base, seed=seed, source=scene).updated(
            {
                "source.frames": min(frames, len(opened(scene, seed))),
                "model.path": trial.oracle
                or self.base.model.path.replace("{fusion}", trial.fusion),
                "model.fusion": trial.fusion,
                "attack.name": trial.attack,
                "attack.attackers": trial.attackers,
                "attack.budget": trial.budget,
                "attack.schedule": trial.schedule,
                "attack.start": trial.start,
            }
        )
        defenses = {name: replace(self.base.defense, name=name) for name in DEFENSES}
        return Run(trial, config, scene, defenses, observed=False, pictured=False)


def _on_recording(quiet: Trial, path: str) -> Trial:
    """Run a whole recording; under the model `labels`, if it has no clouds."""
    source = opened(SourceConfig(path), 0)
    return replace(
        quiet, source=path, frames=len(source), oracle="" if _has_clouds(source) else "labels"
    )


def _has_clouds(source: Source) -> bool:
    try:
        sweep = source.frame(0).sweeps[source.vehicle_ids[0]]
    except PrbiError:
        return False
    return sweep.points is not None or sweep.packet is not None
