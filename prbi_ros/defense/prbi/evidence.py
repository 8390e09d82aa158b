"""The posterior over who lies, given which groups passed and which failed.

Each vehicle spoils the checks that it joins at an unknown rate: never, if it is honest. A check
fails when a member spoils it, or by chance. That is a noisy-OR model, whose exact posterior takes
time linear in the fleet by inclusion and exclusion over the failed checks (Heckerman's Quickscore).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from prbi_ros.defense.base import Group
from prbi_ros.geometry.poses import Array

_RATES = np.array([0.0, 0.1, 0.5, 0.98])
"""An honest vehicle; one that lies now and then; half of the time; always."""
_STYLES = np.array([0.15, 0.2, 0.65])
_SHARES = np.array([0.05, 0.25, 0.7])
"""The share of attackers in the fleet is unknown too, so finding many makes more likely."""
_SHARE_PRIOR = np.array([0.4, 0.35, 0.25])
_PRIOR = np.column_stack([1 - _SHARES, np.outer(_SHARES, _STYLES)])
_MAX_FAILURES = 6
_CHANCE_BY_ELIMINATION = 0.01
_LEAST_LIKELIHOOD = np.array([1e-5, 0.01, 0.01, 0.01])
"""No past is beyond doubt. This also keeps the alternating sum well above rounding error."""


@dataclass(frozen=True)
class _Failure:
    group: Group
    chance: float
    frame: int


class Evidence:
    """A likelihood for each vehicle and rate, and the failures that no one vehicle owns yet."""

    def __init__(self) -> None:
        self._likelihood: dict[str, Array] = {}
        self._failures: list[_Failure] = []
        self._posterior: Posterior | None = None

    def enrol(self, vehicle: str) -> None:
        """Start a vehicle at the prior, or put it back there."""
        self.forget(vehicle)
        self._likelihood[vehicle] = np.ones(len(_RATES))

    def forget(self, vehicle: str) -> None:
        """Drop a vehicle, and the failures that it might explain."""
        self._likelihood.pop(vehicle, None)
        self._posterior = None
        self._failures = [f for f in self._failures if vehicle not in f.group]

    def reopen(self, group: Group) -> None:
        """Cancel the credit of past passes, since anyone can start to lie. Suspicion stays."""
        for vehicle in group:
            likelihood = self._likelihood[vehicle]
            self._likelihood[vehicle] = np.maximum(likelihood, likelihood[0])
        self._posterior = None

    def passed(self, group: Group, power: float) -> None:
        """Add a pass of a check that would have shown a lie with probability `power`."""
        self._weigh(sorted(group), 1 - power * _RATES)

    def clear(self, group: Group, frame: int) -> None:
        """Take vehicles out of a frame's failures: they were not lying in that very frame."""
        self._failures = [
            _Failure(f.group - group, max(f.chance, _CHANCE_BY_ELIMINATION), frame)
            if f.frame == frame and f.group & group
            else f
            for f in self._failures
            if f.frame != frame or f.group - group
        ]
        self._posterior = None

    def failed(self, group: Group, chance: float, frame: int = 0) -> None:
        """Add a failure that an honest group would have had with probability `chance`."""
        if len(group) == 1:
            self._weigh(sorted(group), 1 - (1 - chance) * (1 - _RATES))
            return
        self._failures.append(_Failure(group, chance, frame))
        self._posterior = None
        if len(self._failures) > _MAX_FAILURES:
            self._settle_oldest()

    def settle(self) -> None:
        """Share out every open failure among its members, which makes quiet frames cheap."""
        while self._failures:
            self._settle_oldest()

    def posterior(self) -> Posterior:
        """Return the belief that the evidence so far supports."""
        if self._posterior is None:
            likelihood = np.array(list(self._likelihood.values())).reshape(-1, len(_RATES))
            self._posterior = Posterior(list(self._likelihood), likelihood, self._failures)
        return self._posterior

    def _weigh(self, vehicles: Sequence[str], factors: Array) -> None:
        if vehicles:
            rows = np.array([self._likelihood[v] for v in vehicles]) * factors
            rows = np.maximum(rows / rows.max(axis=1, keepdims=True), _LEAST_LIKELIHOOD)
            self._likelihood.update(zip(vehicles, rows, strict=True))
            self._posterior = None

    def _settle_oldest(self) -> None:
        """Blame each member for a failure as far as the other members do not explain it."""
        failure, self._posterior = self._failures.pop(0), None
        members, risk = sorted(failure.group), self.posterior().risk
        clean = np.array([1 - risk[v] for v in members])
        others_clean = (1 - failure.chance) * clean.prod() / clean
        self._weigh(members, 1 - np.outer(others_clean, 1 - _RATES))


class Posterior:
    """The exact marginals. Array axes are: share, subset of the failures, vehicle, rate."""

    def __init__(self, vehicles: list[str], likelihood: Array, failures: list[_Failure]) -> None:
        self._column = {vehicle: i for i, vehicle in enumerate(vehicles)}
        weights = (_PRIOR[:, None] * likelihood)[:, None]
        terms = _SHARE_PRIOR[:, None]
        if failures:
            subsets = np.arange(1 << len(failures))[:, None] >> np.arange(len(failures)) & 1
            members = np.array([[v in f.group for v in vehicles] for f in failures], int)
            weights = weights * (1 - _RATES) ** (subsets @ members)[..., None]
            terms = terms * np.where(subsets, [f.chance - 1 for f in failures], 1).prod(axis=1)
        totals = weights.sum(axis=3)
        terms = terms * totals.prod(axis=2)
        self._terms = (terms / terms.sum()).ravel()
        rates = (weights / totals[..., None]).reshape(terms.size, len(vehicles), len(_RATES))
        self._risks = rates @ _RATES

        self.benign = self._marginal(rates[..., 0], 1.0)
        """The probability that each vehicle is honest."""
        self.risk = self._marginal(self._risks, _RATES[-1])
        """The probability that each vehicle spoils its next check."""

    def most_informative(self, candidates: Sequence[str], spoiled: bool = False) -> Group:
        """Take the least suspect candidates, until a pass is about as likely as a failure.

        `spoiled` says that one of them is lying in this very frame, whatever its usual rate.
        Equally suspect candidates keep their order.
        """
        order = sorted(candidates, key=lambda v: round(self.risk[v], 2))
        clean = 1 - self._risks[:, [self._column[v] for v in order]]
        passes = self._terms @ clean.cumprod(axis=1)
        if spoiled:
            passes = (passes - passes[-1]) / (1 - passes[-1])
        return frozenset(order[: np.abs(passes - 0.5).argmin() + 1])

    def _marginal(self, values: Array, most: float) -> dict[str, float]:
        return dict(zip(self._column, (self._terms @ values).clip(0, most).tolist(), strict=True))
