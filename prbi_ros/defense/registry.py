"""Builds a defense from its settings. A new one is its own file, and one line here."""

from __future__ import annotations

import hashlib
import inspect
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prbi_ros.errors import PrbiError
from prbi_ros.plug_ins import load_factory

if TYPE_CHECKING:  # the settings take their choices from here
    from prbi_ros.defense.base import Defense
    from prbi_ros.defense.config import DefenseConfig

_BUILT_IN = {
    "prbi": ("prbi.defense:Prbi", "prbi"),
    "prbi-paper": ("paper:PaperPrbi", "paper"),
    "robosac": ("robosac:Robosac", "robosac"),
    "pasac": ("pasac:Pasac", "pasac"),
    "late": ("late:Late", ""),
    "none": ("undefended:Undefended", ""),
}
"""Each one's class in this package, and the group of `DefenseConfig` that it is given, if any."""
DEFENSES = tuple(_BUILT_IN)
_HERE = Path(__file__).parent


def make_defense(config: DefenseConfig, seed: int = 0) -> Defense:
    """Return the defense that `config` names. `seed` draws its random groups.

    A user's factory is given `config` if it needs an argument, and `seed` if it has one so named.
    """
    from prbi_ros.defense.base import Defense

    factory, group = _factory(config.name), settings_group(config.name)
    try:
        signature = inspect.signature(factory)
        seeded = {"seed": seed} if "seed" in signature.parameters else {}
        first = next((p for p in signature.parameters.values() if p.name != "seed"), None)
        takes_settings = bool(first and (first.default is first.empty or first.name == "config"))
        settings = [getattr(config, group) if group else config] * takes_settings
        signature.bind(*settings, **seeded)
    except (TypeError, ValueError) as error:
        raise PrbiError(
            f"{config.name} may take the DefenseConfig and `seed`, and no more: {error}"
        ) from None
    if inspect.isabstract(factory):
        raise PrbiError(f"{config.name} lacks {', '.join(sorted(factory.__abstractmethods__))}")
    defense = factory(*settings, **seeded)
    if not isinstance(defense, Defense):
        raise PrbiError(f"{config.name} returned a {type(defense).__name__}, not a Defense")
    return defense


def is_seeded(name: str) -> bool:
    """Say whether a defense takes a seed."""
    return "seed" in inspect.signature(_factory(name)).parameters


def settings_group(name: str) -> str:
    """Return the group of `DefenseConfig` that a built-in defense reads. It may be empty."""
    return _BUILT_IN.get(name, ("", ""))[1]


def defense_version(defense: Defense) -> str:
    """Hash the code that decides a defense's answers: its own, and the tracker and geometry."""
    files = {*_HERE.parent.glob("tracking/*.py"), *_HERE.parent.glob("geometry/*.py")}
    for kind in type(defense).__mro__:
        if step := vars(kind).get("step"):
            file = Path(inspect.unwrap(step).__code__.co_filename)
            files.update(file.parent.glob("*.py") if file.parent.parent == _HERE else [file])
    contents = sorted(file.read_bytes() for file in files if file.is_file())
    return hashlib.sha256(b"".join(contents)).hexdigest()[:12]


def _factory(name: str) -> Any:
    path = f"{__package__}.{_BUILT_IN[name][0]}" if name in _BUILT_IN else name
    return load_factory(path, "defense")
