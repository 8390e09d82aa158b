"""The suite: which attacks and faults run, and on which scenes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

from prbi_ros.attacks.config import ATTACKS
from prbi_ros.evaluation.config import RunConfig
from prbi_ros.perception.config import FUSIONS
from prbi_ros.sources.builtin.source import usual_scene
from prbi_ros.sources.builtin.world import HARDER_STYLES
from prbi_ros.sources.config import SourceConfig
from prbi_ros.studies.agenda import Scene

SUITE_VERSION = 1
"""Raise it with any change to what a part runs. Figures of two versions do not compare."""

HEADLINE = {"honest": "2 of 5, honest ego", "lying": "2 of 5, lying ego"}
LIES = ("remove", "ghost", "slide", "split", "reshape", "feign")
PAIR = "2 vehicles"
FAULTLESS, SLOW_LINK = "none", "latency 300 ms"
REPAIRED = {
    "pose error 0.4": {"faults.pose_error": 0.4},
    "pose error 1": {"faults.pose_error": 1.0},
    "a jump of 2 m": {"faults.jump_m": 2.0},
    "stamps 200 ms late": {"faults.stamp_error_ms": 200.0},
}
BUDGETS = (0.3, 0.5, 1.0, 2.0, 4.0, 8.0, 32.0)
"""The last spans the wire format's whole range."""
FLEETS = ((5, 1), (5, 2), (5, 3), (5, 4), (30, 2), (20, 10))
_FLOODS = ("pgd", "bim", "cw")


@dataclass(frozen=True)
class Size:
    """How much is run."""

    name: str
    most_scenes: int
    attacked_frames: int
    fault_frames: int
    quiet_frames: int
    endurance_frames: int


FULL = Size("full", 40, attacked_frames=20, fault_frames=55, quiet_frames=60, endurance_frames=500)
QUICK = Size("quick", 1, attacked_frames=6, fault_frames=6, quiet_frames=11, endurance_frames=30)


class Label(NamedTuple):
    """Where a run counts: its part, a setting such as the fleet, and a row such as the attack."""

    part: str
    group: str
    row: str


@dataclass(frozen=True)
class Trial:
    """One row of a table, on some scenes."""

    group: str
    row: str
    scenes: Sequence[Scene]
    settings: Mapping[str, Any]
    compared: bool = True
    """Whether every defense runs, or only the first."""


class Parts:
    """Each public method is one part. All draw on the same few scenes, so they share frames."""

    def __init__(self, base: RunConfig, size: Size, fusions: Sequence[str] = ()) -> None:
        self._seed, self._start, self._size = base.seed, base.attack.start, size
        self._fusions = [fusion for fusion in FUSIONS if fusion in fusions or not fusions]

    def worst(self) -> Iterator[Trial]:
        """Every attack by 2 of 5, in each kind of traffic."""
        kinds = [*self._usual(3), *self._harder()]
        for ego, scenes in (("honest", kinds), ("lying", kinds[:3])):
            for name in ATTACKS[1:]:
                yield self._attack(HEADLINE[ego], name, scenes, name, ego=ego)

    def fleets(self) -> Iterator[Trial]:
        """A flood, a replay, a false pose and a slide in fleets of 2, 3 and 20."""
        for (fleet, liars), ego in product(((2, 1), (3, 1), (20, 6)), HEADLINE):
            scenes = self._usual(2 if fleet < 20 else 1, fleet)
            for name in ("pgd", "replay", "pose", "slide"):
                group = f"{liars} of {fleet}, {ego} ego"
                yield self._attack(group, name, scenes, name, attackers=liars, ego=ego)

    def objects(self) -> Iterator[Trial]:
        """One vehicle lies about one object."""
        settings = {
            "5 vehicles": (self._usual(6), "honest", "clouds"),
            "3 vehicles": (self._usual(6, 3), "honest", "clouds"),
            PAIR: (self._usual(6, 2), "honest", "clouds"),
            "20 vehicles": (self._usual(1, 20), "honest", "clouds"),
            "harder traffic": (self._harder()[:3], "honest", "clouds"),
            "by gradient": (self._usual(2), "honest", "gradient"),
            "lying ego": (self._usual(2), "lying", "clouds"),
        }
        for (group, (scenes, ego, method)), lie in product(settings.items(), LIES):
            if (lie, method) != ("reshape", "gradient"):
                trial = self._attack(group, lie, scenes, lie, attackers=1, ego=ego, method=method)
                yield replace(trial, compared=group in ("5 vehicles", "3 vehicles", PAIR))

    def faults(self) -> Iterator[Trial]:
        """Honest peers with wrong poses, wrong stamps or a slow link."""
        late = {f"latency {ms} ms": {"faults.latency_ms": float(ms)} for ms in (100, 300, 500)}
        scenes = [*self._usual(6), self._harder()[0]]
        faults: dict[str, dict[str, float]] = {FAULTLESS: {}, **REPAIRED, **late}
        for row, fault in faults.items():
            frames = self._start + self._size.fault_frames
            compared = row not in late or row == SLOW_LINK
            yield Trial("", row, self._some(scenes), self.quiet(frames) | fault, compared)

    def traffic(self) -> Iterator[Trial]:
        """Each kind of traffic, with no attack and no fault."""
        for kind, scenes in self._by_kind(2).items():
            yield Trial("", kind, self._some(scenes), self.quiet(self._size.quiet_frames))

    def floods(self) -> Iterator[Trial]:
        """Each fusion under a flood by 1 to 4 of 5. The floods and the scenes take turns."""
        scenes = self._some(self._usual(5))
        for fusion, liars in product(self._fusions, (1, 2, 3, 4)):
            turn = FUSIONS.index(fusion) + liars
            if len(scenes) > 1 or turn % 4 == 2:
                scene, name = scenes[turn % len(scenes)], _FLOODS[turn % len(_FLOODS)]
                trial = self._attack(fusion, f"{liars} of 5", [scene], name, attackers=liars)
                yield replace(trial, settings={**trial.settings, "model.fusion": fusion})

    def budgets(self) -> Iterator[Trial]:
        """PGD by 2 of 5, from faint to the loudest that the wire carries."""
        for budget in BUDGETS:
            yield self._attack("", f"budget {budget:g}", self._usual(2), budget=budget)

    def schedules(self) -> Iterator[Trial]:
        """Attackers who take turns, pause, creep up, are there from the start, or are patient."""
        scenes, frames = self._usual(3), self._size.attacked_frames
        for schedule in ("turns", "bursts", "every:5", f"ramp:{frames}"):
            yield self._attack("", f"pgd, {schedule}", scenes, schedule=schedule)
        for liars in (1, 2):
            row = f"pgd by {liars}, from frame 0"
            yield self._attack("", row, scenes, frames=frames // 2, attackers=liars, start=0)
        long = self._start + 2 * frames
        patient = self._attack("", "stealthy, twice as long", scenes, "stealthy", frames=long)
        yield replace(patient, compared=False)

    def lists(self) -> Iterator[Trial]:
        """Attackers whose lists of boxes tell the truth, or who send none."""
        for lists, name in product(("honest", "none"), ("pgd", "remove", "slide")):
            row = f"{name}, lists {lists}"
            yield self._attack("", row, self._usual(2), name, ego="honest", lists=lists)

    def identification(self) -> Iterator[Trial]:
        """Floods in large fleets, with the model `omniscient` in place of the network."""
        for fleet, liars in FLEETS:
            trial = self._attack("", f"{liars} of {fleet}", self._usual(5, fleet), attackers=liars)
            settings = {**trial.settings, "model.path": "omniscient"}
            yield replace(trial, settings=settings, compared=False)

    def endurance(self) -> Iterator[Trial]:
        """20,000 frames with no attack, in which nobody should be convicted."""
        for kind, scenes in self._by_kind(5).items():
            quiet = self.quiet(self._size.endurance_frames)
            yield Trial("", kind, self._some(scenes), quiet, compared=False)

    def quiet(self, frames: int) -> dict[str, Any]:
        """Return the settings of a run with no attack."""
        return {"source.frames": frames, "model.fusion": self._fusions[0], "attack.name": "none"}

    def _attack(
        self,
        group: str,
        row: str,
        scenes: Sequence[Scene],
        name: str = "pgd",
        frames: int = 0,
        **attack: Any,
    ) -> Trial:
        attack = {"name": name, "attackers": 2, "schedule": "always", **attack}
        settings = self.quiet(frames or self._start + self._size.attacked_frames)
        settings |= {f"attack.{key}": value for key, value in attack.items()}
        return Trial(group, row, self._some(scenes), settings)

    def _some(self, scenes: Sequence[Scene]) -> Sequence[Scene]:
        return scenes[: self._size.most_scenes]

    def _usual(self, count: int, vehicles: int = 5) -> list[Scene]:
        """The scenes that seeds choose by themselves. The default fleet is given as 0.

        The second leads, for rows of one scene: at seed 0's crossing the ego needs no peer.
        """
        source = SourceConfig(vehicles=0 if vehicles == 5 else vehicles)
        return [Scene(source, self._seed + number) for number in (1, 0, *range(2, count))[:count]]

    def _harder(self, turn: int = 0) -> list[Scene]:
        first = self._seed + 6 + turn * len(HARDER_STYLES)
        return [Scene(SourceConfig(scene=name), first + i) for i, name in enumerate(HARDER_STYLES)]

    def _by_kind(self, count: int) -> dict[str, list[Scene]]:
        kinds: dict[str, list[Scene]] = {}
        harder = [scene for turn in range(count) for scene in self._harder(turn)]
        for scene in (*self._usual(3 * count), *harder):
            kinds.setdefault(scene.source.scene or usual_scene(scene.seed), []).append(scene)
        return kinds


PARTS: dict[str, Callable[[Parts], Iterator[Trial]]] = {
    part.__name__: part
    for part in (
        Parts.traffic,
        Parts.faults,
        Parts.objects,
        Parts.worst,
        Parts.fleets,
        Parts.floods,
        Parts.budgets,
        Parts.schedules,
        Parts.lists,
        Parts.identification,
        Parts.endurance,
    )
}
STANDARD = tuple(name for name in PARTS if name != "endurance")
RECORDINGS = "recordings"
"""The part that `--recording` makes."""
