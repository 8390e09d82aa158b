"""One frame's checks against the reference, and the evidence that each gives."""

from __future__ import annotations

from itertools import islice

from prbi_ros.defense.base import Frame, Group
from prbi_ros.defense.prbi.reference import Check, Reference, chance_of
from prbi_ros.defense.prbi.roster import Roster
from prbi_ros.defense.prbi.sitting import Sitting
from prbi_ros.defense.prbi.tracks import SURE, centres_of, scores_at

_CONTRADICTING_SPOTS = 2


def power_of(check: Check) -> float:
    """Return how surely a check would have shown a lie. An empty scene shows little."""
    return float(1 - 0.7 * 0.6**check.matched)


class Hearing:
    """Checks groups, and reports each result to the roster."""

    def __init__(
        self, frame: Frame, reference: Reference, roster: Roster, threshold: float
    ) -> None:
        self.frame = frame
        self.forecast = reference.forecast(frame)
        self.passed: list[Check] = []
        self.failed: list[Check] = []
        self.verifications = 0
        self.earlier_decodes = 0
        """Those of the verifications that were made on a kept frame."""
        self._reference, self._roster, self._threshold = reference, roster, threshold

    @property
    def best(self) -> Check | None:
        """The largest group that passed."""
        return max(self.passed, key=lambda c: (len(c.group), c.matched), default=None)

    def check(self, group: Group) -> Check:
        """Compare a group with the reference, and record nothing."""
        return self._reference.check(self.frame, self.forecast, group)

    def screen(self, group: Group) -> Check:
        """Check a group of trusted vehicles. If it fails, their past passes count no more."""
        check = self.check(group)
        if check.similarity >= self._threshold:
            self.passed.append(check)
        else:
            self._roster.reopen(group)
            self._fail(check)
        return check

    def verify(self, group: Group) -> Check:
        """Check a group of vehicles that are in doubt."""
        check = self.check(group)
        if check.similarity >= self._threshold:
            self.passed.append(check)
            self._roster.passed(group, power_of(check))
        else:
            self._fail(check)
        return check

    def hear(self, sitting: Sitting, allowed: int) -> bool:
        """Let a panel work until the frame has had so many verifications. Say if it is done."""
        before = sitting.decodes
        sitting.hear(allowed - self.verifications)
        heard = sitting.decodes - before
        self.verifications += heard
        if sitting.exhibit.frame is not self.frame:
            self.earlier_decodes += heard
        return sitting.done

    def leave_out(self, liars: Group) -> None:
        """Fuse the best group again without vehicles that a panel has just caught."""
        rest = self.best.group - liars if self.best else frozenset()
        self.failed += self.passed
        self.passed = [self.check(rest)] if rest else []
        if self.best:
            self._reference.purge(self.forecast, self.best)

    def next_group(self, doubted: Group) -> Group:
        """Return the most informative group that this frame has not yet answered for."""
        answered = [c.group for c in self.passed]
        answered += [c.group for c in self.failed if len(c.group) == 1]
        candidates = doubted.difference(*answered)
        if not candidates:
            return frozenset()
        # A liar may pause in the next frame, so a failure is traced while it lasts.
        cleared = frozenset().union(*(c.group for c in self.passed))
        for check in reversed(self.failed):
            if (rest := check.group - cleared) and rest <= candidates:
                return self._roster.most_informative(rest, spoiled=True)
        return self._roster.most_informative(candidates, spoiled=False)

    def disputes_a_car(self, check: Check) -> bool:
        """Say whether a check adds or lacks a car in plain view, against the group that passed."""
        if (best := self.best) is None:
            return False
        theirs, ours = (centres_of(c.boxes[c.boxes.scores >= SURE]) for c in (check, best))
        added = theirs[scores_at(theirs, best.boxes) == 0].tolist()
        lacking = ours[scores_at(ours, check.boxes) == 0].tolist()
        return any(map(best.sight.witnesses, added)) or any(map(check.sight.witnesses, lacking))

    def weigh_failures(self) -> None:
        """Hold a failure against a group only if one that passed could see what it failed on."""
        for failed in self.failed:
            spots = failed.strays + [self.forecast.centres[i] for i in failed.missing]
            seen = (spot for spot in spots if any(c.sight.holds(spot) for c in self.passed))
            if len(list(islice(seen, _CONTRADICTING_SPOTS))) == _CONTRADICTING_SPOTS:
                self._roster.contradicted(failed.group)

    def _fail(self, check: Check) -> None:
        self.failed.append(check)
        company = "alone" if len(check.group) == 1 else f"in a group of {len(check.group)}"
        self._roster.failed(
            check.group,
            chance_of(check.similarity, self._threshold),
            f"failed {company}, with a similarity of {check.similarity:.2f}",
        )
