"""The attacks that tell one lie about one object at a time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from prbi_ros.attacks.config import AttackConfig
from prbi_ros.attacks.false_world import Cloud
from prbi_ros.attacks.lies import Lie
from prbi_ros.attacks.objects import Forger, messages
from prbi_ros.attacks.survey import Plot, Survey
from prbi_ros.perception.packet import FeatureMap

LIE_FRAMES = 20
_WITNESSES = 2
_MOST_MISSES = 3
_FEIGNED_KINDS = ("slide", "remove", "ghost")


class SingleLie:
    """Keeps a lie up for `LIE_FRAMES`, or until its spot or its witnesses are lost."""

    def __init__(self, config: AttackConfig) -> None:
        self._kinds = _FEIGNED_KINDS if config.name == "feign" else (config.name,)
        self._forger, self._plots = Forger(config), 0
        self._plot: Plot | None = None
        self._last_places = np.empty((0, 2))

    def step(
        self, survey: Survey, budgets: Mapping[str, float], cloud: Cloud
    ) -> tuple[dict[str, FeatureMap], list[Lie]]:
        """Return what the attackers send, and the lie if it has its witnesses in this frame."""
        plot = self._plot
        goes_on = plot and plot.age < LIE_FRAMES and plot.misses < _MOST_MISSES
        lie = survey.told(plot) if plot and goes_on else None
        if lie is None:
            kind, self._plots = self._kinds[self._plots % len(self._kinds)], self._plots + 1
            plot = self._plot = survey.new_plot(kind, self._last_places, _WITNESSES)
            lie = survey.told(plot) if plot else None
        self._last_places = lie.places if lie else np.empty((0, 2))
        if plot is None or lie is None:
            return {}, []
        witnesses = survey.witnesses(lie)
        plot.misses = 0 if witnesses >= plot.witnesses else plot.misses + 1
        lie = replace(lie, witnessed=witnesses >= (_WITNESSES if len(survey.honest) > 1 else 1))
        forged = self._forger.features(survey, budgets, [lie], cloud)
        return messages(survey, forged, [lie]), [] if plot.misses else [lie]
