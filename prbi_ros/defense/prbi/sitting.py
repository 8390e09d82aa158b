"""One panel's work, spread over as many frames as it takes so that none of them is late."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from prbi_ros.defense.base import Group
from prbi_ros.defense.prbi.charges import Charge, close_doubts, dissents, is_disputed, lies
from prbi_ros.defense.prbi.exhibit import Exhibit
from prbi_ros.defense.prbi.panel import Panel
from prbi_ros.defense.prbi.tracks import CONFIDENT, scores_at
from prbi_ros.geometry.boxes import Boxes

_MOST_TRIALS = 3


class Sitting:
    """Decodes each member alone, and then the groups that its charges must be tried on."""

    def __init__(self, exhibit: Exhibit, members: Sequence[str]) -> None:
        self.exhibit, self.members = exhibit, members
        self.decodes = 0
        self.found_dispute = False
        """Whether it found a likely lie, even one with too few witnesses for a charge."""
        self._heard: dict[Group, Boxes] = {exhibit.group: exhibit.fused}
        self._waiting = [frozenset([v]) for v in members]
        self._charges: list[Charge] | None = None

    def hear(self, most: int) -> None:
        """Decode up to so many more groups."""
        while groups := self._waiting[:most]:
            self._heard.update(zip(groups, self.exhibit.frame.detect(groups), strict=True))
            self.decodes += len(groups)
            self._waiting, most = self._waiting[most:], most - len(groups)
            if not self._waiting and self._charges is None:
                self._charges = self._deliberate()
                trials = [c.trial for c in self._charges if c.trial and c.trial not in self._heard]
                self._waiting = trials[:_MOST_TRIALS]

    @property
    def done(self) -> bool:
        """Whether all has been heard."""
        return not self._waiting

    def charges(self) -> list[Charge]:
        """Return the charges that stand."""
        return [charge for charge in self._charges or () if self._stands(charge)]

    def _deliberate(self) -> list[Charge]:
        views = {v: self._heard[frozenset([v])] for v in self.members}
        panel = Panel(self.exhibit.frame, views, self.exhibit.landmarks)
        charges = dissents(panel)
        if not charges and self.exhibit.group.issuperset(self.members):
            charges = lies(panel, self.exhibit)
        self.found_dispute = is_disputed(panel, self.exhibit)
        close_doubts(panel, self.exhibit)
        return charges

    def _stands(self, charge: Charge) -> bool:
        if not charge.trial:
            return True
        boxes = self._heard.get(charge.trial)
        return boxes is not None and scores_at(np.array([charge.spot]), boxes)[0] < CONFIDENT
