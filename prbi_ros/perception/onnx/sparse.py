"""An export of the detector of all road users, whose graphs read lists of occupied sites."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from prbi_ros.errors import PacketError, PrbiError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.config import ModelConfig
from prbi_ros.perception.model import Decoded, View
from prbi_ros.perception.onnx.graph import Graph
from prbi_ros.perception.onnx.manifest import Manifest, read_manifest
from prbi_ros.perception.onnx.model import OnnxModel
from prbi_ros.perception.packet import FeatureMap, FeaturePacket
from prbi_ros.perception.road_users.close_ups import CloseUps
from prbi_ros.perception.road_users.outputs import boxes_of, features_of, on_its_road, spec_of
from prbi_ros.perception.road_users.pillars import pillars_of
from prbi_ros.perception.road_users.sites import decoder_inputs, encoder_inputs
from prbi_ros.perception.road_users.terms import TERMS, TRACES
from prbi_ros.perception.road_users.witnesses import Witnesses
from prbi_ros.perception.shipped import CARS


def load_folder(folder: Path, config: ModelConfig) -> OnnxModel:
    """Load a folder of graphs of either kind."""
    manifest = read_manifest(folder, config.fusion)
    if manifest.refiner is None:
        return OnnxModel(manifest, config)
    return SparseOnnxModel(manifest, Graph(manifest.refiner, config), config)


class SparseOnnxModel(OnnxModel):
    """It aligns and fuses as any other folder does."""

    covers_strictly = True

    def __init__(self, manifest: Manifest, refiner: Graph, config: ModelConfig) -> None:
        spec = spec_of(manifest.spec.model_id)
        if manifest.spec != replace(spec, message_bytes=0, draws_lists=False):
            raise PrbiError(f"{manifest.path}: sparse graphs do not fit these features")
        self._refiner = refiner
        super().__init__(replace(manifest, spec=spec), config)
        self._witnesses = Witnesses(self._load_cars)

    def _check_graphs(self) -> None:
        encoder, _ = encoder_inputs([pillars_of(np.empty((0, 3)), np.eye(4))])
        self._encoder.require(("voxels",), encoder)
        self._refiner.require(("guesses",), ("places", "slabs", "traces", "silhouettes"))
        self._decoder.require(("channels",), decoder_inputs(np.zeros((1, 2, 2)))[0])

    def encode(self, points: Array, map_from_lidar: Array) -> FeatureMap:
        pillars = pillars_of(points, map_from_lidar)
        inputs, cells = encoder_inputs([pillars])
        votes, traces = _rows(self._encoder, inputs, len(cells), votes=TERMS, traces=TRACES)
        seen = CloseUps.of(votes, traces, cells[:, 1:], pillars)
        (terms,) = _rows(self._refiner, seen.inputs(), len(seen), terms=TERMS)
        features = features_of(seen.placed(terms), pillars, map_from_lidar)
        return on_its_road(self._listed(features, points), pillars)

    def unpacked(self, packet: FeaturePacket) -> FeatureMap:
        return self._witnesses.unpacked(packet, self.spec)

    def decode(self, fused: Any, view: View) -> Decoded:
        """Only attacks read the logits, and those work on the torch twin, so there are none."""
        inputs, sites = decoder_inputs(fused[:, 0])
        number, column, row = sites.T
        rows: Any = np.zeros((len(fused), len(sites), TERMS + 3), np.float32)
        if len(sites):
            inputs["channels"] = fused[number, :, row, column]
            (terms,) = self._decoder.run(inputs, {"terms": (len(sites), TERMS)})
            counts = np.ones(len(sites))
            rows[number, np.arange(len(sites))] = np.column_stack([terms, column, row, counts])
        return Decoded(rows[:, :0], rows)

    def boxes(self, decoded: Decoded, view: View) -> list[Boxes]:
        groups: Any = decoded.regression
        return [boxes_of(rows, view.grid) for rows in groups]

    def _load_cars(self) -> OnnxModel:
        config = replace(self._config, fusion="mean", range_m=32.0)
        try:
            return load_folder(self._manifest.path.with_name(CARS), config)
        except PrbiError as error:
            raise PacketError("model", f"{CARS} without a list needs its graphs: {error}") from None


def _rows(graph: Graph, inputs: dict[str, Array], rows: int, **widths: int) -> list[Array]:
    """Run one of the sender's graphs, unless it would have no row to give."""
    if not rows:
        return [np.empty((0, width), np.float32) for width in widths.values()]
    outputs = graph.run(inputs, {name: (rows, width) for name, width in widths.items()})
    for name, output in zip(widths, outputs, strict=True):
        if not np.isfinite(output).all():
            raise PrbiError(f"{graph.path} gives {name} that are not finite")
    return outputs
