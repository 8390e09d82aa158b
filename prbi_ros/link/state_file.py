"""The verdicts on disk, so that a restart acquits nobody."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path

from prbi_ros.errors import PrbiError
from prbi_ros.files import write_atomically
from prbi_ros.link.topics import is_vehicle_id

FORMAT_VERSION = 1


def write_verdicts(path: Path, verdicts: Mapping[str, float]) -> None:
    """Replace the file in one step."""
    probabilities = {v: float(probability) for v, probability in sorted(verdicts.items())}
    content = {"format_version": FORMAT_VERSION, "benign_probabilities": probabilities}
    write_atomically(path, json.dumps(content, indent=1) + "\n")


def read_verdicts(path: Path) -> dict[str, float]:
    """Return what `write_verdicts` was given, or nothing if the file is missing or empty."""
    try:
        text = path.read_bytes()

        return _checked(path, json.loads(text)) if text.strip() else {}
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise PrbiError(f"cannot read {path}: {error.strerror}") from None
    except PrbiError:
        raise
    except (ValueError, RecursionError) as error:
        raise _damaged(path, f"it is not JSON ({error})") from None


def _checked(path: Path, stored: object) -> dict[str, float]:
    if not isinstance(stored, dict) or "format_version" not in stored:
        raise _damaged(path, "it has no format_version")
    if (version := stored["format_version"]) != FORMAT_VERSION:
        raise PrbiError(
            f"{path} has format version {version!r:.20}, and this release reads {FORMAT_VERSION}; "
            "upgrade prbi_ros, or name another file"
        )
    if not isinstance(verdicts := stored.get("benign_probabilities"), dict):
        raise _damaged(path, "it has no table of benign_probabilities")
    for name, value in verdicts.items():
        if not (is_vehicle_id(name) and type(value) in (int, float) and 0 <= value <= 1):
            raise _damaged(path, f"{name[:64]!a}: {value!a:.20} is not a vehicle's probability")
    return {name: float(value) for name, value in verdicts.items()}


def _damaged(path: Path, why: str) -> PrbiError:
    return PrbiError(
        f"{path} is damaged or is no state file: {why}. Mend it, or move it away to start "
        "without its verdicts"
    )
