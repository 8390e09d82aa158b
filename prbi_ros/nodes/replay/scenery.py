"""The clouds of a bag whose features are played, which no other node needs."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace

from prbi_ros.errors import PrbiError
from prbi_ros.graph.config import GraphConfig
from prbi_ros.sources.base import Source, Sweep
from prbi_ros.sources.open import open_source


class Scenery:
    """They are only shown, so a bag without usable clouds still plays."""

    def __init__(self, config: GraphConfig, say: Callable[[str], object]) -> None:
        self._say = say
        self._played = set(config.plan.vehicles) - set(config.plan.encoded)
        self._source: Source | None = None
        self._indexes: dict[int, list[int]] = {}
        if not self._played:
            return
        bag = replace(config.source.bag, input="clouds", ego=config.plan.ego_id)
        logging.disable(logging.WARNING)  # whoever planned the run has shown these warnings
        try:
            self._source = source = open_source(replace(config.source, bag=bag), config.seed)
            for index in range(len(source)):
                stamp_ns = source.frame(index, clouds=False).stamp_ns
                self._indexes.setdefault(stamp_ns, []).append(index)
        except PrbiError as error:
            self._give_up(error)
        finally:
            logging.disable(logging.NOTSET)

    def sweeps(self, stamp_ns: int) -> dict[str, Sweep]:
        """Return the sweeps of the played vehicles in the next frame with this stamp."""
        if self._source is None or not self._indexes.get(stamp_ns):
            return {}
        try:
            sweeps = self._source.frame(self._indexes[stamp_ns].pop(0)).sweeps
        except PrbiError as error:
            self._give_up(error)
            return {}
        return {v: s for v, s in sweeps.items() if v in self._played and s.points is not None}

    def _give_up(self, error: PrbiError) -> None:
        self._source = None
        self._say(f"showing no cloud for the recorded features: {error}")
