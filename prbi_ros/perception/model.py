"""The interface through which any collaborative detector plugs in."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Grid
from prbi_ros.geometry.poses import Array, yaw_of
from prbi_ros.perception.backends import TORCH
from prbi_ros.perception.codec import unpack
from prbi_ros.perception.footing import road_heights
from prbi_ros.perception.listing import with_list
from prbi_ros.perception.packet import FeatureMap, FeaturePacket, FeatureSpec

if TYPE_CHECKING:
    import torch
    from torch import Tensor


@dataclass(frozen=True, eq=False)
class View:
    """Where the ego fuses in one frame."""

    grid: Grid
    map_from_ego: Array
    local: tuple[Tensor, ...] = ()
    """Layers of the ego's own that the decoder reads unfused. No defense can exclude them."""


@dataclass(frozen=True, eq=False)
class Aligned:
    """One sender's features on the view's grid."""

    values: Tensor
    """Channels x cells x cells; zero outside `mask`."""
    mask: Tensor
    """1 x cells x cells; 1 where the sender has coverage, else 0."""
    is_ego: bool = False


@dataclass(frozen=True, eq=False)
class Decoded:
    """The decoder's raw output for a batch of groups."""

    logits: Tensor
    """Groups x anchors x rows x columns, spanning the view's grid: the log-odds of a car."""
    regression: Tensor
    """Whatever `PerceptionModel.boxes` needs besides; the first axis is the group."""


class PerceptionModel(ABC):
    """Encode on each vehicle; align, fuse and decode on the ego.

    Attacks take gradients through `align`, `fuse` and `decode`.
    """

    spec: FeatureSpec
    device: torch.device
    needs_ego_points = False
    """Whether `view` must be given the ego's own cloud."""
    lists_boxes = True
    """Whether `message` adds the sender's list."""
    needs_intensity = False
    """Whether `encode` is given N x 4 points where a cloud has intensity, from 0 to 1."""
    covers_strictly = False
    """Whether its coverage holds only what it saw through or found, and nothing in a shadow."""
    array_backend = TORCH
    """The kind of array that stands for `Tensor` below."""

    def for_attacks(self) -> PerceptionModel:
        """Return the model that an attacker works on: this one, or its twin with gradients."""
        return self

    @abstractmethod
    def encode(self, points: Array, map_from_lidar: Array) -> FeatureMap:
        """Encode N x 3 points in the LiDAR's frame. N may be 0, and points may be NaN."""

    def message(self, points: Array, map_from_lidar: Array) -> FeatureMap:
        """Return what a sender publishes: `encode`, with a list of the boxes that it shows."""
        return self._listed(self.encode(points, map_from_lidar), points)

    def _listed(self, features: FeatureMap, points: Array) -> FeatureMap:
        if features.listed is not None or not self.lists_boxes:
            return features
        points = points[:, :3] if self.needs_intensity else points
        return with_list(features, own_view(self, features, points))

    def unpacked(self, packet: FeaturePacket) -> FeatureMap:
        """Check and decode an untrusted packet, or raise a `PacketError`."""
        return unpack(packet, self.spec)

    def view(self, map_from_ego: Array, range_m: float, ego_points: Array | None = None) -> View:
        """Choose the grid to fuse on. The default lies on the map's lattice."""
        cells = 2 * -int(-range_m // self.spec.cell_m)
        return View(Grid.snapped(map_from_ego[:2, 3], self.spec.cell_m, cells), map_from_ego)

    @abstractmethod
    def align(self, values: Tensor, sender: FeatureMap, view: View) -> tuple[Tensor, Tensor]:
        """Move `values` from the sender's grid to the view. Return them and their mask."""

    @abstractmethod
    def fuse(self, groups: Sequence[Sequence[Aligned]]) -> Tensor:
        """Fuse each group into one map of the batch. No group is empty; any may lack the ego."""

    def fuse_unaligned(self, groups: Sequence[Sequence[FeatureMap]], view: View) -> Tensor | None:
        """Return what `align` and `fuse` would, if there is a quicker way without gradients."""
        return None

    @abstractmethod
    def decode(self, fused: Tensor, view: View) -> Decoded:
        """Run the decoder on a batch of fused maps."""

    @abstractmethod
    def boxes(self, decoded: Decoded, view: View) -> list[Boxes]:
        """Return each group's boxes in the map frame, with z measured from the road."""


def own_view(model: PerceptionModel, features: FeatureMap, points: Array | None = None) -> Boxes:
    """Decode one sender alone, over all of its grid. Boxes are in the map, with z from the road."""
    view = model.view(features.map_from_lidar, model.spec.cells * model.spec.cell_m / 2, points)
    with model.array_backend.inference():
        if (fused := model.fuse_unaligned([[features]], view)) is None:
            values = model.array_backend.put(features.values, model)
            fused = model.fuse([[Aligned(*model.align(values, features, view), is_ego=True)]])
        (boxes,) = model.boxes(model.decode(fused, view), view)
    if model.spec.draws_lists and features.listed is not None:
        boxes.values[:, 2] += road_heights(boxes, [features]) - features.ground_z
    return boxes


def grid_around(pose: Array, spec: FeatureSpec, cells: int) -> Grid:
    """Return a vehicle's grid: on the map's lattice, or turned with it."""
    if spec.snapped:
        return Grid.snapped(pose[:2, 3], spec.cell_m, cells)
    x, y = pose[:2, 3].tolist()
    return Grid(x, y, yaw_of(pose), spec.cell_m, cells)
