"""Gives a process its DDS profile. Each DDS reads only its own kind, from its own variable."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from xml.etree import ElementTree

from prbi_ros.errors import PrbiError

FAST_DDS_VARIABLES = {2: "FASTRTPS_DEFAULT_PROFILES_FILE", 3: "FASTDDS_DEFAULT_PROFILES_FILE"}
"""By major version. Kilted has 3."""
_CYCLONE_VARIABLE = "CYCLONEDDS_URI"
_FAST, _CYCLONE = "Fast DDS", "Cyclone DDS"
_BY_ROOT = {"dds": _FAST, "profiles": _FAST, "cyclonedds": _CYCLONE}
_BY_RMW = {
    "rmw_fastrtps_cpp": _FAST,
    "rmw_fastrtps_dynamic_cpp": _FAST,
    "rmw_cyclonedds_cpp": _CYCLONE,
}
_SHIPPED = {_FAST: "config/radio.xml", _CYCLONE: "config/cyclonedds.xml"}


def fast_dds_version() -> int:
    """Return the major version of the Fast DDS in use. Version 3 renamed its library."""
    for prefix in [*filter(None, os.getenv("AMENT_PREFIX_PATH", "").split(os.pathsep)), sys.prefix]:
        for version, name in ((3, "fastdds"), (2, "fastrtps")):
            if any(any(Path(prefix).glob(f"{lib}/lib{name}.so*")) for lib in ("lib", "lib/*-gnu")):
                return version
    return 2


def profile_variables(file: Path, rmw: str) -> dict[str, str]:
    """Return the variables with which `rmw` reads a profile, or say why it would ignore it."""
    file = file.expanduser().absolute()
    try:
        content = file.read_bytes()
        root = ElementTree.fromstring(content).tag.rpartition("}")[2]
    except OSError as error:
        raise PrbiError(f"cannot read {file}: {error.strerror}") from None
    except (ElementTree.ParseError, LookupError, ValueError) as error:  # the last two: its encoding
        raise PrbiError(f"{file} is not XML: {error}") from None
    if b"\0" in content:
        raise PrbiError(f"{file} is in UTF-16, which no DDS reads. Save it as UTF-8")
    written_for, running = _BY_ROOT.get(root.lower()), _BY_RMW.get(rmw)
    if written_for is None:
        raise PrbiError(f"{file} begins with <{root}>, so it is for neither {_FAST} nor {_CYCLONE}")
    if written_for != running:
        advice = f"Give one such as {_SHIPPED[running]}" if running else "Leave it out"
        raise PrbiError(
            f"{file} is for {written_for}, and {rmw} would ignore it. {advice}, or change "
            "RMW_IMPLEMENTATION"
        )
    if running == _FAST:
        return {FAST_DDS_VARIABLES[fast_dds_version()]: str(file)}
    if "," in str(file):
        raise PrbiError(f"{_CYCLONE} cannot open {file}, because of the comma in its path")
    # Cyclone merges a list, so the vehicle's own choice of interface and peers stays.
    return {_CYCLONE_VARIABLE: ",".join(filter(None, [os.getenv(_CYCLONE_VARIABLE), str(file)]))}
