"""The detector of all road users as a `PerceptionModel`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Grid
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.fusions import AdditiveFusion
from prbi_ros.perception.lattice import LatticeModel
from prbi_ros.perception.model import Decoded, PerceptionModel, View
from prbi_ros.perception.packet import Cells, FeatureMap, FeaturePacket
from prbi_ros.perception.road_users.close_ups import CloseUps
from prbi_ros.perception.road_users.encoder import tensors
from prbi_ros.perception.road_users.network import RoadUserNetwork
from prbi_ros.perception.road_users.outputs import boxes_of, features_of, on_its_road, spec_of
from prbi_ros.perception.road_users.pillars import CELL_M, CELLS, Pillars, pillars_of
from prbi_ros.perception.road_users.sites import LEAST_WEIGHT, decoder_inputs, encoder_inputs
from prbi_ros.perception.road_users.sparse import quickest_dtype
from prbi_ros.perception.road_users.votes import Candidates
from prbi_ros.perception.road_users.witnesses import Witnesses

_EMPTY_LOGIT = -8.0
_OWN_GRID = Grid(0.0, 0.0, 0.0, CELL_M, CELLS)


class RoadUserDetector(LatticeModel):
    """Finds cars, trucks, buses, two-wheelers and pedestrians within 64 m of each sender."""

    covers_strictly = True

    def __init__(
        self,
        network: RoadUserNetwork,
        model_id: str,
        device: torch.device,
        bfloat16: bool,
        load_cars: Callable[[], PerceptionModel],
    ) -> None:
        super().__init__(spec_of(model_id), network.fusion, device)
        self._network, self._witnesses = network.frozen().to(device), Witnesses(load_cars)
        self._dtype = quickest_dtype(device) if bfloat16 else torch.float32

    def encode(self, points: Array, map_from_lidar: Array) -> FeatureMap:
        """The list comes with the features, since a small budget sends it in their place."""
        pillars = pillars_of(points, map_from_lidar)
        found = candidates(self._network, pillars, self.device, self._dtype)
        features = features_of(found, pillars, map_from_lidar)
        if self.lists_boxes and isinstance(self._fusion, AdditiveFusion):
            features = features.listing(self._own_list(features.as_cells()))
        return on_its_road(self._listed(features, points), pillars)

    def _own_list(self, cells: Cells) -> Boxes:
        """A mean or a sum of one sender is that sender, so its cells are decoded as they are."""
        inputs, sites = decoder_inputs(cells.first()[None])
        _, column, row = sites.T
        inputs["channels"] = cells.values.T[cells.places.searchsorted(row * CELLS + column)]
        with torch.inference_mode():
            _, terms = self._network.decoder(tensors(inputs, self.device))
        rows = np.column_stack([terms.cpu().numpy(), column, row, np.ones(len(sites))])
        return boxes_of(rows, _OWN_GRID)

    def unpacked(self, packet: FeaturePacket) -> FeatureMap:
        return self._witnesses.unpacked(packet, self.spec)

    def decode(self, fused: Tensor, view: View) -> Decoded:
        """`regression` has the rows that `boxes_of` reads."""
        with torch.autocast(self.device.type, enabled=False):  # positions need float32
            fused = fused.float()
            sites, _, terms = self._network.decoder.read(fused)
        number, column, row = index = torch.from_numpy(sites).to(self.device).T
        # An empty cell's logit rises with its evidence, so that attacks have a gradient there too.
        logits = _EMPTY_LOGIT + fused[:, 0].clamp(max=LEAST_WEIGHT) / LEAST_WEIGHT
        logits = logits.index_put((number, row, column), terms[:, 0])
        rows = torch.cat([terms, index[1:].T, torch.ones_like(terms[:, :1])], 1)
        counts = np.bincount(sites[:, 0], minlength=len(fused)).tolist()
        return Decoded(logits[:, None], pad_sequence(list(rows.split(counts)), batch_first=True))

    def boxes(self, decoded: Decoded, view: View) -> list[Boxes]:
        return [boxes_of(rows, view.grid) for rows in decoded.regression.detach().cpu().numpy()]


def close_ups(
    network: RoadUserNetwork, pillars: Pillars, device: torch.device, dtype: torch.dtype
) -> CloseUps:
    """Run a frozen encoder on one sweep."""
    in_pairs = device.type == "cpu" and dtype == torch.float32
    inputs, cells = encoder_inputs([pillars], in_pairs)
    outputs = network.encoder(tensors(inputs, device, dtype), in_pairs)
    votes, traces = (x.cpu().numpy() for x in outputs)
    return CloseUps.of(votes, traces, cells[:, 1:], pillars)


@torch.inference_mode()
def candidates(
    network: RoadUserNetwork, pillars: Pillars, device: torch.device, dtype: torch.dtype
) -> Candidates:
    """Run a frozen encoder and its refiner on one sweep."""
    seen = close_ups(network, pillars, device, dtype)
    inputs = tensors(seen.inputs(distinct=True), device)
    return seen.placed(network.refiner(inputs).cpu().numpy())
