"""The per-frame steps of `prbi`. docs/defenses.md gives the reason for each."""

from __future__ import annotations

import copy
import math
import sys
from dataclasses import replace
from random import Random

from prbi_ros.defense.base import Defense, Frame, Group, Mode, Outcome, Verdict
from prbi_ros.defense.config import PrbiConfig
from prbi_ros.defense.prbi.charges import dissents
from prbi_ros.defense.prbi.hearing import Hearing, power_of
from prbi_ros.defense.prbi.panel import Panel
from prbi_ros.defense.prbi.reference import LIFETIME_S, STAMP_SLACK_S, Check, Reference
from prbi_ros.defense.prbi.roster import Roster
from prbi_ros.defense.prbi.watch import Watch
from prbi_ros.geometry.boxes import Boxes

_NOT_EXCLUDED = (Verdict.TRUSTED, Verdict.SUSPECT, Verdict.PENDING)
_CHECKS_A_FRAME, _MOST_CHECKS = 2.5, 3.0
_RETEST_THRESHOLD = 0.65


class Prbi(Defense):
    """Trusts no vehicle and no first frame. A quiet frame costs one decode."""

    is_tracked = True

    def __init__(self, config: PrbiConfig, seed: int = 0) -> None:
        self._config, self._seed = config, seed
        self._reference = Reference()
        self.reset()

    def reset(self) -> None:
        """Forget the reference and all evidence."""
        self._rng = Random(self._seed)
        self._reference.clear()
        self._roster = Roster(self._rng)
        self._watch = Watch(self._roster, self._config.audit_frames, self._rng)
        self._last_s = self._coast_until_s = -math.inf
        self._failing = False
        self._saved_checks = 0.0

    def step(self, frame: Frame) -> Outcome:
        """Screen the trusted vehicles, verify those in doubt, hear the panels and publish."""
        roster = self._roster
        roster.call(frame.vehicles)
        anchored, self._last_s = self._has_reference(frame), frame.time_s
        if roster.is_still_gathering():
            return self._anchor(frame, roster.having(*_NOT_EXCLUDED))
        if not anchored:
            # Where there are known vehicles, a crowd of new ids must not outvote them.
            known = roster.having(Verdict.TRUSTED, Verdict.SUSPECT)
            return self._anchor(frame, known or roster.having(Verdict.PENDING))

        hearing = self._hearing(frame)
        screening = self._screen(hearing)
        if not hearing.passed and self._failing and frame.time_s > self._coast_until_s:
            return self._anchor_again(frame, screening)
        allowed = min(self._saved_checks + _CHECKS_A_FRAME, _MOST_CHECKS)
        if hearing.failed or roster.in_doubt():
            # A stream of new ids must not starve a panel.
            self._identify(hearing, int(allowed) - (self._watch.busy and not hearing.failed))
        elif screening:
            roster.routine_pass(screening.group, power_of(screening))
        self._sit(hearing, int(allowed))
        boxes = self._adopt(hearing)
        if (best := hearing.best) and screening in hearing.passed:
            self._watch.consider(frame, hearing.forecast, best, self._reference.tracks)
            if sitting := self._watch.sitting():
                hearing.hear(sitting, int(allowed))
        self._saved_checks = allowed - hearing.verifications if hearing.verifications else 0.0
        if not hearing.verifications:
            self._retest(hearing)
        return self._outcome(hearing, boxes, screening)

    def would_alarm(self, frame: Frame, group: Group) -> bool:
        """Say whether the group would fail the check in this frame. No state changes."""
        if not (group and self._has_reference(frame)):
            return False
        return self._hearing(frame).check(group).similarity < self._config.threshold

    def would_blame(self, frame: Frame) -> Group:
        """Return who would fail a check or be accused over this frame. No state changes."""
        ahead = copy.deepcopy(self)
        before = {v: trust.failures for v, trust in ahead._roster.report().items()}
        ahead.step(frame)
        while sitting := ahead._watch.sitting():
            sitting.hear(sys.maxsize)
            ahead._watch.adjourn(sitting)
        after = ahead._roster.report()
        return frozenset(v for v, trust in after.items() if trust.failures > before.get(v, 0))

    def _hearing(self, frame: Frame) -> Hearing:
        return Hearing(frame, self._reference, self._roster, self._config.threshold)

    def _has_reference(self, frame: Frame) -> bool:
        """A jump in time, such as a bag that loops, ends a reference."""
        continuous = 0 <= frame.time_s - self._last_s <= LIFETIME_S + STAMP_SLACK_S
        return continuous and self._reference.verified_s > -math.inf

    def _anchor(self, frame: Frame, fleet: Group) -> Outcome:
        """Start a reference from the vehicles that agree with each other."""
        roster = self._roster
        self._reference.clear()
        self._watch.clear()
        if not fleet:
            return Outcome(Boxes.of(), Mode.DEGRADED, fleet, roster.report())
        roster.restart(fleet)
        hearing, members = self._hearing(frame), self._watch.seat(frame, fleet)
        struck: Group = frozenset()
        if len(members) > 1:
            hearing.verifications = len(members)
            views = frame.detect([frozenset([v]) for v in members])
            for charge in dissents(Panel(frame, dict(zip(members, views, strict=True)))):
                roster.accuse(charge.vehicle, charge.chance, charge.reason, hold=True)
            struck = roster.held()
        self._reference.adopt(hearing.forecast, hearing.check(frozenset(members) - struck))

        anchored = self._hearing(frame)
        anchored.verifications = hearing.verifications
        if anchored.screen(fleet - struck) in anchored.failed:
            anchored.verify(frozenset(members) - struck)
        outcome = self._outcome(anchored, self._adopt(anchored), None)
        return replace(outcome, mode=Mode.UNCHECKED, alarm=bool(struck or anchored.failed))

    def _anchor_again(self, frame: Frame, screening: Check | None) -> Outcome:
        """Give up a reference that nothing passes. The new one is not coasted on until one does."""
        outcome = self._anchor(frame, self._roster.having(*_NOT_EXCLUDED))
        self._failing, self._coast_until_s = True, frame.time_s
        similarity = screening.similarity if screening else math.nan
        return replace(outcome, mode=Mode.DEGRADED, alarm=bool(screening), similarity=similarity)

    def _screen(self, hearing: Hearing) -> Check | None:
        """Check the group that would be published: the trusted, or else the least suspect."""
        if trusted := self._roster.having(Verdict.TRUSTED):
            return hearing.screen(trusted)
        group = hearing.next_group(self._roster.in_doubt())
        return hearing.verify(group) if group else None

    def _identify(self, hearing: Hearing, allowed: int) -> None:
        """Check a few groups in turn, each chosen in the light of the last."""
        roster = self._roster
        while hearing.verifications < allowed and (group := hearing.next_group(roster.in_doubt())):
            hearing.verify(group)
            hearing.verifications += 1
        trusted, best = roster.having(Verdict.TRUSTED), hearing.best
        failed_before = any(check.group <= trusted for check in hearing.failed)
        if best and trusted > best.group and not failed_before:
            hearing.screen(trusted)
        hearing.weigh_failures()
        roster.convict(roster.in_doubt())

    def _sit(self, hearing: Hearing, allowed: int) -> None:
        """Give the panels this frame's spare checks, and leave out whom they catch."""
        while (sitting := self._watch.sitting()) and hearing.hear(sitting, allowed):
            caught = self._watch.adjourn(sitting)
            if any(caught & check.group for check in hearing.passed):
                hearing.leave_out(caught)

    def _retest(self, hearing: Hearing) -> None:
        """Check one excluded vehicle, at moments that it cannot foresee."""
        vehicle = self._roster.due_for_retest(self._config.retest_frames)
        if vehicle is None or self._rng.random() < 0.5:
            return
        check = hearing.check(frozenset([vehicle]))
        passed = check.similarity >= _RETEST_THRESHOLD and not hearing.disputes_a_car(check)
        self._roster.retested(vehicle, passed, power_of(check))

    def _adopt(self, hearing: Hearing) -> Boxes:
        """Make the largest group that passed the reference, and return its tracked boxes."""
        best, forecast = hearing.best, hearing.forecast
        self._failing = best is None
        if best is None:
            return Boxes.of()
        self._coast_until_s = forecast.time_s + self._config.coast_s + STAMP_SLACK_S
        return self._reference.adopt(forecast, best)

    def _outcome(self, hearing: Hearing, boxes: Boxes, screening: Check | None) -> Outcome:
        """Output the adopted boxes, and predict the cars that their group may have lost."""
        best, roster = hearing.best, self._roster
        quiet = not (hearing.failed or roster.having(Verdict.SUSPECT) or roster.accused())
        mode = Mode.DEGRADED if best is None else Mode.VERIFIED if quiet else Mode.IDENTIFYING
        steady = mode is Mode.VERIFIED
        predicted = self._reference.predicted(hearing.forecast, self._config.coast_s, steady)
        similarity = screening.similarity if screening else math.nan
        return Outcome(
            Boxes.join([boxes, predicted]),
            mode,
            best.group if best else frozenset(),
            roster.report(),
            alarm=similarity < self._config.threshold,
            similarity=similarity,
            verifications=hearing.verifications,
            decodes=hearing.earlier_decodes,
        )
