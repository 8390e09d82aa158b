"""A stopwatch that waits for the device."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import torch


class Stopwatch:
    """Collects times in milliseconds, by name."""

    def __init__(self, device: torch.device) -> None:
        self._device = device
        self.ms: dict[str, list[float]] = defaultdict(list)

    @contextmanager
    def time(self, name: str) -> Iterator[None]:
        """Time a block, with the work that it queued on an accelerator."""
        started = self._now()
        yield
        self.ms[name].append((self._now() - started) * 1e3)

    def _now(self) -> float:
        if self._device.type != "cpu":
            torch.accelerator.synchronize(self._device)
        return time.perf_counter()
