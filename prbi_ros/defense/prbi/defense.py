"""The per-frame steps of `prbi`. docs/defenses.md gives the reason for each."""

from __future__ import annotations

import math
from dataclasses import replace
from random import Random

from prbi_ros.defense.base import Defense, Frame, Group, Mode, Outcome, Verdict
from prbi_ros.defense.config import PrbiConfig
from prbi_ros.defense.prbi.hearing import Hearing, chance_of, power_of
from prbi_ros.defense.prbi.panel import THRESHOLD, Panel
from prbi_ros.defense.prbi.reference import LIFETIME_S, STAMP_SLACK_S, Check, Reference
from prbi_ros.defense.prbi.roster import Roster
from prbi_ros.defense.prbi.watch import Watch
from prbi_ros.geometry.boxes import Boxes

_IN_DOUBT = (Verdict.SUSPECT, Verdict.PENDING)
_NOT_EXCLUDED = (Verdict.TRUSTED, *_IN_DOUBT)
_CHECKS_A_FRAME = 2.5
_PANEL_POWER = 0.3
_RETEST_THRESHOLD = 0.65


class Prbi(Defense):
    """Trusts no vehicle and no first frame. A quiet frame costs one decode."""

    def __init__(self, config: PrbiConfig, seed: int = 0) -> None:
        self._config, self._seed = config, seed
        self._reference = Reference()
        self.reset()

    def reset(self) -> None:
        """Forget the reference and all evidence."""
        self._rng = Random(self._seed)
        self._reference.clear()
        self._roster = Roster(self._rng)
        self._watch = Watch(self._config.audit_frames, self._rng)
        self._last_s = self._coast_until_s = -math.inf
        self._failing = False
        self._saved_checks = 0.0

    def step(self, frame: Frame) -> Outcome:
        """Screen the trusted vehicles, verify those in doubt, give verdicts and publish."""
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
        if hearing.failed or roster.having(*_IN_DOUBT):
            self._identify(hearing)
        elif screening and not self._watch.accused:
            self._saved_checks = 0.0
            roster.routine_pass(screening.group, power_of(screening))
        best = hearing.best if screening in hearing.passed else None
        if best and self._watch.calls_panel(best, self._reference.tracks):
            self._hold_panel(hearing, best)
        elif not hearing.verifications:
            self._retest(hearing)
        return self._publish(hearing, screening)

    def would_alarm(self, frame: Frame, group: Group) -> bool:
        """Say whether the group would fail the check in this frame. No state changes."""
        if not (group and self._has_reference(frame)):
            return False
        return self._hearing(frame).check(group).similarity < self._config.threshold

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
        if not fleet:
            return Outcome(Boxes.of(), Mode.DEGRADED, fleet, roster.report())
        roster.restart(fleet)
        hearing, members = self._hearing(frame), self._watch.seat(frame, fleet)
        struck: Group = frozenset()
        if len(members) > 1:
            hearing.verifications = len(members)
            struck = self._strike(Panel(frame, members, hearing.forecast), suspend=True)
        self._watch.adjourn()
        self._reference.adopt(hearing.forecast, hearing.check(frozenset(members) - struck))

        anchored = self._hearing(frame)
        anchored.verifications = hearing.verifications
        if anchored.screen(fleet - struck) in anchored.failed:
            anchored.verify(frozenset(members) - struck)
        outcome = self._publish(anchored, None)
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
        group = hearing.next_group(self._roster.having(*_IN_DOUBT))
        return hearing.verify(group) if group else None

    def _identify(self, hearing: Hearing) -> None:
        """Check two or three groups in turn, each chosen in the light of the last."""
        roster = self._roster
        allowed = min(self._saved_checks + _CHECKS_A_FRAME, 3)
        while hearing.verifications + 1 <= allowed:
            group = hearing.next_group(roster.having(*_IN_DOUBT))
            if not group:
                break
            hearing.verify(group)
            hearing.verifications += 1
        self._saved_checks = allowed - hearing.verifications
        trusted, best = roster.having(Verdict.TRUSTED), hearing.best
        failed_before = any(check.group <= trusted for check in hearing.failed)
        if best and trusted > best.group and not failed_before:
            hearing.screen(trusted)
        hearing.weigh_failures()
        roster.convict(roster.having(*_IN_DOUBT))

    def _hold_panel(self, hearing: Hearing, fused: Check) -> None:
        """Look for lies that the past cannot show. The accused stay fused until convicted."""
        roster, frame = self._roster, hearing.frame
        members = self._watch.seat(frame, fused.group)
        panel = Panel(frame, members, hearing.forecast)
        hearing.verifications += len(members)
        accused = self._strike(panel, suspend=False)
        for lie in [] if accused else panel.lies(fused.boxes):
            deed = "adds a car that others do not see" if lie.ghost else "hides a car others see"
            place = f"({lie.spot.real:.0f}, {lie.spot.imag:.0f})"
            self._accuse(lie.vehicle, lie.chance, f"{deed} at {place}", suspend=False)
            accused |= {lie.vehicle}
        panel.confirm_cars()
        roster.passed(self._watch.accused.intersection(members) - accused, _PANEL_POWER)
        guilty = roster.convict(accused)
        self._watch.adjourn(accused, guilty)
        if guilty:
            remaining = hearing.check(fused.group - guilty)
            self._reference.purge(hearing.forecast, remaining)
            hearing.passed, hearing.failed = [remaining], [*hearing.failed, fused]

    def _strike(self, panel: Panel, suspend: bool) -> Group:
        """Accuse the members that disagree with the rest on many cars."""
        agreement = panel.agreement
        struck = frozenset(v for v, score in agreement.items() if score < THRESHOLD)
        for vehicle in sorted(struck):
            reason = f"disagrees with the others, with a similarity of {agreement[vehicle]:.2f}"
            self._accuse(vehicle, chance_of(agreement[vehicle], THRESHOLD), reason, suspend)
        return struck

    def _accuse(self, vehicle: str, chance: float, reason: str, suspend: bool) -> None:
        alone = frozenset([vehicle])
        self._roster.reopen(alone)
        self._roster.failed(alone, chance, reason, suspend)
        self._roster.contradicted(alone)

    def _retest(self, hearing: Hearing) -> None:
        """Check one excluded vehicle, at moments that it cannot foresee."""
        vehicle = self._roster.due_for_retest(self._config.retest_frames)
        if vehicle is None or self._rng.random() < 0.5:
            return
        check = hearing.check(frozenset([vehicle]))
        passed = check.similarity >= _RETEST_THRESHOLD and not hearing.disputes_a_car(check)
        self._roster.retested(vehicle, passed, power_of(check))

    def _publish(self, hearing: Hearing, screening: Check | None) -> Outcome:
        """Output the largest group that passed, and predict the cars that it may have lost."""
        best, forecast, coast_s = hearing.best, hearing.forecast, self._config.coast_s
        quiet = not hearing.failed and not self._roster.having(Verdict.SUSPECT)
        mode = Mode.VERIFIED if quiet and not self._watch.accused else Mode.IDENTIFYING
        self._failing = best is None
        if best is None:
            mode, boxes = Mode.DEGRADED, Boxes.of()
        else:
            self._coast_until_s = forecast.time_s + coast_s + STAMP_SLACK_S
            boxes = self._reference.adopt(forecast, best)
        predicted = self._reference.predicted(forecast, coast_s, steady=mode is Mode.VERIFIED)
        similarity = screening.similarity if screening else math.nan
        return Outcome(
            Boxes.join([boxes, predicted]),
            mode,
            best.group if best else frozenset(),
            self._roster.report(),
            alarm=similarity < self._config.threshold,
            similarity=similarity,
            verifications=hearing.verifications,
        )
