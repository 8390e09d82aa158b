"""The algebra of the filters of all vehicles' offsets, each of x, y, yaw and clock.

Means and covariances are changed in place.
"""

from __future__ import annotations

import math

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

_FEW_VEHICLES = 8
"""Up to here, calling LAPACK takes longer than the inversion does."""


def update(
    means: loops.Table, covariances: loops.Cube, information: Array, gradient: loops.Floats
) -> tuple[Array, Array]:
    """Take in the normal equations of all vehicles at once.

    Return each one's own block of the information, and its gradient were its offset zero.
    """
    measured: loops.Table = information
    posterior: loops.Table = information.copy()
    for v in range(len(means)):
        _invert(covariances[v])
        for i in range(4):
            for j in range(4):
                posterior[4 * v + i, 4 * v + j] += covariances[v, i, j]
    if len(means) > _FEW_VEHICLES:
        posterior = np.linalg.inv(np.asarray(posterior))
    else:
        _invert(posterior)
    steps: loops.Floats = np.zeros(len(gradient))
    for i in range(len(steps)):
        for j in range(len(steps)):
            steps[i] -= posterior[i, j] * gradient[j]
        means[i // 4, i % 4] += steps[i]
    blocks: loops.Cube = np.empty((len(means), 4, 4))
    at_zero: loops.Table = np.empty((len(means), 4))
    for v in range(len(means)):
        for i in range(4):
            at_zero[v, i] = gradient[4 * v + i]
            for j in range(len(steps)):
                at_zero[v, i] += measured[4 * v + i, j] * steps[j]
            for j in range(4):
                covariances[v, i, j] = posterior[4 * v + i, 4 * v + j]
                blocks[v, i, j] = measured[4 * v + i, 4 * v + j]
                at_zero[v, i] -= blocks[v, i, j] * means[v, j]
    return np.asarray(blocks), np.asarray(at_zero)


def evidence(information: loops.Cube, gradients: loops.Table, sigmas: loops.Floats) -> Array:
    """Return each vehicle's log-likelihood under offsets of this spread, against none at all."""
    spread: loops.Table = np.empty((4, 4))
    logs: loops.Floats = np.empty(len(gradients))
    for v in range(len(gradients)):
        for i in range(4):
            for j in range(4):
                spread[i, j] = sigmas[i] * information[v, i, j] * sigmas[j]
            spread[i, i] += 1
        logs[v] = -math.log(_invert(spread)) / 2
        for i in range(4):
            for j in range(4):
                product = sigmas[i] * gradients[v, i] * sigmas[j] * gradients[v, j]
                logs[v] += spread[i, j] * product / 2
    return np.asarray(logs)


def drawn_to_zero(
    means: loops.Table, covariances: loops.Cube, shares: loops.Floats, precisions: loops.Floats
) -> Array:
    """Return the means after a prior at zero, with each vehicle's share of these precisions."""
    gain: loops.Table = np.empty((4, 4))
    drawn: loops.Table = np.zeros((len(means), 4))
    for v in range(len(means)):
        for i in range(4):
            for j in range(4):
                gain[i, j] = covariances[v, i, j] * shares[v] * precisions[j]
            gain[i, i] += 1
        _invert(gain)
        for i in range(4):
            for j in range(4):
                drawn[v, i] += gain[i, j] * means[v, j]
    return np.asarray(drawn)


def _invert(matrix: loops.Table) -> float:
    """Invert in place, by Gauss-Jordan, and return the determinant. The pivots must be positive."""
    determinant: float = 1
    for k in range(len(matrix)):
        pivot, matrix[k, k] = matrix[k, k], 1
        determinant *= pivot
        for j in range(len(matrix)):
            matrix[k, j] = matrix[k, j] / pivot
        for i in range(len(matrix)):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0
                for j in range(len(matrix)):
                    matrix[i, j] -= factor * matrix[k, j]
    return determinant
