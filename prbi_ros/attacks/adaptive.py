"""The attack of someone who runs our own defense, to learn what it would let through."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from dataclasses import replace

from prbi_ros.attacks.objects import Spot, Survey, only_at, tamper
from prbi_ros.defense.base import Frame
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.defense.prbi.defense import Prbi
from prbi_ros.perception.codec import pack, unpack
from prbi_ros.perception.packet import FeatureMap
from prbi_ros.perception.scene import FeatureScene

ADAPTIVE = ("adaptive", "stealthy")
_NEW_SPOTS = (True, False, True)  # tried each frame: a ghost, a removal, a ghost
_REMEMBERED_REFUSALS = 9  # so that the next frames try elsewhere


class AdaptiveAttack:
    """Adds ghosts and removals for as long as the check stays above its threshold.

    Those that pass are kept up, so they enter the reference and make room for more. A stealthy
    attacker runs the whole defense ahead, panels and all, and backs off from any accusation.
    """

    def __init__(self, defense: DefenseConfig, iterations: int, seed: int, stealthy: bool) -> None:
        self._stealthy = stealthy
        self._shadow = Prbi(defense.prbi, seed)
        self._iterations = iterations
        self._spots: list[Spot] = []
        self._refused = deque[Spot](maxlen=_REMEMBERED_REFUSALS)

    def step(
        self, scene: FeatureScene, budgets: Mapping[str, float], time_s: float
    ) -> dict[str, FeatureMap]:
        """Return what the attackers send. Call it for every frame, attacked or not."""
        sent = self._strongest_unnoticed(scene, budgets, time_s) if budgets else {}
        self._shadow.run(_as_received(scene, sent).frame(time_s))
        return sent

    def _strongest_unnoticed(
        self, scene: FeatureScene, budgets: Mapping[str, float], time_s: float
    ) -> dict[str, FeatureMap]:
        survey = Survey(scene, budgets)
        spots = survey.followed(self._spots)
        for is_ghost in _NEW_SPOTS:
            if spot := survey.new_spot(is_ghost, [*spots, *self._refused], witnesses=0):
                spots.append(spot)
        tampered = tamper(scene, budgets, spots, self._iterations) if spots else {}

        def passes(chosen: list[Spot]) -> bool:
            frame = _as_received(scene, only_at(chosen, tampered, scene)).frame(time_s)
            return not self._is_noticed(frame, frozenset(budgets))

        self._spots = spots
        if spots and not passes(spots):
            self._spots = []
            for spot in spots:
                (self._spots if passes([*self._spots, spot]) else self._refused).append(spot)
        return only_at(self._spots, tampered, scene) if self._spots else {}

    def _is_noticed(self, frame: Frame, liars: frozenset[str]) -> bool:
        if not self._stealthy:
            return self._shadow.would_alarm(frame, frozenset(frame.vehicles))
        return bool(liars & self._shadow.would_blame(frame))


def _as_received(scene: FeatureScene, sent: Mapping[str, FeatureMap]) -> FeatureScene:
    spec = scene.model.spec
    return scene.replaced(
        {
            v: replace(unpack(pack(m, spec, v, 0, 0), spec), stamp_s=m.stamp_s)
            for v, m in sent.items()
        }
    )
