"""Muon for the hidden layers and AdamW for the rest, under one schedule."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor, nn

_WARM_UP_SHARE, _COOL_DOWN_SHARE = 0.02, 0.7
_LEAST_MUON_OUTPUTS = 16
_MAX_GRADIENT = 5.0
_ADAMW_RMS = 0.2


class _Muon(torch.optim.Muon):
    """In float32. Torch's is in bfloat16, which many processors emulate twenty times slower."""

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        (a, b, c), rate, momentum = group["ns_coefficients"], group["lr"], group["momentum"]
        for matrix in (each for each in group["params"] if each.grad is not None):
            mean = self.state[matrix].setdefault("momentum_buffer", torch.zeros_like(matrix))
            update = matrix.grad.lerp(mean.lerp_(matrix.grad, 1 - momentum), momentum)
            wide = update.T if len(update) > update.shape[1] else update
            wide /= wide.norm().clamp(min=group["eps"])
            for _ in range(group["ns_steps"]):  # Newton-Schulz, in place, towards orthogonal
                gram = wide @ wide.T
                wide.copy_(a * wide + (b * gram + c * gram @ gram) @ wide)
            matrix.mul_(1 - rate * group["weight_decay"])
            matrix.sub_(update, alpha=rate * _ADAMW_RMS * max(matrix.shape) ** 0.5)


class Optimiser:
    """Steps the trainable weights of a module."""

    def __init__(self, module: nn.Module, learning_rate: float) -> None:
        self._learning_rate = learning_rate
        self._weights = [weight for weight in module.parameters() if weight.requires_grad]
        # Muon takes matrices only, so it is given views that share the kernels' memory.
        self._matrices = [
            (weight, _matrix(weight.detach()))
            for weight in self._weights
            if len(weight) >= _LEAST_MUON_OUTPUTS
            and (weight.ndim == 2 or weight.is_contiguous(memory_format=torch.channels_last))
        ]
        taken = {id(weight) for weight, _ in self._matrices}
        self._optimisers = [
            _Muon(
                [matrix for _, matrix in self._matrices],
                weight_decay=0.05,
                adjust_lr_fn="match_rms_adamw",
            ),
            torch.optim.AdamW(
                [weight for weight in self._weights if id(weight) not in taken],
                weight_decay=0.0,
                fused=True,
            ),
        ]

    def step(self, loss: Tensor, progress: float) -> None:
        """Descend on `loss`. `progress` runs from just over 0 to 1."""
        for weight in self._weights:
            weight.grad = None
        loss.backward()
        nn.utils.clip_grad_norm_(self._weights, _MAX_GRADIENT)
        for weight, matrix in self._matrices:
            if weight.grad is not None:
                matrix.grad = _matrix(weight.grad)
        share = min(progress / _WARM_UP_SHARE, 1.0, (1.01 - progress) / _COOL_DOWN_SHARE)
        for optimiser in self._optimisers:
            optimiser.param_groups[0]["lr"] = self._learning_rate * share
            optimiser.step()

    def state(self) -> list[dict[str, Any]]:
        """Return what a checkpoint must hold."""
        return [optimiser.state_dict() for optimiser in self._optimisers]

    def restore(self, state: list[dict[str, Any]]) -> None:
        """Undo `state`."""
        for optimiser, part in zip(self._optimisers, state, strict=True):
            optimiser.load_state_dict(part)


def _matrix(kernel: Tensor) -> Tensor:
    return kernel if kernel.ndim == 2 else kernel.permute(0, 2, 3, 1).reshape(len(kernel), -1)
