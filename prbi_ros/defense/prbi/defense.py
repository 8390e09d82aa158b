"""The per-frame steps of `prbi`. docs/defenses.md gives the reason for each."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from operator import gt

import numpy as np

from prbi_ros.defense.base import (
    Defense,
    Frame,
    Mode,
    Outcome,
    Status,
    Support,
    Trust,
)
from prbi_ros.defense.config import DefenseConfig, PrbiConfig
from prbi_ros.defense.prbi import verdicts
from prbi_ros.defense.prbi.admission import MAX_AGE_S, MISPLACED, Admission, admit
from prbi_ros.defense.prbi.anchor import Anchor
from prbi_ros.defense.prbi.association import with_new_objects
from prbi_ros.defense.prbi.comparison import Expected, refined
from prbi_ros.defense.prbi.fusion import Fused, fuse, repairs_of
from prbi_ros.defense.prbi.members import CONVICTED, Member, Members
from prbi_ros.defense.prbi.objects import verify
from prbi_ros.defense.prbi.past import Past
from prbi_ros.defense.prbi.placing import Fit, place
from prbi_ros.defense.prbi.repair import Offsets
from prbi_ros.defense.prbi.trust import Disputes, Posterior
from prbi_ros.defense.prbi.views import Placed, Views, gather
from prbi_ros.defense.prbi.votes import Ballot, Votes, record_disputes, take_votes
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.tracking.tracker import STAMP_SLACK_S

_DOUBTED_WEIGHT = 0.05
"""So a doubted vehicle is still placed by the others, and hardly moves them."""


@dataclass(slots=True, eq=False)
class _Look:
    """One frame's views, placed and checked. Everything is in the order of `Views.ids`."""

    members: list[Member]
    ego: int | None
    offsets: Offsets
    fit: Fit
    admission: Admission
    credit: Array
    """How much each one's boxes count. A vehicle with none may vote, but moves no track."""


class Prbi(Defense):
    """Trusts no vehicle and no first frame. Nothing is random."""

    is_tracked = True
    max_age_s = MAX_AGE_S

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
        """Place and check the views. If all contradict the past, coast, and then start anew."""
        past = self._past
        self._members.call(frame.vehicles)
        past.predict(frame.time_s)
        if self._anchor.jumped(frame):
            past.clear()
        views = gather(frame, self._members, self._config)
        past.columns(views.ids, self._members.was_viewed_lately)
        if not views.ids:
            return self._coast(frame, math.nan)
        had_past, look = past.sight is not None, self._look(frame, views)
        similarity = look.admission.similarity if had_past else math.nan
        if look.credit.any():
            outcome = self._judge(frame, look, similarity)
            return outcome if had_past else replace(outcome, mode=Mode.UNCHECKED)
        may_coast = frame.time_s - past.seen_s <= self._config.coast_s + STAMP_SLACK_S
        if had_past and (look.admission.has_moved or not may_coast):
            past.clear()
            if (look := self._look(frame, views)).credit.any():
                return replace(self._judge(frame, look, similarity), mode=Mode.DEGRADED)
        self._infer(frame)
        return self._coast(frame, similarity)

    def _look(self, frame: Frame, views: Views) -> _Look:
        """Repair each view, and check it against the past."""
        members, number = [self._members[v] for v in views.ids], self._members.frame
        ego = views.ids.index(frame.ego_id) if frame.ego_id in views.ids else None
        holds = self._anchor.holds(frame)
        anchor = (
            ego if holds and ego is not None and not verdicts.is_doubted(members[ego]) else None
        )
        offsets = Offsets(members, ego, anchor is not None)
        fit = place(views, members, anchor, offsets, self._past, number)
        offsets.store()
        admission = admit(fit, self._past, members, anchor, self._config.threshold, number)
        return _Look(members, ego, offsets, fit, admission, admission.voters * _credit(members))

    def _judge(self, frame: Frame, look: _Look, similarity: float) -> Outcome:
        """Vote, infer, verify, fuse and publish."""
        past, members = self._past, look.members
        placed, votes = self._vote(look)
        record_disputes(self._disputes, past, votes, look.fit.attested, self._members.frame)
        posterior = self._infer(frame)
        witnesses = look.admission.voters & (_credit(members) > 0)
        absent = np.zeros(len(past.ids) - len(members), bool)
        ego = look.ego if look.ego is not None and witnesses[look.ego] else -1
        verified = verify(past, votes, posterior, np.concatenate([witnesses, absent]), ego)
        past.notes.take_in(votes.saw, votes.denied, votes.contested, verified.refuted)
        past.looked(look.fit.sight, witnesses)

        columns = {v: i for i, v in compress(enumerate(placed.views.ids), witnesses.tolist())}
        expected = Expected(frame, verified.boxes, votes.saw, columns)
        fused, boxes = self._fuse(expected, placed, look.offsets)
        boxes = verified.ranked(boxes)
        near = boxes.are_around_ego(frame.map_from_ego, frame.range_m)
        shown, rejected = verified.rows(boxes, near)
        group = frozenset(columns)
        if fused.verifications:
            group = fused.best.group if fused.best else frozenset()
        alarm = similarity < self._config.threshold or fused.verifications > 0
        in_doubt = alarm or near @ verified.disputed or _is_in_doubt(look, witnesses.tolist())
        return Outcome(
            boxes[shown],
            Mode.IDENTIFYING if in_doubt else Mode.VERIFIED,
            group,
            self._report(frame),
            alarm,
            fused.similarity if fused.similarity < similarity else similarity,
            fused.verifications,
            fused.repaired_decodes,
            support=verified.support(np.concatenate([shown, rejected]), past.ids),
            rejected=boxes[rejected],
        )

    def _vote(self, look: _Look) -> tuple[Placed, Votes]:
        """Gather the boxes into objects, refine the offsets on those, and take the votes."""
        past, fit, offsets, credit = self._past, look.fit, look.offsets, look.credit
        views, voters, known = fit.placed.views, look.admission.voters, len(past.tracker.tracks)
        wanted = (credit > 0)[views.owners]
        rows = with_new_objects(fit.placed, fit.rows, wanted, known, offsets.variances())
        weights = (credit + _DOUBTED_WEIGHT * voters) * views.crowding
        offsets.refine(fit.placed, rows, weights, *past.motion_of(rows))
        offsets.store()
        placed = Placed.of(views, offsets.means)
        doubts = offsets.variances(), offsets.left_over()
        ballot = Ballot(rows, look.admission.seen_empty, voters, credit, *doubts, look.ego)
        return placed, take_votes(past, placed, fit.sight, ballot, look.members)

    def _infer(self, frame: Frame) -> Posterior:
        """Update the posterior over who lies, and the verdicts."""
        ids, members = self._past.ids, [self._members[v] for v in self._past.ids]
        ego = ids.index(frame.ego_id) if frame.ego_id in ids else None
        posterior = Posterior(members, ego, self._disputes.matrices(ids, self._members.frame))
        for member, honest in zip(members, posterior.honest.tolist(), strict=True):
            verdicts.judge(member, honest)
        return posterior

    def _fuse(self, expected: Expected, placed: Placed, offsets: Offsets) -> tuple[Fused, Boxes]:
        """Correct and fuse the witnesses' features, and blame those that spoil the result.

        Also return the objects, as the features refine them. Features that only draw their
        senders' lists have no more to tell, so they are fused only if some do not.
        """
        threshold, columns = self._config.threshold, expected.columns
        if (draws_list := expected.frame.draws_list) and all(map(draws_list, columns)):
            return Fused(), expected.objects
        repairs = repairs_of(placed, offsets.sizes_m(), expected)
        fused = fuse({v: self._members[v] for v in columns}, repairs, expected, threshold)
        for vehicle in fused.spoilers:
            reason = "its features contradict its own list"
            # That is proof, unless our own repair may have bent them.
            blame = verdicts.blame_for(0.0, threshold) if vehicle in repairs else CONVICTED
            verdicts.accuse(self._members[vehicle], blame, reason)
        if fused.spoilers:
            self._infer(expected.frame)
        if not (best := fused.best):
            return fused, expected.objects
        variances = offsets.variances().tolist()
        doubt = math.fsum([variances[columns[v]] for v in best.group]) / len(best.group)
        return fused, refined(expected.objects, best, doubt)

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


def _is_in_doubt(look: _Look, witnesses: list[bool]) -> bool:
    """Say whether anything but a single object keeps the frame from being verified."""
    undecided = [member for member in look.members if not member.excluded]
    fitting = compress(map(gt, look.fit.found, look.fit.lost), witnesses)
    return (
        any(verdicts.is_doubted(member) and not member.fault for member in undecided)
        # Of two that disagree on the whole scene, either may be the faulty one.
        or sum(witnesses) < 1 + any(member.fault for member in undecided)
        or (any(m.fault == MISPLACED for m in undecided) and sum(fitting) < 2)
        or any(compress(look.fit.guessed(look.offsets), witnesses))
        or look.offsets.is_ego_outvoted(witnesses)
        or (look.ego is not None and look.fit.placed.views.covers.is_blind(look.ego))
    )
