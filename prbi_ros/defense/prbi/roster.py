"""Who is in the fleet, what each has passed and failed, and the verdicts that follow."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from random import Random

from prbi_ros.defense.base import Group, Trust, Verdict
from prbi_ros.defense.prbi.evidence import Evidence

_CONVICTED_BELOW = 0.02
_CLEARING_POWER = 0.8
_CLEARING_PANELS = 2
_PANEL_POWER = 0.3
_FUSED_ABOVE = 0.5
_CLEARED_ABOVE = 0.9
_SETTLED_ABOVE = 0.98
_FIRST_SENTENCE = 3.5
"""The passes that readmit a vehicle after one offence. Each further offence doubles them."""
_BACK_OFF, _LONGEST_WAIT = 3, 9
_PAROLE_FRAMES = 20
_GATHERING_FRAMES = 10
_ABSENT_FRAMES = 50
_REMEMBERED_OFFENDERS = 256


@dataclass(slots=True)
class _Record:
    seen: int
    """The last frame that the vehicle sent, on the roster's own count."""
    verdict: Verdict = Verdict.PENDING
    reason: str = "new, and not fused until it has passed"
    benign: float = 0.0
    passes: int = 0
    failures: int = 0
    failed_frames: int = 0
    last_failed: int = -1
    contradicted: bool = False
    """Others saw a spot that it failed on, and passed. So the reference was not to blame."""
    caught_alone: bool = False
    """The same, for a check in which it had no company."""
    accused: int = 0
    """How many more panels must clear it. While there are any, it sits on each."""
    held: bool = False
    """It is not fused until they have, because the past cannot show its kind of lie."""
    owed: float = 0.0
    """The passes still needed before it is fused."""
    offences: int = 0
    retested: int = 0
    wait: int = 1
    """The wait for its next re-test, as a multiple of the shortest."""

    def acquit(self) -> None:
        self.failed_frames, self.contradicted, self.caught_alone = 0, False, False
        self.accused, self.held = 0, False

    @property
    def sentence(self) -> float:
        return _FIRST_SENTENCE * 2.0 ** min(self.offences - 1, 16)


class Roster:
    """Turns checks into verdicts. It counts frames, so a jump in time changes no verdict."""

    def __init__(self, rng: Random) -> None:
        self._rng = rng
        self._evidence = Evidence()
        self._records: dict[str, _Record] = {}
        self._departed: dict[str, _Record] = {}
        self._present: Collection[str] = ()
        self._now = 0

    def call(self, present: Collection[str]) -> None:
        """Begin a frame: enrol new vehicles, and forget those that have long been silent."""
        self._now += 1
        self._present = present
        for vehicle in sorted(v for v in present if v not in self._records):
            self._records[vehicle] = self._newcomer(self._departed.pop(vehicle, None))
            self._evidence.enrol(vehicle)
        for vehicle, record in list(self._records.items()):
            if vehicle in present:
                record.seen = self._now
            elif self._now - record.seen > _ABSENT_FRAMES:
                self._evidence.forget(vehicle)
                del self._records[vehicle]
                if record.offences:
                    self._departed[vehicle] = record
                if len(self._departed) > _REMEMBERED_OFFENDERS:
                    del self._departed[next(iter(self._departed))]

    def having(self, *verdicts: Verdict) -> Group:
        """Return this frame's vehicles that have one of the verdicts."""
        return frozenset(v for v in self._present if self._records[v].verdict in verdicts)

    def in_doubt(self) -> Group:
        """Return this frame's vehicles that a check against the past may clear."""
        return self.having(Verdict.SUSPECT, Verdict.PENDING) - self.held()

    def held(self) -> Group:
        """Return those that only a panel may clear."""
        return frozenset(v for v in self._present if self._records[v].held)

    def accused(self) -> Group:
        """Return those whom a panel has lately accused."""
        return frozenset(v for v in self._present if self._records[v].accused)

    def not_excluded(self, group: Collection[str]) -> Group:
        """Return those of an earlier frame's vehicles that are neither convicted nor forgotten."""
        known = (v for v in group if v in self._records)
        return frozenset(v for v in known if self._records[v].verdict is not Verdict.EXCLUDED)

    def is_still_gathering(self) -> bool:
        """Say whether newcomers outnumber the rest just after the start.

        Whoever happens to be heard first must not become the judge of all the others.
        """
        if self._now > _GATHERING_FRAMES:
            return False
        return 2 * len(self.having(Verdict.PENDING)) > len(self._records)

    def most_informative(self, candidates: Group, spoiled: bool) -> Group:
        """Return the group of candidates whose check would tell the most."""
        drawn = self._rng.sample(sorted(candidates), len(candidates))
        return self._evidence.posterior().most_informative(drawn, spoiled)

    def restart(self, group: Group) -> None:
        """Drop what a lost reference said of these vehicles, and fuse them."""
        for vehicle in sorted(group):
            self._evidence.enrol(vehicle)
            record = self._records[vehicle]
            record.acquit()
            record.owed = 0.0
            record.verdict, record.reason = Verdict.TRUSTED, "in the fleet when the reference began"

    def reopen(self, group: Group) -> None:
        """Cancel the credit of past passes."""
        self._evidence.reopen(group)

    def routine_pass(self, group: Group, power: float) -> None:
        """Count a quiet frame's pass. Once everyone is trusted enough, this is all but free."""
        records = [self._records[v] for v in group]
        for record in records:
            record.passes += 1
        if any(record.benign < _SETTLED_ABOVE for record in records):
            self._evidence.settle()
            # Such a check would not show the kind of lie that a vehicle has just been caught at.
            self._evidence.passed(frozenset(v for v in group if not self._on_parole(v)), power)

    def passed(self, group: Group, power: float) -> None:
        """Add a pass, and fuse the members against whom too little remains."""
        self._evidence.passed(group, power)
        if power > _CLEARING_POWER:
            self._evidence.clear(group, self._now)
        benign = self._evidence.posterior().benign
        for vehicle in group:
            record = self._records[vehicle]
            record.passes += 1
            record.owed -= power
            if record.last_failed == self._now:
                record.failed_frames, record.last_failed = max(record.failed_frames - 1, 0), -1
            if record.owed <= 0 and (benign[vehicle] > _FUSED_ABOVE or not record.contradicted):
                record.verdict, record.reason = Verdict.TRUSTED, "passed its last check"

    def failed(self, group: Group, chance: float, reason: str, suspend: bool = True) -> None:
        """Add a failure that an honest group would have had with probability `chance`."""
        self._evidence.failed(group, chance, self._now)
        for vehicle in group:
            record = self._records[vehicle]
            record.failures += 1
            record.failed_frames += record.last_failed != self._now
            record.last_failed, record.reason = self._now, reason
            if suspend and record.verdict is Verdict.TRUSTED:
                record.verdict = Verdict.SUSPECT

    def contradicted(self, group: Group) -> None:
        """Note that others passed where this group failed."""
        for vehicle in group:
            record = self._records[vehicle]
            record.contradicted = True
            record.caught_alone |= len(group) == 1

    def accuse(self, vehicle: str, chance: float, reason: str, hold: bool) -> None:
        """Add a panel's charge. Past passes are no answer to it.

        Whoever disagrees on many cars is held at once. A lie about one car takes a conviction.
        """
        alone, record = frozenset([vehicle]), self._records[vehicle]
        self.reopen(alone)
        self.failed(alone, chance, reason, suspend=hold)
        self.contradicted(alone)
        record.accused, record.held = _CLEARING_PANELS, record.held or hold

    def not_accused(self, members: Group) -> None:
        """Add a panel that found nothing against these members."""
        accused = frozenset(v for v in members if self._records[v].accused)
        self._evidence.passed(accused, _PANEL_POWER)
        for vehicle in accused:
            record = self._records[vehicle]
            record.passes += 1
            record.accused -= 1
            if record.held and not record.accused:
                record.held, record.verdict = False, Verdict.TRUSTED
                record.reason = "cleared by the panels"

    def convict(self, candidates: Group) -> Group:
        """Exclude the candidates who are all but surely lying.

        Neither one frame nor the company of a liar is ever enough.
        """
        benign = self._evidence.posterior().benign
        guilty = set()
        for vehicle in candidates:
            record = self._records[vehicle]
            proven = record.caught_alone and record.failed_frames >= 2
            if proven and benign[vehicle] < _CONVICTED_BELOW:
                record.offences += 1
                record.verdict, record.benign = Verdict.EXCLUDED, benign[vehicle]
                record.owed, record.retested = record.sentence, self._now
                record.accused, record.held = 0, False
                guilty.add(vehicle)
        return frozenset(guilty)

    def due_for_retest(self, frames: float) -> str | None:
        """Return an excluded vehicle that has waited so many frames, or longer after failing."""
        records = {v: self._records[v] for v in self.having(Verdict.EXCLUDED)}
        due = [(r.retested + frames * r.wait, v) for v, r in records.items()]
        return min(due)[1] if due and min(due)[0] <= self._now else None

    def retested(self, vehicle: str, passed: bool, power: float) -> None:
        """Count a re-test. Only an unbroken run of passes readmits."""
        record = self._records[vehicle]
        record.retested = self._now
        record.wait = 1 if passed else min(record.wait * _BACK_OFF, _LONGEST_WAIT)
        record.passes += passed
        record.failures += not passed
        record.owed = record.owed - power if passed else record.sentence
        if record.owed <= 0:
            self.restart(frozenset([vehicle]))
            record.reason = "readmitted after passing its re-tests"

    def report(self) -> dict[str, Trust]:
        """End a frame, and return the evidence on every vehicle that was heard lately."""
        benign, report = self._evidence.posterior().benign, {}
        for vehicle, r in self._records.items():
            if r.verdict is not Verdict.EXCLUDED:
                r.benign = benign[vehicle]
            if not (r.held or self._on_parole(vehicle)):
                r.accused = 0
            if r.verdict is Verdict.TRUSTED and r.benign > _CLEARED_ABOVE:
                r.acquit()
            report[vehicle] = Trust(r.benign, r.passes, r.failures, r.verdict, r.reason)
        return report

    def _on_parole(self, vehicle: str) -> bool:
        record = self._records[vehicle]
        return record.caught_alone and self._now - record.last_failed <= _PAROLE_FRAMES

    def _newcomer(self, past: _Record | None) -> _Record:
        """A new id may be an offender that has just gone silent, so it owes what that one does."""
        if past and past.verdict is Verdict.EXCLUDED:
            return past
        debts = [
            record.owed
            for vehicle, record in self._records.items()
            if record.verdict is Verdict.EXCLUDED and vehicle not in self._present
        ]
        offences = past.offences if past else 0
        return _Record(self._now, owed=max(debts, default=0.0), offences=offences)
