"""Saves the verdicts as they change."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path

from prbi_ros.errors import PrbiError
from prbi_ros.link.state_file import read_verdicts, write_verdicts
from prbi_ros.settings.base import SettingError

_PERIOD_S = 5.0


class VerdictKeeper:
    """Writes at once when a vehicle is excluded or cleared, and seldom otherwise."""

    def __init__(self, file: str, verdicts: Callable[[], dict[str, float]]) -> None:
        """With no file it does nothing. One that cannot be read or written stops start-up."""
        self._path, self._verdicts = Path(file).expanduser() if file else None, verdicts
        self._excluded: frozenset[str] = frozenset()
        self._saved_s = time.monotonic()
        self.saved: dict[str, float] = {}
        self.problem = ""
        self.was_empty = False
        """As a power cut can leave a file. That must not keep a vehicle from starting."""
        if self._path:
            try:
                self.saved = read_verdicts(self._path)
                self.was_empty = self._path.exists() and not self._path.read_bytes().strip()
                write_verdicts(self._path, self.saved)
            except PrbiError as error:
                raise SettingError("state_file", str(error)) from None

    def after_frame(self, excluded: frozenset[str]) -> None:
        """Save if it is due."""
        if excluded != self._excluded or time.monotonic() > self._saved_s + _PERIOD_S:
            self._excluded = excluded
            self.save()

    def save(self) -> None:
        """Save now. A full disk is reported, and does not stop the output."""
        self._saved_s = time.monotonic()
        if self._path and (verdicts := self._verdicts()) != self.saved:
            try:
                write_verdicts(self._path, verdicts)
                self.saved, self.problem = dict(verdicts), ""
            except PrbiError as error:
                self.problem = f"the verdicts will not outlast a restart: {error}"
