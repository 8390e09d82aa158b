"""White-box optimisation of the features that the attackers send."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from prbi_ros.geometry.grid import Grid
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.codec import LIMIT_RMS
from prbi_ros.perception.devices import bfloat16_if_quick
from prbi_ros.perception.packet import FeatureMap
from prbi_ros.perception.scene import FeatureScene

Loss = Callable[[Tensor], Tensor]
"""What an attack minimises, given the logits (anchors x rows x columns) of the whole fleet."""

_STEP_SHARE = 1 / 3  # of the budget: the paper's 0.1 to its 0.3
_ADAM_RATE = 0.5
_DISTORTION_WEIGHT = 0.01


class Perturbation:
    """Changes to several senders' maps, each in its own frame, optimised jointly."""

    def __init__(
        self,
        scene: FeatureScene,
        budgets: Mapping[str, float],
        regions: Mapping[str, Array] | None = None,
    ) -> None:
        """`budgets` are in feature RMS. A sender changes only covered cells within its region."""
        self._scene, self._attackers = scene, sorted(budgets)
        maps, rms = [scene.features[v] for v in self._attackers], scene.model.spec.rms
        bounds = [
            min(budgets[v], 2 * LIMIT_RMS) * rms * (m.coverage.mask & (regions or {}).get(v, True))
            for v, m in zip(self._attackers, maps, strict=True)
        ]
        self._clean = self._tensor(np.stack([m.values for m in maps]))
        self._bound = self._tensor(np.stack(bounds)[:, None])
        self._limit = LIMIT_RMS * rms
        with torch.no_grad():
            self.clean_logits = self._logits(torch.zeros_like(self._clean))

    def logit_places(self) -> Array:
        """Return the map position of each logit, rows x columns x 2."""
        grid, cells = self._scene.view.grid, self.clean_logits.shape[-1]
        return Grid(grid.x, grid.y, grid.yaw, grid.cell_m * grid.cells / cells, cells).centres()

    def signed_descent(
        self, loss: Loss, iterations: int, rng: np.random.Generator | None = None
    ) -> dict[str, FeatureMap]:
        """Run BIM or, from a random start drawn by `rng`, PGD."""
        share = torch.zeros_like(self._clean)
        if rng is not None:
            share = self._tensor(rng.normal(0, _STEP_SHARE, share.shape)).clamp(-1, 1)
        for _ in range(iterations):
            (gradient,) = torch.autograd.grad(loss(self._logits(share.requires_grad_())), share)
            share = (share.detach() - _STEP_SHARE * gradient.sign()).clamp(-1, 1)
        return self._maps(share)

    def carlini_wagner(self, loss: Loss, iterations: int) -> dict[str, FeatureMap]:
        """Run Adam on the loss and the L2 size of the change, with tanh keeping the bound."""
        free = torch.zeros_like(self._clean, requires_grad=True)
        adam = torch.optim.Adam([free], _ADAM_RATE, eps=1e-12)
        for _ in range(iterations):
            share = free.tanh()
            total = loss(self._logits(share)) + _DISTORTION_WEIGHT * share.square().mean()
            (free.grad,) = torch.autograd.grad(total, free)
            adam.step()
        return self._maps(free.detach().tanh())

    def _values(self, share: Tensor) -> Tensor:
        return (self._clean + share * self._bound).clamp(-self._limit, self._limit)

    def _logits(self, share: Tensor) -> Tensor:
        scene, model = self._scene, self._scene.model
        sent = dict(zip(self._attackers, self._values(share), strict=True))
        group = [
            scene.aligned_as(v, sent[v]) if v in sent else scene.aligned(v) for v in scene.features
        ]
        fused = model.fuse([group])
        with bfloat16_if_quick(model.device):
            return model.decode(fused, scene.view).logits[0].float()

    def _maps(self, share: Tensor) -> dict[str, FeatureMap]:
        values = self._values(share).cpu().numpy()
        return {
            v: replace(self._scene.features[v], values=values[i])
            for i, v in enumerate(self._attackers)
        }

    def _tensor(self, array: Array) -> Tensor:
        return torch.from_numpy(array.astype(np.float32)).to(self._scene.model.device)
