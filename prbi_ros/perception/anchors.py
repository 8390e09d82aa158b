"""From a score and a box for every anchor to the few boxes that are kept."""

from __future__ import annotations

import math

import numpy as np

from prbi_ros.geometry.poses import Array

MOST_CANDIDATES = 1000


def best_anchors(
    logits: Array, min_score: float, most: int = MOST_CANDIDATES
) -> tuple[tuple[Array, ...], Array]:
    """Return the indices and the scores of the best anchors above `min_score`, best first.

    Their number is bounded, and with it what hostile features can cost.
    """
    flat = logits.ravel()
    firing = np.flatnonzero(flat > math.log(min_score / (1 - min_score)))
    best = firing[np.argsort(-flat[firing], kind="stable")[:most]]
    return np.unravel_index(best, logits.shape), 1 / (1 + np.exp(-flat[best].astype(np.float64)))
