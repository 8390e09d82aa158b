"""Warnings about a recording's frames, clocks and sweeps, marked for `prbi doctor`."""

from __future__ import annotations

import logging

_FEW = 0.1
"""A recording starts and ends in mid-stream, so this share of a topic may lack its partner."""
_log = logging.getLogger(__name__)


def warn(text: str, wrong: bool = True) -> None:
    """Log a finding. One that is not `wrong` calls for no change on the vehicle."""
    _log.warning("%s", text, extra={"wrong": wrong})


def left_out(count: int, total: int, what: str, why: str) -> None:
    """Log how much was dropped, if anything."""
    if count:
        warn(f"{count} of {total} {what} are left out: {why}", wrong=count > _FEW * total)
