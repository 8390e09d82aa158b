"""The liar that needs no gradient: it makes a false world, and steers the fused map to it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
import torch

from prbi_ros.attacks.lies import CONFIDENT_SCORE, PATCH_M, Lie, near, places_of
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Coverage
from prbi_ros.geometry.poses import Array, invert, rotate_xy, transform_points
from prbi_ros.perception.codec import LIMIT_RMS
from prbi_ros.perception.footprints import footprints
from prbi_ros.perception.packet import FeatureMap
from prbi_ros.perception.road_users.votes import Candidates
from prbi_ros.perception.scene import FeatureScene

Cloud = Callable[[str], Array | None]
"""Gives the points behind a vehicle's packet, or None where only its features were recorded."""

_MARGIN_M = 0.4
_ABOVE_ROAD_M = 0.15
_LEAST_GAIN = 1 / 64
_MOST_ROUNDS = 3
_CLOSE_ENOUGH = 0.02


def false_world(
    scene: FeatureScene, attackers: Collection[str], lies: Sequence[Lie], objects: Array, of: Cloud
) -> Array | None:
    """Return the fused map that the vehicles would give if the lies were true.

    `objects` (N x 7) lend their points to ghosts. None says that a cloud is missing, or that the
    model fuses other channels than it sends.
    """
    encoder, places, maps = copy.copy(scene.model), places_of(lies), {}
    encoder.lists_boxes = False
    for v, features in scene.features.items():
        coverage = features.coverage
        if v in attackers or near(coverage.grid.centres()[coverage.mask], places, PATCH_M).any():
            if (points := of(v)) is None:
                return None
            pose = features.map_from_lidar
            cloud = _moved(pose, points[np.isfinite(points).all(axis=1)])
            cloud = _edited(cloud, lies, objects, features.ground_z)
            maps[v] = encoder.encode(_moved(invert(pose), cloud).astype("f4"), pose)
    fused = _fused(scene.replaced(maps))
    return fused if len(fused) == scene.model.spec.channels else None


def drawn_world(scene: FeatureScene, attackers: Collection[str], lies: Sequence[Lie]) -> Array:
    """Do the same for a model whose cells are boxes. That needs no cloud.

    Pasted points would cast no shadow, and a detector that traces its rays may not believe them.
    """
    hidden = Boxes.join([lie.true for lie in lies if lie.hides])
    false, limit = Boxes.join([lie.false for lie in lies]), LIMIT_RMS * scene.model.spec.rms
    maps = {v: _cleared(own, hidden) for v, own in scene.features.items()}
    return _fused(scene.replaced(maps | {v: _drawn(maps[v], false, limit) for v in attackers}))


def steered(
    scene: FeatureScene, attackers: Collection[str], target: Array, places: Array, forced: Array
) -> tuple[dict[str, FeatureMap], float]:
    """Return what the attackers send, and the share of the way to `target` that is left.

    They show the target round `places`. Round `forced` they also cancel the other vehicles.
    """
    view, sent, pushed = scene.view.grid, {}, {}
    for v in attackers:
        own = scene.features[v]
        centres = own.coverage.grid.centres()
        cells = np.floor(view.to_cells(centres) * target.shape[-1] / view.cells).astype(int)
        inside = ((cells >= 0) & (cells < target.shape[-1])).all(axis=-1)
        patch, push = (inside & near(centres, xy, PATCH_M) for xy in (places, forced))
        values = own.values.copy()
        values[:, patch] = target[:, cells[patch, 1], cells[patch, 0]]
        coverage = Coverage(own.coverage.grid, own.coverage.mask | patch)
        sent[v] = replace(own, values=values, coverage=coverage)
        pushed[v] = push, cells[push, 1], cells[push, 0]
    region, limit = np.zeros(target.shape[1:], bool), LIMIT_RMS * scene.model.spec.rms
    for _, rows, columns in pushed.values():
        region[rows, columns] = True

    def added(step: Array) -> tuple[dict[str, FeatureMap], Array]:
        maps = {}
        for v, (push, rows, columns) in pushed.items():
            values = sent[v].values.copy()
            values[:, push] = (values[:, push] + step[:, rows, columns]).clip(-limit, limit)
            maps[v] = replace(sent[v], values=values)
        return maps, (target - _fused(scene.replaced(maps))) * region

    whole = np.square((target - _fused(scene)) * region).sum() + 1e-9
    sent, error = added(np.zeros_like(target))
    for _ in range(_MOST_ROUNDS):
        if np.square(error).sum() < _CLOSE_ENOUGH * whole:
            break
        # The secant method in each cell, which is exact for a mean or a sum.
        response = error - added(error)[1]
        gain = (response * error).sum(axis=0) / (np.square(error).sum(axis=0) + 1e-9)
        maps, left = added(error / np.maximum(gain, _LEAST_GAIN))
        if np.square(left).sum() >= np.square(error).sum():
            break
        sent, error = maps, left
    return sent, float(np.square(error).sum() / whole)


def _cleared(features: FeatureMap, hidden: Boxes) -> FeatureMap:
    """Empty the cells under some boxes."""
    grid = features.coverage.grid
    boxes = hidden.transformed(invert(grid.map_from_grid())).values
    under = footprints(boxes, grid.cells, grid.cell_m, _MARGIN_M)
    return replace(features, values=features.values * ~under)


def _drawn(features: FeatureMap, false: Boxes, limit: float) -> FeatureMap:
    """Write each box into its cell, as loud as the wire carries without clipping a trait."""
    grid, values = features.coverage.grid, features.values.copy()
    sure = replace(false, scores=np.full(len(false), CONFIDENT_SCORE))
    places, channels = Candidates.listed(sure.transformed(invert(grid.map_from_grid()))).cells()
    (column, row), mask = places.T, features.coverage.mask.copy()
    values[:, row, column], mask[row, column] = limit * channels.T / channels.max(axis=1), True
    return replace(features, values=values, coverage=Coverage(grid, mask))


def _fused(scene: FeatureScene) -> Array:
    with torch.no_grad():
        fused = scene.model.fuse([[scene.aligned(v) for v in scene.features]])[0]
        return torch.as_tensor(fused).cpu().numpy()


def _moved(pose: Array, cloud: Array) -> Array:
    """Move the points, and keep any intensity."""
    return np.column_stack([transform_points(pose, cloud[:, :3]), cloud[:, 3:]])


def _edited(cloud: Array, lies: Sequence[Lie], objects: Array, ground_z: float) -> Array:
    """Press hidden objects into the road, and copy true objects' points into the false boxes."""
    edited, added = cloud.copy(), []
    donor = None
    for lie in lies:
        if len(lie.true):
            source = lie.true.values[0]
            body, road_z = _body(cloud, source, ground_z)
            if lie.hides:
                edited[body, 2] = road_z
        elif len(objects):
            raised = cloud[cloud[:, 2] > ground_z + 3 * _ABOVE_ROAD_M][::8]
            if donor is None:
                donor = max(objects, key=lambda box: int(_within(raised, box).sum()))
            source, (body, road_z) = donor, _body(cloud, donor, ground_z)
        else:
            continue
        for box in lie.false.values:
            hidden, floor_z = _body(cloud, box, road_z)
            if lie.kind == "ghost":
                edited[hidden, 2] = floor_z
            local = rotate_xy(cloud[body, :2] - source[:2], -source[6]) * box[3:5] / source[3:5]
            xy = rotate_xy(local, box[6]) + box[:2]
            added.append(np.column_stack([xy, cloud[body, 2] - road_z + floor_z, cloud[body, 3:]]))
            under = np.flatnonzero(_within(cloud, box, margin_m=0.0))
            edited[under[edited[under, 2] < floor_z + _ABOVE_ROAD_M]] = np.nan
    edited = np.concatenate([edited, *added])
    return edited[np.isfinite(edited[:, 0] + edited[:, 2])]


def _body(cloud: Array, box: Array, usual_z: float) -> tuple[Array, float]:
    """Return the rows of the points on an object, and the height of the road beside it."""
    around = np.flatnonzero(_within(cloud, box, margin_m=2.0))
    heights = cloud[around, 2]
    low = heights[heights < usual_z + 3 * _ABOVE_ROAD_M]
    road_z = float(np.quantile(low, 0.2)) if len(low) > 10 else usual_z
    return around[_within(cloud[around], box) & (heights > road_z + _ABOVE_ROAD_M)], road_z


def _within(cloud: Array, box: Array, margin_m: float = _MARGIN_M) -> Array:
    within = np.abs(cloud[:, 0] - box[0]) < box[3] + box[4] + 2 * margin_m  # a quick first cut
    local = rotate_xy(cloud[within, :2] - box[:2], -box[6])
    within[within] = (np.abs(local) < box[3:5] / 2 + margin_m).all(axis=1)
    return within
