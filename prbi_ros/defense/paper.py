"""The defense `prbi-paper`: Algorithm 1 of the paper.

docs/defenses.md lists what we chose where the text is silent, and where we depart from it.
"""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Callable, Sequence

from scipy.special import stdtrit

from prbi_ros.defense.base import Defense, Frame, Group, Mode, Outcome, Trust, Verdict
from prbi_ros.defense.config import PaperConfig
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.matching import jaccard


def nearest(value: float) -> int:
    """Round to the nearest integer, and halves upwards as the proof of Theorem 2 does."""
    return math.floor(value + 0.5)


ROUNDINGS: dict[str, Callable[[float], int]] = {
    "floor": math.floor,
    "ceiling": math.ceil,
    "nearest": nearest,
}


class PaperPrbi(Defense):
    """Pseudo-random Bayesian inference as published.

    `m`, `benign` (P_benign) and `converged` are the paper's variables after the last frame.
    To study the theorems, `rounding` changes how soft sampling rounds m, and `stop=False` keeps
    sampling after convergence.
    """

    def __init__(self, config: PaperConfig, rounding: str = "floor", stop: bool = True) -> None:
        self._config = config
        self._round = ROUNDINGS[rounding]
        self._stop = stop
        self.reset()

    def reset(self) -> None:
        """Lines 1 to 3 of Algorithm 1."""
        self.m = 0.0
        self.benign: dict[str, float] = {}
        self.converged = False
        self._normal: dict[str, int] = {}
        self._rounds = 0
        self._window: deque[float] = deque(maxlen=self._config.window)
        self._attackers: Group = frozenset()
        self._reference: Boxes | None = None

    def step(self, frame: Frame) -> Outcome:
        """One turn of Algorithm 1's loop."""
        fleet = frozenset(frame.vehicles)
        self._enrol(fleet)
        if self._reference is None or self.converged:
            return self._publish(frame, fleet - self._attackers, Mode.UNCHECKED)
        similarity = self._similarity(frame.detect([fleet])[0])
        if similarity >= self._config.threshold or not fleet:
            return self._publish(frame, fleet - self._attackers, Mode.VERIFIED, similarity)

        groups = self._soft_sample(fleet)
        self._validate(frame, groups)
        self._rounds += 1
        self._evaluate_attackers()
        self._window.append(self.m)
        self.converged = self._stop and self._has_converged()

        verifications = len(groups)
        if self._rounds == 1 and not any(self.benign.values()):
            verifications += self._search(frame, groups)
        collaborators = frozenset(v for v in fleet if self.benign[v] > 0)
        mode = Mode.IDENTIFYING if collaborators else Mode.DEGRADED
        return self._publish(frame, collaborators, mode, similarity, verifications)

    def _enrol(self, fleet: Group) -> None:
        """Follow the fleet until the first alarm; after it, a newcomer starts with no passes."""
        if not self._rounds:
            self.benign, self._normal = {}, {}
            self.m = max(len(fleet) - 1.0, 0.0)
        for vehicle in sorted(fleet - self.benign.keys()):
            self.benign[vehicle], self._normal[vehicle] = 0.0, 0

    def _similarity(self, boxes: Boxes) -> float:
        assert self._reference is not None
        return jaccard(boxes, self._reference, self._config.match_iou)

    def _by_suspicion(self) -> list[str]:
        return sorted(self.benign, key=self.benign.__getitem__)

    def _soft_sample(self, fleet: Group) -> list[list[str]]:
        """The floor(m) most suspicious vehicles, and the rest."""
        order = [v for v in self._by_suspicion() if v in fleet]
        cut = self._round(self.m)
        return [order[:cut], order[cut:]]

    def _validate(self, frame: Frame, groups: Sequence[Sequence[str]]) -> bool:
        """Check the groups in one batch and count the passes. Say whether any passed."""
        passed = [
            vehicle
            for group, boxes in zip(
                groups, frame.detect([frozenset(g) for g in groups]), strict=True
            )
            if self._similarity(boxes) >= self._config.threshold
            for vehicle in group
        ]
        for vehicle in passed:
            self._normal[vehicle] += 1
        return bool(passed)

    def _evaluate_attackers(self) -> None:
        """Estimate m = log2(nN / sum of beta), and apply Bayes' rule to each vehicle."""
        n, rounds = len(self._normal), self._rounds
        normal = sum(self._normal.values())
        abnormal = n * rounds - normal
        self.m = min(math.log2(n * rounds / normal), n - 1.0) if normal else n - 1.0
        for vehicle, passes in self._normal.items():
            prior = self._config.short_weight * self.benign[vehicle]
            prior += self._config.long_weight * passes / rounds
            ratio = 1.0  # of P(A | B_j) to P(A); with no failure at all, both are zero
            if abnormal and n > 1:
                ratio = (abnormal - (rounds - passes)) / (n - 1) / (abnormal / n)
            self.benign[vehicle] = ratio * prior
        self._attackers = frozenset(self._by_suspicion()[: nearest(self.m)])

    def _has_converged(self) -> bool:
        """The T-test accepts k = m, and m is the number of vehicles that never passed."""
        samples = len(self._window)
        if samples < 2 or sum(p == 0 for p in self.benign.values()) != nearest(self.m):
            return False
        error = statistics.stdev(self._window) / math.sqrt(samples)
        quantile = stdtrit(samples - 1, 1 - self._config.confidence / 2)
        return bool(abs(statistics.mean(self._window) - self.m) <= quantile * error)

    def _search(self, frame: Frame, groups: Sequence[Sequence[str]]) -> int:
        """Halve the failed groups, depth first, until a half passes. Return the checks made.

        Algorithm 1 updates N once after the search, so the whole search is one more round.
        """
        checks = 0
        stack = list(reversed(groups))
        while stack:
            group = stack.pop()
            if len(group) < 2:
                continue
            halves = [group[: len(group) // 2], group[len(group) // 2 :]]
            checks += 2
            if self._validate(frame, halves):
                break
            stack.extend(reversed(halves))
        self._rounds += 1
        self._evaluate_attackers()
        return checks

    def _publish(
        self,
        frame: Frame,
        group: Group,
        mode: Mode,
        similarity: float = math.nan,
        verifications: int = 0,
    ) -> Outcome:
        """Output a group's detections, which become the reference. With no group, hold the last."""
        if group:
            self._reference = frame.detect([group])[0]
        boxes = Boxes.of() if self._reference is None else self._reference
        trust = {v: self._trust(v) for v in self.benign}
        mode = mode if group else Mode.DEGRADED
        return Outcome(boxes, mode, group, trust, verifications > 0, similarity, verifications)

    def _trust(self, vehicle: str) -> Trust:
        if not self._rounds:
            return Trust(1.0, 0, 0, Verdict.TRUSTED, "no alarm so far")
        passes = self._normal[vehicle]
        verdict, reason = Verdict.TRUSTED, "passed in a group"
        if self.converged and vehicle in self._attackers:
            verdict, reason = Verdict.EXCLUDED, "had never passed when m converged"
        elif not passes or vehicle in self._attackers:
            verdict, reason = Verdict.SUSPECT, "among the least likely to be benign"
        return Trust(min(self.benign[vehicle], 1.0), passes, self._rounds - passes, verdict, reason)
