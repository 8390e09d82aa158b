"""The per-frame steps of `prbi`. docs/defenses.md gives the reason for each."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from prbi_ros.defense.base import (
    CachedDetect,
    Defense,
    Frame,
    Mode,
    Outcome,
    Repair,
    Status,
    Support,
    Trust,
)
from prbi_ros.defense.config import DefenseConfig, PrbiConfig
from prbi_ros.defense.prbi import verdicts
from prbi_ros.defense.prbi.anchor import Anchor
from prbi_ros.defense.prbi.association import NONE, overlapping, with_new_objects
from prbi_ros.defense.prbi.fusion import Fused, fuse, refined
from prbi_ros.defense.prbi.members import Member, Members
from prbi_ros.defense.prbi.objects import Verified, Votes, record_disputes, take_votes, verify
from prbi_ros.defense.prbi.past import Past
from prbi_ros.defense.prbi.placing import Fit, motion_of, place
from prbi_ros.defense.prbi.repair import Offsets
from prbi_ros.defense.prbi.screening import Screening, denied_floods, screen
from prbi_ros.defense.prbi.trust import Disputes, Posterior
from prbi_ros.defense.prbi.views import EDGE_M, Placed, Views, gather
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.tracking.tracker import STAMP_SLACK_S

_SURPLUS = 4.0
"""A failed view with so many more strays than missing objects is not merely misplaced."""
_NEGLIGIBLE_M = 0.2
"""Features that lie this near to their place are fused as they are."""
_FAULT_FRAMES, _LATE_SLACK_S = 30, 0.06
_DOUBTED_WEIGHT = 0.05
"""So a doubted vehicle is still placed by the others, and hardly moves them."""
_OVERLAP = (0.6, 0.6)
"""Of two boxes this far inside each other, only the better is published."""


class Prbi(Defense):
    """Trusts no vehicle and no first frame. A quiet frame costs one decode. Nothing is random."""

    is_tracked = True
    max_age_s = 0.5

    def __init__(self, config: PrbiConfig) -> None:
        self._config = config
        self._past = Past(config.coast_s)
        self.reset()

    def reset(self) -> None:
        """Forget the reference and all evidence."""
        self._past.clear()
        self._members, self._disputes, self._anchor = Members(), Disputes(), Anchor()

    def verdicts(self) -> dict[str, float]:
        """Return the excluded vehicles."""
        return {v: member.honest for v, member in self._members.items() if member.excluded}

    def restore(self, verdicts: Mapping[str, float]) -> None:
        """Exclude these vehicles again."""
        self._members.restore(verdicts)

    def retune(self, config: DefenseConfig) -> bool:
        """Every setting can change between two frames."""
        self._config, self._past.tracker.coast_s = config.prbi, config.prbi.coast_s
        return config.name == "prbi"

    def step(self, frame: Frame) -> Outcome:
        """Judge the views against the past, or without one if all have long contradicted it."""
        past = self._past
        self._members.call(frame.vehicles)
        past.predict(frame.time_s)
        if self._anchor.jumped(frame):
            past.clear()
        views = gather(frame, self._members, self._config)
        past.columns(views.ids, self._members.was_viewed_lately)
        outcome = self._judge(frame, views) if views.ids else self._coast(frame, math.nan)
        is_stuck = frame.time_s - past.seen_s > self._config.coast_s + STAMP_SLACK_S
        if is_stuck and past.sight and views.ids:
            past.clear()
            anew = self._judge(frame, views)
            return replace(
                anew, mode=Mode.DEGRADED, alarm=outcome.alarm, similarity=outcome.similarity
            )
        return outcome

    def _judge(self, frame: Frame, views: Views) -> Outcome:
        """Repair, screen, vote, infer, verify, fuse and publish."""
        past, threshold, number = self._past, self._config.threshold, self._members.frame
        members, had_past = [self._members[v] for v in views.ids], past.sight is not None
        ego = views.ids.index(frame.ego_id) if frame.ego_id in views.ids else None
        is_anchor = (
            self._anchor.holds(frame) and ego is not None and not verdicts.is_doubted(members[ego])
        )
        anchor = ego if is_anchor else None

        offsets = Offsets(members, ego, is_anchor)
        fit = place(views, members, anchor, offsets, past, number)
        screening, seen_empty = self._screen(fit)
        judged = [not (m.excluded or m.fault) for m in members]
        similarity = min(compress(screening.similarity.tolist(), judged), default=math.nan)
        voters = self._weigh(fit, screening, members, anchor, had_past)
        credit = voters * _credit(members)
        if not credit.any():
            offsets.store()
            self._infer(frame, views)
            return self._coast(frame, similarity)

        owners, known = views.owners, len(past.tracker.tracks)
        rows = with_new_objects(
            fit.placed, fit.rows, credit[owners] > 0, known, offsets.variances()
        )
        weights = (credit + _DOUBTED_WEIGHT * voters) * views.crowding()
        offsets.refine(fit.placed, rows, weights[owners], *motion_of(past, rows))
        offsets.store()
        placed = Placed.of(views, offsets.means)
        votes = take_votes(
            past, placed, fit.sight, rows, seen_empty, members, voters, credit, offsets.variances()
        )
        absent = np.zeros(len(past.ids) - len(members), bool)
        record_disputes(self._disputes, past, votes, np.append(fit.attested, absent), number)
        posterior = self._infer(frame, views)
        witnesses = voters & (_credit(members) > 0)
        verified = verify(past, votes, posterior, np.append(witnesses, absent), ego)
        past.notes = past.notes.after(
            votes.saw, votes.denied, votes.contested, verified.refuted, votes.shapes
        )
        past.looked(fit.sight, witnesses)

        fused, decodes = self._fuse(frame, placed, offsets, witnesses, votes, verified.boxes)
        for vehicle in fused.spoilers:
            reason = "its features contradict its own list"
            verdicts.accuse(self._members[vehicle], verdicts.blame_for(0.0, threshold), reason)
        if fused.spoilers:
            self._infer(frame, views)
        similarity = float(np.fmin(similarity, fused.similarity)) if had_past else math.nan
        alarm = similarity < threshold or fused.verifications > 0
        group = frozenset(compress(views.ids, witnesses))
        if fused.verifications:
            group = fused.best.group if fused.best else frozenset()
        boxes = refined(verified.boxes, fused.best) if fused.best else verified.boxes
        boxes = verified.ranked(boxes)
        shown, rejected, is_disputed = _published(frame, boxes, verified)
        left_out = any(m.fault and not m.excluded for m in members) and witnesses.sum() < 2
        in_doubt = (
            alarm
            or is_disputed
            or left_out
            or not witnesses.any()
            or offsets.is_ego_outvoted(fit.attested & witnesses)
            or any(verdicts.is_doubted(m) and not m.excluded for m in members)
        )
        return Outcome(
            boxes[shown],
            (Mode.IDENTIFYING if in_doubt else Mode.VERIFIED) if had_past else Mode.UNCHECKED,
            group,
            self._report(frame),
            alarm,
            similarity,
            fused.verifications,
            decodes,
            support=verified.support(np.append(shown, rejected), past.ids),
            rejected=boxes[rejected],
        )

    def _screen(self, fit: Fit) -> tuple[Screening, Array]:
        """Check each view against the past. Also return who had seen each box's place empty."""
        past, views = self._past, fit.placed.views
        (loose,) = (fit.rows == NONE).nonzero()
        seen_empty, watched = (
            np.zeros((len(fit.rows), len(past.ids))),
            np.zeros(len(fit.rows), bool),
        )
        seen_empty[loose], watched[loose] = past.seen_empty(fit.placed, loose)
        if past.sight is None:
            watched = denied_floods(fit.placed, fit.sight)

        def new_area_m2(vehicle: int) -> float:
            is_new = self._members[views.ids[vehicle]].is_new
            return past.new_area_m2(fit.sight, vehicle) * is_new if past.sight else math.inf

        screening = screen(
            views,
            fit.rows,
            past.notes,
            fit.plainness,
            watched,
            new_area_m2,
        )
        return screening, seen_empty

    def _weigh(
        self,
        fit: Fit,
        screening: Screening,
        members: list[Member],
        anchor: int | None,
        had_past: bool,
    ) -> Array:
        """Tell faults from failures, note the evidence, and mark the vehicles that may vote."""
        threshold, similarity = self._config.threshold, screening.similarity
        passed, surplus, misplaced = similarity >= threshold, screening.surplus, fit.misplaced
        # If nobody who could have failed has passed, the past is as likely to be wrong as they are.
        past_holds = bool((passed & (screening.matched + 1 >= screening.matched.max() / 4)).any())
        number = self._members.frame
        for i, member in enumerate(members):
            is_flood = not passed[i] and surplus[i] >= _SURPLUS
            if misplaced[i] and i != anchor and not is_flood:
                member.misplaced = number
            elif fit.found[i] > fit.lost[i] or i == anchor or not had_past:
                member.misplaced = -math.inf
            if (age_s := fit.placed.ages_s[i]) > self.max_age_s + _LATE_SLACK_S:
                member.fault = f"its sweep is {age_s * 1e3:.0f} ms old; check its clock and radio"
            elif number - member.misplaced < _FAULT_FRAMES:
                member.fault = "no pose or clock makes it agree with the others"
            else:
                member.fault = ""
            member.passes += bool(passed[i])
            member.failures += not passed[i]
            if is_flood and past_holds:
                reason = "it lists many objects that the verified past does not have"
                verdicts.accuse(member, verdicts.blame_for(similarity[i], threshold), reason)
            elif screening.missing[i] + screening.strays[i] < 1.0:
                verdicts.pardon(member)
        return np.asarray(passed & [not member.fault for member in members])

    def _infer(self, frame: Frame, views: Views) -> Posterior:
        """Update the posterior over who lies, and the verdicts."""
        ids, members = self._past.ids, [self._members[v] for v in self._past.ids]
        ego = ids.index(frame.ego_id) if frame.ego_id in ids else None
        posterior = Posterior(members, ego, self._disputes.matrices(ids, self._members.frame))
        for member, honest in zip(members, posterior.honest.tolist(), strict=True):
            verdicts.judge(member, honest)
        return posterior

    def _fuse(
        self,
        frame: Frame,
        placed: Placed,
        offsets: Offsets,
        witnesses: Array,
        votes: Votes,
        objects: Boxes,
    ) -> tuple[Fused, int]:
        """Correct and fuse the witnesses' features. Also count the decodes of corrected ones."""
        ids, repairs = placed.views.ids, {}
        speeds = np.hypot(*objects.velocities.T)[:, None] * np.abs(placed.ages_s)
        moves = (votes.saw[:, : len(ids)] > 0) & (speeds > _NEGLIGIBLE_M)
        for i in (witnesses & ((offsets.sizes_m() > _NEGLIGIBLE_M) | moves.any(axis=0))).nonzero()[
            0
        ]:
            repairs[ids[i]] = Repair(
                placed.turns[i], placed.shifts[i], objects[moves[:, i]], placed.ages_s[i]
            )
        group = [v for v in compress(ids, witnesses) if frame.repaired or v not in repairs]
        if not group:
            return Fused(), 0
        own = CachedDetect(frame.repaired(repairs)) if repairs and frame.repaired else None
        inside = np.abs(objects.centres() - placed.views.ego) < frame.range_m - EDGE_M
        seen = dict(zip(self._past.ids, (votes.saw.T > 0) & inside, strict=True))
        members = {v: self._members[v] for v in group}
        fused = fuse(own or frame.detect, members, objects, seen, self._config.threshold)
        return fused, own.decodes if own else 0

    def _coast(self, frame: Frame, similarity: float) -> Outcome:
        """Nobody can be listened to, so publish what the past predicts."""
        boxes, shown = self._past.tracker.report()
        boxes = boxes[shown & ~self._past.notes.refuted].around_ego(
            frame.map_from_ego, frame.range_m
        )
        support = [Support(Status.PREDICTED, score) for score in boxes.scores.tolist()]
        alarm = similarity < self._config.threshold
        trust = self._report(frame)
        return Outcome(boxes, Mode.DEGRADED, frozenset(), trust, alarm, similarity, support=support)

    def _report(self, frame: Frame) -> dict[str, Trust]:
        return verdicts.report(self._members, {v: c.age_s for v, c in frame.vehicles.items()})


def _credit(members: list[Member]) -> Array:
    return np.array([m.honest * (m.honest > verdicts.CREDIBLE and not m.excluded) for m in members])


def _published(frame: Frame, boxes: Boxes, verified: Verified) -> tuple[Array, Array, bool]:
    """Return the rows to show, those to report as rejected, and whether any is in dispute."""
    near = boxes.are_around_ego(frame.map_from_ego, frame.range_m)
    (shown,) = (near & verified.shown).nonzero()
    (rejected,) = (near & verified.rejected).nonzero()
    shown = shown[np.argsort(-boxes.scores[shown], kind="stable")]
    best_first = boxes[shown]
    shown = shown[
        ~np.tril(overlapping(best_first, best_first, best_first.centres(), _OVERLAP), -1).any(
            axis=1
        )
    ]
    return shown, rejected, bool((near & verified.disputed).any())
