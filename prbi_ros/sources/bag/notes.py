"""What `--record` notes of a run, so that the run can be checked without being described again."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from typing import Any

from prbi_ros.errors import PrbiError
from prbi_ros.link import topics
from prbi_ros.sources.bag.storage import Bag

NOTES_TYPE = "std_msgs/msg/String"
_VERSION = 1


@dataclass(frozen=True)
class Notes:
    """Empty for a bag that another program recorded."""

    vehicles: list[str] = field(default_factory=list)
    """The ego first."""
    attackers: list[str] = field(default_factory=list)
    """For people. No replay reads it."""
    settings: dict[str, Any] = field(default_factory=dict)
    """Those that differed from the defaults, by dotted key."""

    def text(self) -> str:
        """Return the notes as they are stored."""
        return json.dumps({"format_version": _VERSION, **asdict(self)})


def read_notes(bag: Bag) -> Notes:
    """Return a bag's notes."""
    if bag.topics.get(topics.SETTINGS) != NOTES_TYPE:
        return Notes()
    text = next(bag.messages(topics.SETTINGS)).data
    try:
        stored = json.loads(text)
        if (version := stored["format_version"]) == _VERSION:
            vehicles, attackers = ([str(v) for v in stored[k]] for k in ("vehicles", "attackers"))
            return Notes(vehicles, attackers, dict(stored["settings"]))
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise PrbiError(f"{topics.SETTINGS} in {bag.path} is damaged: {error!r}") from None
    raise PrbiError(f"{bag.path} has format version {version!r}; this release reads {_VERSION}")
