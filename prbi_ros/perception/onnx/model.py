"""A folder of ONNX graphs as a `PerceptionModel`, on NumPy arrays in place of tensors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Grid
from prbi_ros.geometry.matching import suppress_overlaps
from prbi_ros.geometry.poses import Array, pose_from_euler
from prbi_ros.perception.anchors import best_anchors
from prbi_ros.perception.backends import NUMPY
from prbi_ros.perception.config import ModelConfig
from prbi_ros.perception.head import read_boxes
from prbi_ros.perception.intensity import with_intensity
from prbi_ros.perception.model import Aligned, Decoded, PerceptionModel, View, grid_around
from prbi_ros.perception.onnx.graph import Graph, Shape
from prbi_ros.perception.onnx.inputs import encoder_inputs
from prbi_ros.perception.onnx.manifest import Anchors, Manifest
from prbi_ros.perception.packet import Cells, FeatureMap
from prbi_ros.perception.resample import resampled
from prbi_ros.perception.shipped import MANIFEST
from prbi_ros.perception.sums import summed

_TERMS = 8
_SIZES_M = (0.05, 30.0)
_MOST_OFFSET_M = 15.0
_DECODED_CELLS = 2 * 64 * 64
"""Larger batches are hardly quicker, and need more memory."""


class OnnxModel(PerceptionModel):
    """The graphs encode, fuse and decode. Voxels, aligning and suppression are done here."""

    array_backend = NUMPY

    def __init__(self, manifest: Manifest, config: ModelConfig) -> None:
        self._manifest, self.spec, self._config = manifest, manifest.spec, config
        self._encoder, self._fusion, self._decoder = (
            Graph(path, config) for path in (manifest.encoder, manifest.fusion, manifest.decoder)
        )
        self._reads_sums = "sums" in self._fusion.inputs
        if self._reads_sums:
            self._fusion.require(("sums",), ("counts",))
        else:
            self._fusion.require(("values",), ("masks", "is_ego"))
        self._check_graphs()
        self.needs_intensity = self._encoder.inputs.get("points", [])[1:] == [4]
        self._try_out()

    def _check_graphs(self) -> None:
        self._encoder.require(("occupancy", "points"), ("mask",))
        self._decoder.require(("fused",), ())
        if "boxes" in self._decoder.outputs and not self._manifest.anchors:
            path = self._decoder.path
            raise PrbiError(f"{path} gives boxes, so {MANIFEST} needs the key anchors")

    @property
    def device(self) -> Any:  # type: ignore[override]
        """Where the arrays lie between the graphs. Nothing on a vehicle asks."""
        import torch

        return torch.device("cpu")

    def for_attacks(self) -> PerceptionModel:
        if (weights := self._manifest.weights) is None:
            return self
        from prbi_ros.perception.loading import load_model

        twin = load_model(replace(self._config, path=str(weights), device="auto"))
        if twin.spec.model_id != self.spec.model_id:
            raise PrbiError(f"{weights} is not the model that {self._manifest.path} describes")
        return twin

    def encode(self, points: Array, map_from_lidar: Array) -> FeatureMap:
        points = with_intensity(points) if self.needs_intensity else np.reshape(points, (-1, 3))
        spec, encoder = self.spec, self._encoder
        inputs, coverage, ground_z = encoder_inputs(points, map_from_lidar, spec, encoder.inputs)
        shape = 1, spec.channels, spec.cells, spec.cells
        if len(inputs.get("points", [0])):
            (values,) = encoder.run(inputs, {"features": shape})
        else:
            values = np.zeros(shape, np.float32)
        if not np.isfinite(values).all():
            raise PrbiError(f"{encoder.path} gives features that are not finite")
        sent = values[0] * (coverage.mask | spec.dense)
        return FeatureMap(sent, coverage, map_from_lidar, ground_z)

    def view(self, map_from_ego: Array, range_m: float, ego_points: Array | None = None) -> View:
        step = self._manifest.view_multiple
        cells = step * math.ceil(2 * range_m / self.spec.cell_m / step - 1e-9)
        return View(grid_around(map_from_ego, self.spec, cells), map_from_ego)

    def align(self, values: Any, sender: FeatureMap, view: View) -> tuple[Any, Any]:
        if not isinstance(values, np.ndarray):
            raise PrbiError(
                f"this attack needs gradients, and the ONNX model {self._manifest.path.parent} "
                "has none. Attack the torch model that it was exported from, or choose an attack "
                "without gradients: none, pose, replay, or a lie with attack.method=clouds"
            )
        covered = sender.fused_mask | self.spec.dense
        if self.spec.snapped:
            return summed([replace(sender, values=values * covered)], view.grid, self.spec.dense)
        sources = sender.coverage.grid.to_cells(view.grid.centres()) @ (1, 1j)
        moved, mask = resampled(Cells.of(values * covered), covered, sources)
        return moved.image(), mask[None].astype(np.float32)

    def fuse(self, groups: Sequence[Sequence[Aligned]]) -> Any:
        return np.concatenate([self._fused(self._inputs_of(group)) for group in groups])

    def fuse_unaligned(self, groups: Sequence[Sequence[FeatureMap]], view: View) -> Any:
        if not (self._reads_sums and self.spec.snapped):
            return None
        totals = (summed(group, view.grid, self.spec.dense) for group in groups)
        return np.concatenate([self._fused({"sums": s, "counts": c}) for s, c in totals])

    def _inputs_of(self, group: Sequence[Aligned]) -> dict[str, Any]:
        values, masks = [member.values for member in group], [member.mask for member in group]
        if self._reads_sums:
            return {"sums": sum(values), "counts": sum(masks)}
        return {"values": values, "masks": masks, "is_ego": [member.is_ego for member in group]}

    def _fused(self, group: Mapping[str, Any]) -> Array:
        """Run the fusion on one group, as a batch of one."""
        inputs = {name: np.asarray(x, np.float32)[None] for name, x in group.items()}
        return self._fusion.run(inputs, {"fused": (1, None, None, None)})[0]

    def decode(self, fused: Any, view: View) -> Decoded:
        batch, anchors = max(_DECODED_CELLS // view.grid.cells**2, 1), self._manifest.anchors
        outputs = []
        for first in range(0, len(fused), batch):
            maps, cells = fused[first : first + batch], view.grid.cells
            wanted: dict[str, Shape] = {
                "logits": (len(maps), 1, cells, cells),
                "terms": (len(maps), _TERMS, cells, cells),
            }
            if anchors:
                start = len(maps), len(anchors.classes)
                wanted = {"logits": (*start, None, None), "boxes": (*start, 7, None, None)}
            outputs.append(self._decoder.run({"fused": maps}, wanted))
        parts: list[Any] = [np.concatenate(part) for part in zip(*outputs, strict=True)]
        if len({*parts[0].shape[-2:], *parts[1].shape[-2:]}) > 1:
            raise PrbiError(f"{self._decoder.path} must give logits and boxes on one square grid")
        return Decoded(*parts)

    def boxes(self, decoded: Decoded, view: View) -> list[Boxes]:
        groups: Any = zip(decoded.logits, decoded.regression, strict=True)
        grid, anchors = view.grid, self._manifest.anchors
        if self.spec.snapped and not anchors:
            return [read_boxes(logits[0], terms, grid) for logits, terms in groups]
        own = replace(grid, x=0.0, y=0.0, yaw=0.0)
        found = (
            _anchored(logits, rest, own, anchors) if anchors else read_boxes(logits[0], rest, own)
            for logits, rest in groups
        )
        return [boxes.transformed(grid.map_from_grid()) for boxes in found]

    def _try_out(self) -> None:
        """Meet a graph's faults at start-up: other shapes than promised, or fixed sizes."""
        pose, reach_m = pose_from_euler(0, 0, 1.8), self.spec.cells * self.spec.cell_m / 2
        points = np.random.default_rng(0).uniform(0, 1, (500, 3 + self.needs_intensity))
        points[:, :3] = (points[:, :3] - (0.5, 0.5, 1)) * (reach_m, reach_m, 1.8)
        features = self.encode(points.astype(np.float32), pose)
        for range_m in dict.fromkeys((reach_m, self._config.range_m)):
            view = self.view(pose, range_m)
            member = Aligned(*self.align(features.values, features, view))
            decoded: Any = self.decode(self.fuse([[member], [member, member]]), view)
            if not (np.isfinite(decoded.logits).all() and np.isfinite(decoded.regression).all()):
                names = f"{self._fusion.path} and {self._decoder.path.name}"
                raise PrbiError(f"{names} give values that are not finite")


def _anchored(logits: Array, boxes: Array, grid: Grid, anchors: Anchors) -> Boxes:
    (anchor, row, column), scores = best_anchors(logits, anchors.min_score)
    values = boxes[anchor, :, row, column].astype(np.float64)
    finite = np.flatnonzero(np.isfinite(values).all(axis=1))
    # Hostile features can drive the outputs anywhere; the box stays near its cell.
    values[:, :3] = values[:, :3].clip(-_MOST_OFFSET_M, _MOST_OFFSET_M)
    values[:, 3:6] = values[:, 3:6].clip(*_SIZES_M)
    values[:, :2] += grid.to_map(
        (np.column_stack([column, row]) + 0.5) * grid.cells / len(logits[0])
    )
    found = Boxes.of(values, scores, classes=np.take(anchors.classes, anchor))
    return suppress_overlaps(found[finite], anchors.max_iou)
