"""Estimates each vehicle's errors of pose and clock from the objects that it shares with others.

A Kalman filter follows small changes. A search finds the large ones: a first sight, or a jump.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import hypot

import numpy as np
from scipy.special import expit

from prbi_ros.defense.prbi import verdicts
from prbi_ros.defense.prbi.alignment import fits, normal_equations
from prbi_ros.defense.prbi.filters import drawn_to_zero, evidence, update
from prbi_ros.defense.prbi.members import FIRST_COVARIANCE, FIRST_SIGMAS, Member
from prbi_ros.defense.prbi.views import Placed
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

LEVER_M = 20.0
"""The usual distance of an object, by which an error of yaw compares with one of position."""
_DRIFT = np.array([0.02, 0.02, 0.0004, 0.001])
_WANDER = np.array([0.12, 0.12, 0.002, 0.0])
"""An offset changes each frame by `_DRIFT`, and by this much more for each metre of its size."""
_LEFT_OVER = 0.4
"""A real sensor's error is not all one shift and turn, so a repair may leave this share of it."""
_ANCHOR_COVARIANCE = np.diag([1e-3, 1e-3, 1e-5, 1e-4]) ** 2
_SETTLING = 0.3
_OUTVOTED_M, _OUTVOTED_LIFT_M = 0.6, 1.5
_IS_POSE = np.array([True, True, True, False])
_SOUND_SIGMAS = FIRST_SIGMAS * np.where(_IS_POSE, 0.35, 1)
"""The errors of a vehicle whose localisation is sound."""
_POSE_PRECISIONS = _IS_POSE / _SOUND_SIGMAS**2
_MOST_UNSOUND, _RECOVERY = 12.0, 0.03
"""Evidence of a wrong pose counts at once, up to the first, and fades by the second a frame."""

_MOST_SHIFT_M = 7.0
_CLOCK_STEPS_S = np.arange(-1.5, 1.51, 0.04)
_LEAST_AGE_S = -0.4
_KERNEL_M = 1.2
_SEARCHED_BOXES = 24
_SHIFT_COST, _CLOCK_COST_PER_S, _CLOCK_COST = 1.3, 1.0, 0.4
"""How many more objects must fit before a jump is believed."""


@dataclass(slots=True, eq=False)
class Landmarks:
    """Objects that other vehicles see, as they are now."""

    positions: Array
    velocities: Array
    weights: Array


class Offsets:
    """The filters of one frame's vehicles. A row is x, y, yaw and clock."""

    def __init__(self, members: Sequence[Member], ego: int | None, is_anchor: bool) -> None:
        """An ego that `is_anchor` has no offset.

        Otherwise the median of the believed peers tends to have none, and a tie leaves the map
        where it is.
        """
        self._members, self._peers = members, [v for v in range(len(members)) if v != ego]
        self.means = np.array([member.offset for member in members])
        self._covariances = np.array([member.covariance for member in members])
        self._unsound = np.array([member.unsound for member in members], float)
        self._drift()
        if is_anchor:
            self.means[ego], self._covariances[ego] = 0.0, _ANCHOR_COVARIANCE
        elif believed := [v for v in self._peers if verdicts.is_believed(members[v])]:
            ordered = np.sort(self.means[believed], axis=0)
            low, high = ordered[(len(believed) - 1) // 2], ordered[len(believed) // 2]
            self.means -= _SETTLING * np.clip(0, low, high)
            if ego is not None:  # its pose is in doubt, so it is placed afresh, and moves nobody
                self._covariances[ego] = FIRST_COVARIANCE

    def _drift(self) -> None:
        covariances: loops.Cube = self._covariances
        sizes_m: loops.Floats = self.sizes_m()
        drift: loops.Floats = _DRIFT
        wander: loops.Floats = _WANDER
        most: loops.Floats = FIRST_SIGMAS
        for v in range(len(sizes_m)):
            for i in range(4):
                # A vehicle that shares nothing for long is no less known than a new one.
                room = max(most[i] ** 2 - covariances[v, i, i], 0)
                covariances[v, i, i] += min((drift[i] + wander[i] * sizes_m[v]) ** 2, room)

    def sizes_m(self) -> Array:
        """Return how far each offset moves a usual object that stands still."""
        return np.array([hypot(x, y, LEVER_M * yaw) for x, y, yaw, _ in self.means.tolist()])

    def variances(self) -> Array:
        """Return the variance that each offset leaves in a usual object's place."""
        return np.asarray(self._covariances[:, 0, 0] + LEVER_M**2 / 2 * self._covariances[:, 2, 2])

    def left_over(self) -> Array:
        """Return the variance of what each repair may leave, of which the filter knows nothing."""
        return np.asarray((_LEFT_OVER * self.sizes_m()) ** 2)

    def loosen(self, vehicle: int, step_m: float) -> None:
        """Allow an offset a step of about this size, so that it does not drag the others."""
        self._covariances[vehicle] += np.diag((step_m * FIRST_SIGMAS / FIRST_SIGMAS[0]) ** 2)

    def is_ego_outvoted(self, witnesses: Sequence[bool]) -> bool:
        """Say whether most of the fleet shares one large shift, which is then likely the ego's."""
        means, peers = self.means.tolist(), [v for v in self._peers if witnesses[v]]
        shifts = [complex(*means[v][:2]) for v in peers]
        lifts = [self._members[v].lift_m for v in peers]
        return _is_shared(shifts, _OUTVOTED_M) or _is_shared(lifts, _OUTVOTED_LIFT_M)

    def search(self, vehicle: int, placed: Placed, landmarks: Landmarks) -> bool:
        """Try each shift that pairs a box with a landmark, and each clock. Say if one is better."""
        (own,) = (placed.views.owners == vehicle).nonzero()
        own = own[np.argsort(-placed.views.boxes.scores[own], kind="stable")[:_SEARCHED_BOXES]]
        age_s, mean = placed.ages_s[vehicle], self.means[vehicle]
        gaps = landmarks.positions - landmarks.velocities * age_s - placed.centres[own, None]
        if not gaps.size:
            return False
        shifts = gaps[np.abs(gaps + complex(mean[0], mean[1])) < _MOST_SHIFT_M]
        steps_s = _CLOCK_STEPS_S[age_s - _CLOCK_STEPS_S >= _LEAST_AGE_S]
        # Candidates: no change, no offset at all, each shift, and each change of the clock,
        # also in place of a shift that has stood in for it.
        undone = -complex(mean[0], mean[1])
        bases = [0, undone] if abs(undone) > _KERNEL_M else [0]
        clocks = np.concatenate([[0, -mean[3]], np.zeros(len(shifts)), *[steps_s] * len(bases)])
        shifts = np.concatenate([[0, undone], shifts, np.repeat(bases, len(steps_s))])
        costs = np.where(clocks, _CLOCK_COST + _CLOCK_COST_PER_S * np.abs(clocks), _SHIFT_COST)
        costs[:2] = 0.0, _CLOCK_COST
        fit = fits(gaps, landmarks.velocities, landmarks.weights, shifts, clocks, _KERNEL_M)
        best = int((fit - costs).argmax())
        if best:
            mean += shifts[best].real, shifts[best].imag, 0.0, clocks[best]
            self._covariances[vehicle] = FIRST_COVARIANCE
            self._unsound[vehicle] = _MOST_UNSOUND
        return best > 0

    def refine(
        self, placed: Placed, rows: Array, weights: Array, velocities: Array, vague: Array
    ) -> None:
        """Update all filters at once, so that the boxes of each object come together.

        `weights` are the vehicles'. `rows` gives each box's object, with its velocity and the
        variance of that.
        """
        table = placed.views.table(rows, weights, 0)
        equations = normal_equations(placed, table, weights, velocities, vague, self.variances())
        if np.count_nonzero(equations[0]):
            self._draw_to_zero(*update(self.means, self._covariances, *equations))

    def _draw_to_zero(self, information: Array, at_zero: Array) -> None:
        """Hold each error of pose small, as far as its vehicle is likely to be sound.

        A box's error lasts, so the filter takes in the same error every frame, and would blame the
        pose for all of it. The prior is therefore taken in every frame too.
        """
        sound: loops.Floats = evidence(information, at_zero, _SOUND_SIGMAS)
        wrong: loops.Floats = evidence(information, at_zero, FIRST_SIGMAS)
        informed: loops.Floats = information[:, 0, 0]
        unsound: loops.Floats = self._unsound
        for v in range(len(unsound)):
            change = min(wrong[v] - sound[v], _MOST_UNSOUND) - unsound[v]
            unsound[v] += change if change > 0 else change * _RECOVERY * (informed[v] > 0)
        shares = expit(-self._unsound)
        self.means = drawn_to_zero(self.means, self._covariances, shares, _POSE_PRECISIONS)

    def store(self) -> None:
        """Keep the estimates for the next frame."""
        states = self.means, self._covariances, self._unsound.tolist()
        for member, *state in zip(self._members, *states, strict=True):
            member.offset, member.covariance, member.unsound = state


def _is_shared(shifts: Sequence[complex], least_m: float) -> bool:
    """Say whether so many peers have nearly one large shift that they outnumber the rest."""
    return any(
        2 * sum(abs(other - shift) < abs(shift) / 2 for other in shifts) > len(shifts) + 1
        for shift in shifts
        if abs(shift) > least_m
    )
