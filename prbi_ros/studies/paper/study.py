"""Which runs the report needs."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from prbi_ros.defense.config import DefenseConfig
from prbi_ros.errors import PrbiError
from prbi_ros.evaluation.config import RunConfig
from prbi_ros.sources.base import Source
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.open import BUILTIN, scene_names
from prbi_ros.studies.agenda import Agenda, Run, Scene
from prbi_ros.studies.paper import paper

OURS = ("prbi-paper", "prbi")
BASELINES = ("robosac", "pasac")
_PAPER_PEERS = 5


@dataclass(frozen=True)
class Scale:
    """How much is run."""

    scenes: int
    frames: int
    search_frames: int
    """For the runs that only watch attackers being found."""
    short_frames: int
    """For the comparisons in which every frame tells the same."""
    ideal_frames: int
    """For the perfect verifier."""


FULL = Scale(scenes=5, frames=100, search_frames=40, short_frames=15, ideal_frames=600)
QUICK = Scale(scenes=1, frames=14, search_frames=14, short_frames=8, ideal_frames=150)


@dataclass(frozen=True)
class Case:
    """One attack, which is run on every scene."""

    fusion: str
    attack: str
    attackers: int
    budget: float
    period: int = 1
    frames: int = 0
    """How many of each scene's frames are run; 0 is all that the study takes."""
    honest_ego: bool = False
    """Five peers and an ego that never attacks, which is what the baselines assume."""
    fleet: int = 0
    """A built-in fleet of this size, under the model `labels`."""


def variant(key: str, value: float) -> str:
    """Name `prbi-paper` with one setting changed."""
    return f"prbi-paper {key}={value}"


class Study:
    """The paper's experiments on some scenes, with some fusions."""

    def __init__(
        self, base: RunConfig, scale: Scale, fusions: Sequence[str] = (), scenes: Sequence[str] = ()
    ) -> None:
        """Open every scene, so that a bad file is named before anything runs."""
        self.base = base
        frames = base.source.frames or scale.frames
        search, short = min(scale.search_frames, frames), min(scale.short_frames, frames)
        self.scale = replace(scale, frames=frames, search_frames=search, short_frames=short)
        self.fusions = [fusion for fusion in paper.FUSIONS if fusion in fusions or not fusions]
        # The paper studies its check on V2VNet, and its threshold on DiscoNet.
        self.main_fusion, self.threshold_fusion = (
            fusion if fusion in self.fusions else self.fusions[0]
            for fusion in ("v2vnet", "disconet")
        )
        self.periodic_fusions = list(dict.fromkeys([self.main_fusion, self.threshold_fusion]))
        self._scenes = self._choose_scenes(scenes)
        self.sources = [self._checked(scene) for scene in self._scenes]
        self.attackers = min(2, *(len(source.vehicle_ids) - 1 for source in self.sources))

    def case(self, fusion: str = "", attack: str = "pgd") -> Case:
        """Return the default attack on a fusion, by default on the one that the paper studies."""
        return Case(fusion or self.main_fusion, attack, self.attackers, self.base.attack.budget)

    def counted(self, attackers: int, honest_ego: bool = False) -> Case:
        """Return the case that varies the number of attackers."""
        frames = self.scale.short_frames if honest_ego else self.scale.search_frames
        return replace(self.case(), attackers=attackers, honest_ego=honest_ego, frames=frames)

    def budgeted(self, case: Case, budget: float) -> Case:
        """Return the short case that tries another budget."""
        return replace(case, budget=budget, frames=self.scale.short_frames)

    def fleet(self, vehicles: int, attackers: int) -> Case:
        """Return the case of a large fleet."""
        return replace(self.counted(attackers), fusion="mean", fleet=vehicles)

    def runs(self) -> list[Run]:
        """Return every run. Each attack comes before the runs that find it in the cache."""
        agenda = Agenda(self.base)
        for case, defenses in self._needs():
            for number, scene in enumerate(self._scenes):
                self._add(agenda, case, scene, defenses, number)
        return agenda.runs()

    def defenses(self, *names: str) -> dict[str, DefenseConfig]:
        """Return the settings of defenses by name."""
        return {name: replace(self.base.defense, name=name) for name in names}

    def variants(self, *changes: tuple[str, float]) -> dict[str, DefenseConfig]:
        """Return `prbi-paper` with each (setting, value) in turn."""
        return {
            variant(key, value): self.base.defense.updated(
                {"name": "prbi-paper", f"paper.{key}": value}
            )
            for key, value in changes
        }

    def _needs(self) -> Iterator[tuple[Case, dict[str, DefenseConfig]]]:
        ours = self.defenses(*OURS)
        grid = [self.case(fusion, attack) for fusion in self.fusions for attack in paper.ATTACKS]
        for case in grid:
            yield case, self.defenses(*OURS, *BASELINES)
            if case.fusion == self.threshold_fusion:
                yield case, self.variants(*(("threshold", value) for value in paper.THRESHOLDS))
        for attackers in paper.ATTACKERS:
            yield self.counted(attackers), ours | self.variants(*paper.SWEEPS)
            yield self.counted(attackers, honest_ego=True), self.defenses(*BASELINES)
        for fusion in self.periodic_fusions:
            for period in paper.INTERMITTENT["v2vnet"]:
                yield replace(self.case(fusion), period=period), ours
        for case in grid:
            for budget in (paper.BUDGET, case.budget):
                yield self.budgeted(case, budget), ours
        for fleet in paper.FLEETS:
            yield self.fleet(*fleet), ours

    def _add(
        self,
        agenda: Agenda,
        case: Case,
        scene: Scene,
        defenses: dict[str, DefenseConfig],
        number: int,
    ) -> None:
        if case.fleet:
            scene = replace(scene, source=SourceConfig(vehicles=case.fleet))
        elif case.honest_ego and scene.source.path == BUILTIN:
            scene = replace(scene, source=replace(scene.source, vehicles=_PAPER_PEERS + 1))
        if case.attackers >= len(scene.open().vehicle_ids):
            return
        frames = max(case.frames or self.scale.frames, self.base.attack.start + 1)
        settings = {
            "source.frames": min(frames, self.scale.frames),
            "model.path": "labels" if case.fleet else self.base.model.path,
            "model.fusion": case.fusion,
            "attack.name": case.attack,
            "attack.attackers": case.attackers,
            "attack.budget": case.budget,
            "attack.schedule": "always" if case.period == 1 else f"every:{case.period}",
            "attack.ego": "honest" if case.honest_ego else self.base.attack.ego,
        }
        run = agenda.add(case, scene, settings, defenses)
        main = case.fusion == self.main_fusion and not case.fleet
        run.observed |= main and case.period == 1 and not case.honest_ego
        is_example = number == list(paper.ATTACKS).index(case.attack) % len(self._scenes)
        run.pictured |= is_example and case == self.case(self.fusions[0], case.attack)

    def _choose_scenes(self, names: Sequence[str]) -> list[Scene]:
        source = replace(self.base.source, frames=self.scale.frames)
        if source.path == BUILTIN:
            names = names or [source.scene] * self.scale.scenes
        else:
            names = names or ([source.scene] if source.scene else self._test_scenes())
        seeds = itertools.count(self.base.seed)
        return [Scene(replace(source, scene=name), next(seeds)) for name in names]

    def _test_scenes(self) -> list[str]:
        return scene_names(self.base.source.path, "test")[: self.scale.scenes]

    def _checked(self, scene: Scene) -> Source:
        source, start = scene.open(), self.base.attack.start
        if len(source.vehicle_ids) < 2:
            raise PrbiError(f"{source.name} has one vehicle, and the report needs two or more")
        if (frames := len(source)) <= start:
            raise PrbiError(
                f"{source.name} has {frames} frames, but attacks start at frame {start}"
            )
        if source.frame(0, clouds=False).labels is None:
            raise PrbiError(f"{source.name} has no labels, and the report needs them")
        return source
