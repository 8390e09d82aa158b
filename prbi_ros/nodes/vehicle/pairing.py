"""Holds each cloud until its pose is known."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from prbi_ros.link.clock import rewound
from prbi_ros.link.locator import Locator, Placement
from prbi_ros.link.track import TransformError

_MOST_WAITING = 5


@dataclass(eq=False)
class _Waiting:
    cloud: Any
    stamp_ns: int
    error: TransformError | None = None


class Pairing:
    """Every cloud ends in `on_sweep(cloud, stamp_ns, placement)` or in `on_drop(cause, why)`."""

    def __init__(
        self,
        locator: Locator,
        on_sweep: Callable[[Any, int, Placement], None],
        on_drop: Callable[[str, str], None],
        is_premature: Callable[[Placement], bool] = lambda placement: False,
    ) -> None:
        self._locator, self._on_sweep, self._on_drop = locator, on_sweep, on_drop
        self._is_premature = is_premature
        self._waiting: list[_Waiting] = []
        self.cloud_ns: int | None = None
        """The stamp of the newest cloud."""

    def add(self, cloud: Any, stamp_ns: int) -> None:
        """Take a cloud."""
        if rewound(self.cloud_ns, stamp_ns):
            self._drop(len(self._waiting))
        elif self.cloud_ns is not None and stamp_ns <= self.cloud_ns:
            self._on_drop(
                "stamp",
                "their stamps do not advance. Check the driver's clock, and that one LiDAR "
                "publishes on the topic",
            )
            return
        self.cloud_ns = stamp_ns
        self._waiting.append(_Waiting(cloud, stamp_ns))
        self.retry()
        self._drop(len(self._waiting) - _MOST_WAITING)

    def retry(self) -> None:
        """Pass on the clouds that can now be placed. Older ones would then be out of order."""
        for waiting in list(self._waiting):
            try:
                placement = self._locator.sweep(waiting.cloud.header.frame_id, waiting.stamp_ns)
            except TransformError as error:
                waiting.error = error.with_traceback(None)
                continue
            if self._is_premature(placement):
                waiting.error = TransformError("starting", "tf was still on its way")
                continue
            self._drop(self._waiting.index(waiting))
            del self._waiting[0]
            self._on_sweep(waiting.cloud, waiting.stamp_ns, placement)

    def _drop(self, count: int) -> None:
        for _ in range(count):
            error = self._waiting.pop(0).error
            assert error is not None
            self._on_drop(error.cause, str(error))
