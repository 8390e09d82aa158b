"""Estimates each vehicle's errors of pose and clock from the objects that it shares with others.

A Kalman filter follows small changes. A search finds the large ones: a first sight, or a jump.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from prbi_ros.defense.prbi.members import FIRST_SIGMAS, Member
from prbi_ros.defense.prbi.views import Placed
from prbi_ros.geometry.poses import Array

LEVER_M = 20.0
"""The usual distance of an object, by which an error of yaw compares with one of position."""
_DRIFT = np.array([0.02, 0.02, 0.0004, 0.001])
_WANDER = np.array([0.12, 0.12, 0.002, 0.0])
"""An offset changes each frame by `_DRIFT`, and by this much more for each metre of its size."""
_ANCHOR_SIGMAS = np.array([1e-3, 1e-3, 1e-5, 1e-4])
_SETTLING = 0.3
_OUTVOTED_M = 0.6
_VIEW_VARIANCE = 0.15**2
"""Added to a box's own, since its error lasts from frame to frame."""
_OUTLIER_SIGMAS = 2.5
_IS_POSE = np.array([True, True, True, False])
_SOUND_SIGMAS = FIRST_SIGMAS * np.where(_IS_POSE, 0.35, 1)
"""The errors of a vehicle whose localisation is sound."""
_MOST_UNSOUND, _RECOVERY = 12.0, 0.03
"""Evidence of a wrong pose counts at once, up to the first, and fades by the second a frame."""

_MOST_SHIFT_M = 7.0
_CLOCK_STEPS_S = np.arange(-1.5, 1.51, 0.04)
_LEAST_AGE_S = -0.4
_KERNEL_M = 1.2
_SEARCHED_BOXES = 24
_SHIFT_COST, _CLOCK_COST_PER_S, _CLOCK_COST = 1.3, 1.0, 0.4
"""How many more objects must fit before a jump is believed."""


@dataclass(frozen=True, eq=False)
class Landmarks:
    """Objects that other vehicles see, as they are now."""

    positions: Array
    velocities: Array
    weights: Array


class Offsets:
    """The filters of one frame's vehicles. A row is x, y, yaw and clock."""

    def __init__(self, members: Sequence[Member], ego: int | None, is_anchor: bool) -> None:
        """An ego that `is_anchor` has no offset. Otherwise the median peer tends to have none."""
        self._members, self._peers = members, np.arange(len(members)) != ego
        self.means = np.array([member.offset for member in members])
        self._covariances = np.array([member.covariance for member in members])
        self._unsound = np.array([member.unsound for member in members])
        drift = (_DRIFT + _WANDER * self.sizes_m()[:, None]) ** 2
        # A vehicle that shares nothing for long is no less known than a new one.
        room = np.maximum(FIRST_SIGMAS**2 - self._covariances.diagonal(0, 1, 2), 0)
        self._covariances += np.minimum(drift, room)[..., None] * np.eye(4)
        if is_anchor:
            self.means[ego], self._covariances[ego] = 0.0, np.diag(_ANCHOR_SIGMAS**2)
        elif self._peers.any():
            self.means -= _SETTLING * np.median(self.means[self._peers], axis=0)

    def sizes_m(self) -> Array:
        """Return how far each offset moves a usual object that stands still."""
        means = self.means
        return np.asarray(np.hypot(np.hypot(means[:, 0], means[:, 1]), LEVER_M * means[:, 2]))

    def variances(self) -> Array:
        """Return the variance that each offset leaves in a usual object's place."""
        return np.asarray(self._covariances[:, 0, 0] + LEVER_M**2 * self._covariances[:, 2, 2] / 2)

    def loosen(self, steps_m: Array) -> None:
        """Allow each offset a step of about this size, so that it does not drag the others."""
        self._covariances += (steps_m[:, None] * FIRST_SIGMAS / FIRST_SIGMAS[0])[
            ..., None
        ] ** 2 * np.eye(4)

    def is_ego_outvoted(self, attested: Array) -> bool:
        """Say whether the peers share one large shift, which is then more likely the ego's."""
        shifts = (self.means[:, 0] + 1j * self.means[:, 1])[self._peers & attested].tolist()
        common = sum(shifts) / max(len(shifts), 1)
        agree = all(abs(shift - common) < abs(common) / 3 for shift in shifts)
        return len(shifts) > 1 and abs(common) > _OUTVOTED_M and agree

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
        moves = (landmarks.velocities * clocks[:, None] - shifts[:, None]).astype(np.complex64)
        left = gaps.astype(np.complex64) + moves[:, None]
        fit = 1 - (left.real**2 + left.imag**2) * np.float32(_KERNEL_M**-2)
        fits = (fit * landmarks.weights.astype(np.float32)).max(axis=2, initial=0).sum(axis=1)
        best = int((fits - costs).argmax())
        if best:
            mean += shifts[best].real, shifts[best].imag, 0.0, clocks[best]
            self._covariances[vehicle] = np.diag(FIRST_SIGMAS**2)
            self._unsound[vehicle] = _MOST_UNSOUND
        return best > 0

    def refine(
        self, placed: Placed, rows: Array, weights: Array, velocities: Array, vague: Array
    ) -> None:
        """Update all filters at once, so that the boxes of each object come together.

        `rows` gives each box's object, with its velocity and the variance of that.
        The objects' true places are marginalised out, and a box
        that no offset explains, such as a lie, loses its weight as under a Cauchy law.
        """
        views, vehicles = placed.views, len(self.means)
        counted = (rows >= 0) & (weights > 0)
        witnesses = np.bincount(rows[counted], None, rows.max(initial=0) + 1)
        (used,) = (counted & (witnesses[rows] > 1)).nonzero()
        if not len(used):
            return
        rows, owners, index = rows[used], views.owners[used], np.arange(len(used))
        centres, speeds, ages_s = placed.centres[used], velocities[used], placed.ages_s[owners]
        slopes: Array = np.zeros((len(used), vehicles, 4), complex)
        slopes[index, owners, 0], slopes[index, owners, 1] = 1, 1j
        slopes[index, owners, 2] = 1j * (centres - views.origins[owners])
        slopes[index, owners, 3] = -speeds
        prior, each = np.zeros((vehicles, 4, vehicles, 4)), np.arange(vehicles)
        prior[each, :, each] = np.linalg.inv(self._covariances)

        now = centres + speeds * ages_s - views.ego  # map coordinates can be as large as UTM
        variances = views.variances[used] + _VIEW_VARIANCE + vague[used] * ages_s**2
        pairs = np.full((len(witnesses), vehicles), np.inf, complex)
        pairs[rows, owners] = now
        gaps_m = np.abs(pairs[rows] - now[:, None])
        gaps_m[index, owners] = np.inf
        loose = 2 * variances + self.variances()[owners] + self.variances()[gaps_m.argmin(axis=1)]
        outlying = gaps_m.min(axis=1) ** 2 / (loose * _OUTLIER_SIGMAS**2)
        weights = weights[used] / variances / (1 + outlying) ** 2

        # The gaps are one more column beside the slopes. Each object's mean is taken out of both.
        terms = np.column_stack([slopes.reshape(len(used), -1), now]).view(float)
        shares = np.zeros((len(witnesses), len(used)))
        shares[rows, index] = weights / np.bincount(rows, weights)[rows]
        terms = (terms - (shares @ terms)[rows]) * np.sqrt(weights)[:, None]
        products = terms.T @ terms
        products = products[::2, ::2] + products[1::2, 1::2]
        information, gradient = products[:-1, :-1], products[:-1, -1]
        covariance = np.linalg.inv(information + prior.reshape(information.shape))
        step = -covariance @ gradient
        self.means += step.reshape(-1, 4)
        self._covariances = covariance.reshape(prior.shape)[each, :, each]
        left = (gradient + information @ step).reshape(-1, 4)
        self._draw_to_zero(information.reshape(prior.shape)[each, :, each], left)

    def _draw_to_zero(self, information: Array, gradients: Array) -> None:
        """Hold each error of pose small, as far as its vehicle is likely to be sound.

        A box's error lasts, so the filter takes in the same error every frame, and would blame the
        pose for all of it. The prior is therefore taken in every frame too.
        """
        means = self.means[..., None]
        at_zero = gradients[..., None] - information @ means
        sigmas = np.array([_SOUND_SIGMAS, FIRST_SIGMAS])[:, None, :, None]
        spread = np.eye(4) + sigmas * information * sigmas.swapaxes(2, 3)
        explained = (sigmas * at_zero * np.linalg.solve(spread, sigmas * at_zero)).sum(axis=(2, 3))
        sound, unsound = (explained - np.linalg.slogdet(spread)[1]) / 2
        change = np.minimum(unsound - sound, _MOST_UNSOUND) - self._unsound
        self._unsound += change * np.where(change > 0, 1, _RECOVERY * information.any(axis=(1, 2)))
        pull = expit(-self._unsound)[:, None, None] * _IS_POSE / _SOUND_SIGMAS**2
        self.means = np.linalg.solve(np.eye(4) + self._covariances * pull, means)[..., 0]

    def store(self) -> None:
        """Keep the estimates for the next frame."""
        states = self.means, self._covariances, self._unsound.tolist()
        for member, *state in zip(self._members, *states, strict=True):
            member.offset, member.covariance, member.unsound = state
