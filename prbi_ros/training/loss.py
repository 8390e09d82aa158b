"""What training minimises."""

from __future__ import annotations

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, kl_div

_TERM_WEIGHTS = (1.0, 1.0, 2.0, 2.0, 1.0, 1.0, 0.3, 0.5)
_BOX_WEIGHT = 0.5


def detection_loss(output: Tensor, targets: Tensor) -> Tensor:
    """Quality focal loss on the score (Li et al., 2020), and L1 on the box terms near each car."""
    logits, score = output[:, 0].float(), targets[:, 0]
    focal = binary_cross_entropy_with_logits(logits, score, reduction="none")
    focal = focal * (logits.sigmoid() - score).square()
    near = score > 0
    found, wanted = (t[:, 1:].permute(0, 2, 3, 1)[near].float() for t in (output, targets))
    boxes = (found - wanted).abs() @ torch.tensor(_TERM_WEIGHTS, device=output.device)
    return (focal.sum() + _BOX_WEIGHT * (boxes * score[near]).sum()) / score.sum().clamp(min=16)


def distillation_loss(student: Tensor, teacher: Tensor) -> Tensor:
    """DiscoNet's loss: the KL divergence between two maps' channels, cell by cell."""
    student, teacher = student.float().log_softmax(1), teacher.float().log_softmax(1)
    return kl_div(student, teacher, reduction="none", log_target=True).sum(1).mean()
