"""Crops of several senders' features, on which the fusions and their decoders are trained."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array, rotate_xy
from prbi_ros.perception.codec import STEP_RMS
from prbi_ros.perception.road_users.pillars import CELL_M, CELLS
from prbi_ros.perception.road_users.terms import KIND, OFFSET, TERMS, TURN
from prbi_ros.perception.road_users.votes import CHANNELS, MIN_SCORE, Candidates
from prbi_ros.training.examples import CROP_CELLS, cropped
from prbi_ros.training.road_users.examples import NO_OWNER

_MEMBERS = (1, 1, 1, 2, 2, 3, 4, 5, 5, 5, 5, 8)
_REPAIRED_SHARE = 0.15
_DRAWN_SHARE = 0.25
_POSE_ERROR_M = 0.12
_CORNERS = ((0, 0), (1, 0), (0, 1), (1, 1))
_APART_M = 1000.0
"""Between the crops of a batch, so that one search matches all their labels."""
_SLACK_M = 0.5
_SAME_WIDTH = 0.6


@dataclass(frozen=True, eq=False)
class Encoded:
    """One labelled frame, as its senders encoded it."""

    found: list[Candidates]
    masks: list[Array]
    corners: Array
    """The map position of each grid's first corner."""
    labels: Boxes


def draw_groups(
    frames: Sequence[Encoded], size: int, rng: np.random.Generator
) -> tuple[Array, Array, list[int], Boxes]:
    """Return the senders' values and masks end to end, the size of each group, and the labels."""
    values, masks, sizes, labels = [], [], [], []
    for number, members in enumerate(np.resize(rng.permutation(_MEMBERS), size).tolist()):
        frame = frames[int(rng.integers(len(frames)))]
        order = rng.permutation(len(frame.found))
        # Repeats stand in for a larger fleet.
        group = np.resize(order, members if members > 5 else min(members, len(order))).tolist()
        places = frame.found[group[0]].terms[:, OFFSET] / CELL_M
        middle = places[rng.integers(len(places))] if len(places) else np.full(2, CELLS / 2)
        corner = frame.corners[group[0]] + (middle.astype(int) - rng.integers(4, 28, 2)) * CELL_M
        for member in group:
            start = np.rint((corner - frame.corners[member]) / CELL_M).astype(int)
            masks.append(cropped(frame.masks[member][None], start))
            values.append(_received(frame.found[member], start, rng) * masks[-1])
        sizes.append(len(group))
        boxes = frame.labels.values.copy()
        boxes[:, :2] -= corner
        near = (np.abs(boxes[:, :2] - CROP_CELLS * CELL_M / 2) < CROP_CELLS * CELL_M * 0.7).all(1)
        boxes[:, 0] += number * _APART_M
        labels.append(replace(frame.labels, values=boxes)[np.flatnonzero(near)])
    return np.stack(values), np.stack(masks), sizes, Boxes.join(labels)


def site_places(sites: Array) -> Array:
    """Return the middles of the decoder's cells, in the frame of `draw_groups`' labels."""
    return np.asarray((sites[:, 1:] + 0.5) * CELL_M + sites[:, :1] * (_APART_M, 0))


def owners_of(boxes: Array, labels: Boxes) -> Array:
    """Return the label that each of N x 7 boxes lies on and is about as wide as, or `NO_OWNER`."""
    if not len(labels):
        return np.full(len(boxes), NO_OWNER)
    box, label = np.nonzero(np.abs(boxes[:, :1] - labels.values[:, 0]) < 8)
    true = labels.values[label]
    local = rotate_xy(boxes[box, :2] - true[:, :2], -true[:, 6]) / (true[:, 3:5] / 2 + _SLACK_M)
    unlike = np.abs(np.log(boxes[box, 4] / true[:, 4])) > _SAME_WIDTH
    away = np.full((len(boxes), len(labels)), np.inf, np.float32)
    away[box, label] = np.hypot(*local.T) + unlike
    return np.where(away.min(axis=1) < 1, away.argmin(axis=1), NO_OWNER)


def _received(found: Candidates, start: Array, rng: np.random.Generator) -> Array:
    """Quantise as the wire does, and now and then resample as the repair of a pose does."""
    terms, shift = found.terms.copy().reshape(-1, TERMS), np.zeros(2)
    if rng.random() < _REPAIRED_SHARE:
        shift = rng.random(2)
        terms[:, OFFSET] += rng.normal(0, _POSE_ERROR_M, 2) - shift * CELL_M
    if rng.random() < _DRAWN_SHARE:  # a list, standing in for the features, has whole classes
        sure = terms[:, 0] > MIN_SCORE
        terms[sure, KIND] = terms[sure, KIND] == terms[sure, KIND].max(axis=1, keepdims=True)
        terms[sure, TURN] /= np.hypot(*terms[sure, TURN].T)[:, None] + 1e-6
    places, channels = Candidates(terms).cells()
    step = STEP_RMS * (1 + (rng.random() < 0.25))
    inside = ((places >= start) & (places < start + CROP_CELLS)).all(axis=1)
    (column, row), channels = (places[inside] - start).T, np.rint(channels[inside] / step) * step
    image = np.zeros((CHANNELS, CROP_CELLS + 1, CROP_CELLS + 1), np.float32)
    for right, up in _CORNERS if shift.any() else _CORNERS[:1]:
        share = abs(1 - right - shift[0]) * abs(1 - up - shift[1])
        image[:, row + up, column + right] += share * channels.T
    return image[:, :-1, :-1]
