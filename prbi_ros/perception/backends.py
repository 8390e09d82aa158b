"""The little that the pipeline itself does with a model's arrays, in torch or in NumPy."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from prbi_ros.geometry.poses import Array

if TYPE_CHECKING:
    from prbi_ros.perception.model import PerceptionModel


class Backend(ABC):
    """The kind of array that a model's `align`, `fuse` and `decode` work on."""

    @abstractmethod
    def put(self, values: Array, model: PerceptionModel) -> Any:
        """Return a sender's values as `model.align` takes them."""

    @abstractmethod
    def inference(self) -> AbstractContextManager[object]:
        """Return a context in which no gradients are kept."""

    @abstractmethod
    def sample(self, layers: Array, places: Array) -> Array:
        """Sample float32 layers (count x cells x cells) bilinearly, with zeros around them.

        `places` are complex64 x + iy, from -1 to 1 between the layers' outer edges.
        """


class _Torch(Backend):
    """Imports torch when first used, which a process that runs ONNX never does."""

    def put(self, values: Array, model: PerceptionModel) -> Any:
        import torch

        return torch.from_numpy(values).to(model.device, non_blocking=True)

    def inference(self) -> AbstractContextManager[object]:
        import torch

        return torch.no_grad()

    def sample(self, layers: Array, places: Array) -> Array:
        import torch

        maps, flow = torch.from_numpy(layers), torch.view_as_real(torch.from_numpy(places))
        sampled = torch.nn.functional.grid_sample(maps[None], flow[None], align_corners=False)
        return sampled[0].numpy()


class _Numpy(Backend):
    def put(self, values: Array, model: PerceptionModel) -> Any:
        return values

    def inference(self) -> AbstractContextManager[object]:
        return nullcontext()

    def sample(self, layers: Array, places: Array) -> Array:
        count, cells = layers.shape[:2]
        # A rim of zeros keeps all four corners in bounds.
        side = cells + 3
        rimmed = np.zeros((side, side, count), np.float32)
        rimmed[1:-2, 1:-2] = layers.transpose(1, 2, 0)
        at = (np.array([places.real.ravel(), places.imag.ravel()]) + 1) * (cells / 2) - 0.5
        at = np.fmin(np.fmax(at, -1), cells)
        first = np.floor(at)
        right, down = at - first
        corner = (first[1] * side + first[0]).astype(np.int32) + np.int32(side + 1)
        corners, weights = np.empty((len(corner), 4), np.int32), np.empty((len(corner), 4), "f4")
        for i, (row, column) in enumerate(((0, 0), (0, 1), (1, 0), (1, 1))):
            corners[:, i] = corner + (row * side + column)
            weights[:, i] = (down if row else 1 - down) * (right if column else 1 - right)
        starts = np.arange(0, corners.size + 1, 4, dtype=np.int32)
        blend = sparse.csr_array((weights.ravel(), corners.ravel(), starts), (len(corner), side**2))
        sampled = np.ascontiguousarray((blend @ rimmed.reshape(-1, count)).T)
        return sampled.reshape(count, *places.shape)


TORCH: Backend = _Torch()
NUMPY: Backend = _Numpy()
