"""The attack of someone who has a copy of the defense, and tries each lie on that first."""

from __future__ import annotations

import copy
from collections import Counter, deque
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from random import Random

import numpy as np

from prbi_ros.attacks.config import AttackConfig
from prbi_ros.attacks.false_world import Cloud
from prbi_ros.attacks.lies import NEAR_M, Lie, places_of
from prbi_ros.attacks.objects import Forger, messages
from prbi_ros.attacks.survey import Plot, Survey
from prbi_ros.defense.base import CachedDetect, Defense, Frame, Outcome, Verdict
from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.packet import FeatureMap
from prbi_ros.perception.scene import FeatureScene

Receive = Callable[[Mapping[str, FeatureMap]], FeatureScene]
"""Gives the scene at the ego when the attackers send these maps."""

_NEW_A_FRAME = 3
_REMEMBERED_REFUSALS = 9  # so that the next frames try elsewhere
_MOST_MISSES = 3  # a tracker takes a few frames to show a new object, or to drop one
_REPEATS, _REPEAT_S = 2, 1e-3
"""The future is unknown, so running ahead shows the defense the same frame again."""


@dataclass(frozen=True)
class Play:
    """A kind of lie at a kind of spot."""

    kind: str
    witnesses: int
    """None cannot contradict it, one can be outvoted and framed, and more must be overpowered."""
    forced: bool


_PLAYS = [
    Play(kind, witnesses, forced)
    for kind in ("ghost", "remove", "slide", "split")
    for witnesses in range(4)
    for forced in ((True, False) if 0 < witnesses < 3 else (True,))
]


@dataclass(frozen=True, eq=False)
class _Trial:
    sent: dict[str, FeatureMap]
    defense: Defense
    outcome: Outcome
    is_noticed: bool


class AdaptiveAttack:
    """Adds lies each frame, keeps those that reach the output unpunished, and learns which do.

    `adaptive` shuns only an exclusion. `stealthy` also shuns an alarm, a failed check or a doubt.
    """

    def __init__(self, config: AttackConfig, shadow: Defense, seed: int) -> None:
        """`shadow` is the attackers' own copy of the defense."""
        self._stealthy, self._shadow = config.name == "stealthy", shadow
        self._forger, self._rng = Forger(config), Random(f"adaptive {seed}")
        self._last: Outcome | None = None
        self._plots: dict[Plot, Play] = {}
        self._refused = deque[Array](maxlen=_REMEMBERED_REFUSALS)
        self._wins, self._losses = Counter[Play](), Counter[Play]()
        self._won: set[Plot] = set()

    def watch(self, frame: Frame) -> None:
        """Follow a frame in which nobody lies."""
        self._last = self._shadow.run(frame)

    def step(
        self, survey: Survey, budgets: Mapping[str, float], cloud: Cloud, receive: Receive
    ) -> tuple[dict[str, FeatureMap], list[Lie]]:
        """Return what the attackers send, and the lies in it."""
        old = {plot: lie for plot in self._plots if (lie := self._told(survey, plot))}
        new = self._proposed(survey, list(old.values()))
        lies = old | new
        forged = self._forger.features(survey, budgets, list(lies.values()), cloud) if lies else {}

        def tried(plots: Sequence[Plot]) -> _Trial:
            sent = messages(survey, forged, [lies[plot] for plot in plots]) if plots else {}
            return self._trial(sent, receive(sent), survey.time_s, budgets)

        safest = sorted(old, key=lambda plot: (survey.witnesses(old[plot]), -plot.age))
        kept, trial = _most_that_pass(safest, list(new), tried)
        self._shadow, self._last = trial.defense, trial.outcome
        self._learn(lies, kept, trial.outcome)
        return trial.sent, [lies[plot] for plot in kept]

    def _told(self, survey: Survey, plot: Plot) -> Lie | None:
        lie = survey.told(plot)
        return lie and replace(lie, forced=self._plots[plot].forced)

    def _proposed(self, survey: Survey, told: Sequence[Lie]) -> dict[Plot, Lie]:
        """Start the plays that look best, by Thompson sampling of their chances."""

        def chance(play: Play) -> float:
            return self._rng.betavariate(1 + self._wins[play], 1 + self._losses[play])

        new: dict[Plot, Lie] = {}
        for play in sorted(_PLAYS, key=lambda play: -chance(play)):
            taken = np.vstack([places_of([*told, *new.values()]), *self._refused])
            if plot := survey.new_plot(play.kind, taken, play.witnesses, exact=True):
                self._plots[plot] = play
                if lie := self._told(survey, plot):
                    new[plot] = lie
            if len(new) == _NEW_A_FRAME:
                break
        return new

    def _trial(
        self,
        sent: dict[str, FeatureMap],
        scene: FeatureScene,
        time_s: float,
        liars: Collection[str],
    ) -> _Trial:
        frame = scene.frame(time_s)
        frame = replace(frame, detect=CachedDetect(frame.detect))
        defense = copied(self._shadow, scene.model)
        outcome = defense.run(frame)
        is_noticed = bool(sent) and self._notices(outcome, liars)
        if sent and not is_noticed:
            ahead = copied(defense, scene.model)
            later = (replace(frame, time_s=time_s + _REPEAT_S * (i + 1)) for i in range(_REPEATS))
            is_noticed = any(self._notices(ahead.run(again), liars) for again in later)
        return _Trial(sent, defense, outcome, is_noticed)

    def _notices(self, outcome: Outcome, liars: Collection[str]) -> bool:
        """Say whether an attacker stands worse than after the last frame."""
        before = self._last.trust if self._last else {}
        shunned = (Verdict.EXCLUDED, Verdict.SUSPECT) if self._stealthy else (Verdict.EXCLUDED,)
        for v in outcome.trust.keys() & liars:
            now, last = outcome.trust[v], before.get(v)
            if now.verdict in shunned:
                if (
                    last is None
                    or last.verdict is not now.verdict
                    or outcome.fused.isdisjoint(liars)
                ):
                    return True
            elif self._stealthy and now.failures > (last.failures if last else 0):
                return True
        return self._stealthy and outcome.alarm

    def _learn(self, lies: Mapping[Plot, Lie], kept: Collection[Plot], outcome: Outcome) -> None:
        """Give up the lies that were noticed, and those that do not reach the output."""
        plays, self._plots = self._plots, {}
        for plot, lie in lies.items():
            is_begun = lie.kind in ("ghost", "remove") or np.ptp(lie.places, axis=0).max() > NEAR_M
            if plot in kept and lie.shows_in(outcome.boxes):
                self._wins[plays[plot]] += plot not in self._won
                self._won.add(plot)
                plot.misses = 0
            elif is_begun:
                plot.misses += 1
            if plot in kept and plot.misses <= _MOST_MISSES:
                self._plots[plot] = plays[plot]
            else:
                self._losses[plays[plot]] += 1
                self._refused.append(lie.places)
        self._won &= self._plots.keys()


def _most_that_pass(
    old: list[Plot], new: list[Plot], tried: Callable[[Sequence[Plot]], _Trial]
) -> tuple[list[Plot], _Trial]:
    """Try all, then the old ones with each new one, or else ever fewer of the old ones."""
    trial = tried(old + new)
    if not trial.is_noticed:
        return old + new, trial
    kept, trial = old, tried(old) if new else trial
    if not trial.is_noticed:
        for plot in new if len(new) > 1 else ():
            if not (more := tried([*kept, plot])).is_noticed:
                kept, trial = [*kept, plot], more
    while trial.is_noticed:
        kept = kept[: 2 * len(kept) // 3]
        trial = tried(kept)
    return kept, trial


def copied(defense: Defense, *shared: object) -> Defense:
    """Return a deep copy of a defense, except for what is `shared` and never changes."""
    try:
        return copy.deepcopy(defense, {id(thing): thing for thing in shared})
    except (TypeError, RuntimeError, copy.Error) as error:
        raise PrbiError(
            f"an adaptive attack runs copies of the defense, and {type(defense).__name__} cannot "
            f"be copied ({error}); give it a __deepcopy__"
        ) from None
