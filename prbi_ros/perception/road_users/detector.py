"""The detector of all road users as a `PerceptionModel`."""

from __future__ import annotations

import numpy as np
import torch
from scipy.special import expit, softmax
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Coverage, Grid
from prbi_ros.geometry.matching import suppress_overlaps
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.head import MIN_SCORE
from prbi_ros.perception.lattice import LatticeModel
from prbi_ros.perception.model import Decoded, View
from prbi_ros.perception.packet import FeatureMap, FeatureSpec
from prbi_ros.perception.road_users.decoder import LEAST_WEIGHT
from prbi_ros.perception.road_users.encoder import Encoder, Inputs
from prbi_ros.perception.road_users.network import RoadUserNetwork
from prbi_ros.perception.road_users.pillars import CELL_M, CELLS, Pillars, pillars_of
from prbi_ros.perception.road_users.sparse import quickest_dtype
from prbi_ros.perception.road_users.terms import CLASSES, KIND, TERMS, box_values
from prbi_ros.perception.road_users.votes import CHANNELS, Candidates

MESSAGE_BYTES = 4000
_EMPTY_LOGIT = -8.0
_MAX_IOU = 0.1
_FAMILIES = np.array([0, 1, 1, 2, 2, 3])
_AKIN = np.equal.outer(_FAMILIES, _FAMILIES)


class RoadUserDetector(LatticeModel):
    """Finds cars, trucks, buses, two-wheelers and pedestrians within 64 m of each sender."""

    def __init__(
        self, network: RoadUserNetwork, model_id: str, device: torch.device, bfloat16: bool = False
    ) -> None:
        self._network = network.frozen().to(device)
        self._dtype = quickest_dtype(device) if bfloat16 else torch.float32
        spec = FeatureSpec(
            model_id, CHANNELS, CELLS, CELL_M, message_bytes=MESSAGE_BYTES, draws_lists=True
        )
        super().__init__(spec, network.fusion, device)

    def encode(self, points: Array, map_from_lidar: Array) -> FeatureMap:
        pillars = pillars_of(points, map_from_lidar)
        found = candidates(self._network.encoder, pillars, self.device, self._dtype)
        (places, channels), mask = found.cells(), found.covered(pillars)
        values, (column, row) = np.zeros((CHANNELS, CELLS, CELLS), np.float32), places.T
        values[:, row, column] = channels.T * mask[row, column]
        features = FeatureMap(
            values, Coverage(pillars.grid, mask), map_from_lidar, pillars.ground_z
        )
        return self._listed(features, points)

    def decode(self, fused: Tensor, view: View) -> Decoded:
        """`regression` has a row for each decoded cell: its terms, its column and row, and a 1."""
        with torch.autocast(self.device.type, enabled=False):  # positions need float32
            fused = fused.float()
            sites, _, terms = self._network.decoder(fused)
        number, column, row = index = torch.from_numpy(sites).to(self.device).T
        # An empty cell's logit rises with its evidence, so that attacks have a gradient there too.
        logits = _EMPTY_LOGIT + fused[:, 0].clamp(max=LEAST_WEIGHT) / LEAST_WEIGHT
        logits = logits.index_put((number, row, column), terms[:, 0])
        rows = torch.cat([terms, index[1:].T, torch.ones_like(terms[:, :1])], 1)
        counts = np.bincount(sites[:, 0], minlength=len(fused)).tolist()
        return Decoded(logits[:, None], pad_sequence(list(rows.split(counts)), batch_first=True))

    def boxes(self, decoded: Decoded, view: View) -> list[Boxes]:
        groups = decoded.regression.detach().cpu().numpy().astype(np.float64)
        return [_read_boxes(rows[rows[:, -1] > 0], view.grid) for rows in groups]


def candidates(
    encoder: Encoder, pillars: Pillars, device: torch.device, dtype: torch.dtype
) -> Candidates:
    """Run a frozen encoder on one sweep."""
    inputs = Inputs.of([pillars], device, dtype)
    return Candidates.of(encoder(inputs).cpu().numpy(), inputs.cells[:, 1:])


def _read_boxes(rows: Array, grid: Grid) -> Boxes:
    rows = rows[expit(rows[:, 0]) > MIN_SCORE]
    if not len(rows):
        return Boxes.of()
    # A two-wheeler of doubtful kind is still a two-wheeler, and likewise a truck or a bus.
    chances = softmax(rows[:, KIND], axis=1)
    likeliest = (chances @ _AKIN + 0.01 * chances).argmax(axis=1)
    values = box_values(rows, grid.to_map(rows[:, TERMS : TERMS + 2] + 0.5))
    found = Boxes.of(values, expit(rows[:, 0]), classes=np.take(CLASSES, likeliest))
    return suppress_overlaps(found, _MAX_IOU)
