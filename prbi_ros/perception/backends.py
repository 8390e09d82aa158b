"""The little that the pipeline itself does with a model's arrays, in torch or in NumPy."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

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


class _Torch(Backend):
    """Imports torch when first used, which a process that runs ONNX never does."""

    def put(self, values: Array, model: PerceptionModel) -> Any:
        import torch

        return torch.from_numpy(values).to(model.device, non_blocking=True)

    def inference(self) -> AbstractContextManager[object]:
        import torch

        return torch.no_grad()


class _Numpy(Backend):
    def put(self, values: Array, model: PerceptionModel) -> Any:
        return values

    def inference(self) -> AbstractContextManager[object]:
        return nullcontext()


TORCH: Backend = _Torch()
NUMPY: Backend = _Numpy()
