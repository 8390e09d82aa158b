"""Keeps a replay to this machine, and apart from every other replay on it."""

from __future__ import annotations

import logging
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from prbi_ros.errors import PrbiError

_SPARE_DOMAINS = range(101, 69, -1)  # above 101, DDS ports fall among the ephemeral ones
_LAST_DOMAIN = 232
_log = logging.getLogger(__name__)


@contextmanager
def own_domain(default: int | None = None) -> Iterator[dict[str, str]]:
    """Reserve a domain, and yield the variables that put a process in it.

    It is the caller's ROS_DOMAIN_ID, or else `default`, unless another replay has that one:
    two replays in one domain would take each other's frames.
    """
    given = os.environ.get("ROS_DOMAIN_ID", "").strip()
    if given and not (given.isdecimal() and int(given) <= _LAST_DOMAIN):
        raise PrbiError(f"ROS_DOMAIN_ID must be from 0 to {_LAST_DOMAIN}, not {given!r}")
    wanted = int(given) if given else default
    for domain in (*([] if wanted is None else [wanted]), *_SPARE_DOMAINS):
        with socket.socket(socket.AF_UNIX) as claim:
            try:
                # An abstract name has the same reach as loopback, and goes when its owner does.
                claim.bind(f"\0prbi_ros replay in domain {domain}")
            except OSError:
                continue
            if wanted not in (None, domain):
                _log.warning("another replay runs in domain %s; using %d", wanted, domain)
            variables = {"ROS_DOMAIN_ID": str(domain), "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
            if os.environ.get("ROS_DISTRO") == "humble":
                variables["ROS_LOCALHOST_ONLY"] = "1"
            yield variables
            return
    raise PrbiError("every spare ROS domain has a replay in it; set ROS_DOMAIN_ID to a free one")
