"""Choosing a torch device, and what it is quick at."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext

import torch

from prbi_ros.errors import PrbiError


def open_device(name: str) -> torch.device:
    """Return a device that works. `auto` is CUDA when there is one."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0][:200]
        raise PrbiError(f"the device {name!r} cannot be used: {reason}") from None
    if device.type == "cuda":
        compute_in_full_float32()
    return device


def compute_in_full_float32() -> None:
    """Switch off TF32, with which CUDA keeps 10 bits of a float32 and so differs from a CPU."""
    torch.backends.cudnn.allow_tf32 = False
    torch.backends.cuda.matmul.allow_tf32 = False


def bfloat16_if_quick(device: torch.device) -> AbstractContextManager[object]:
    """Return a context that computes in bfloat16 where that saves time, else in float32."""
    return torch.autocast(device.type, torch.bfloat16) if _has_bfloat16(device) else nullcontext()


def _has_bfloat16(device: torch.device) -> bool:
    """Say whether the hardware itself multiplies bfloat16. Emulating it is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    can_tell = device.type == "cpu" and hasattr(torch.cpu, "get_capabilities")  # new in torch
    return can_tell and bool(torch.cpu.get_capabilities().get("avx512_bf16"))
