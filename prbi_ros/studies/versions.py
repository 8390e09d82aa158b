"""Hashes of the code and the data behind a result, so that a change to either outdates it."""

from __future__ import annotations

import ast
import hashlib
import inspect
import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from prbi_ros.defense.base import Defense
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.defense.registry import DEFENSES, make_defense, settings_group
from prbi_ros.plug_ins import load_factory
from prbi_ros.sources.open import BUILTIN

_PACKAGE = Path(__file__).parents[1]
_DECIDING = ("geometry", "perception", "tracking", "attacks", "evaluation")
_DECIDING_FILES = ("link/clock.py", "native/loops.py", "sources/base.py", "studies/measure.py")


def digest(value: object) -> str:
    """Hash plain values."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:24]


def code_version(source: str) -> str:
    """Hash the code between a source's files, or the simulator, and a figure, but for defenses."""
    return _own(*_DECIDING, *_DECIDING_FILES, "sources/builtin" if source == BUILTIN else "sources")


def defense_key(config: DefenseConfig) -> str:
    """Hash a defense's code, and the settings that it reads."""
    group = settings_group(config.name)
    settings = getattr(config, group) if group else config
    is_read = group or config.name not in DEFENSES
    return digest([config.name, settings.flat() if is_read else {}, _defense_code(config.name)])


@cache
def _defense_code(name: str) -> str:
    """Take the modules that all defenses share, and this one's own, with their whole packages."""
    shared = _PACKAGE / "defense"
    files = set(shared.glob("*.py")) - {shared / "config.py"}
    kinds = type(make_defense(DefenseConfig(name=name))).__mro__
    parts = [kind for kind in kinds if kind not in Defense.__mro__]
    parts += [] if name in DEFENSES else [load_factory(name, "defense")]
    for part in parts:
        module = inspect.getmodule(part)
        file = Path(getattr(module, "__file__", None) or "")
        if file.suffix == ".py" and file.parent != shared:
            in_package = (file.parent / "__init__.py").exists()
            files.update(file.parent.rglob("*.py") if in_package else [file])
    return _code(files)


@cache
def _own(*parts: str) -> str:
    paths = (_PACKAGE / part for part in parts)
    return _code(file for p in paths for file in (p.rglob("*.py") if p.is_dir() else [p]))


def _code(files: Iterable[Path]) -> str:
    return digest(sorted(map(_meaning, files)))


def _meaning(file: Path) -> str:
    """Hash a module without its comments, docstrings and layout."""
    tree = ast.parse(file.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = None
    return digest(ast.dump(tree))


@cache
def data_version(source: str) -> str:
    """Hash where a recording is, and the size and time of each of its files."""
    if source == BUILTIN:
        return BUILTIN
    path = Path(source).expanduser().resolve()
    files = sorted(f for f in (path, *path.rglob("*")) if f.is_file())
    return digest([(str(f), (s := f.stat()).st_size, s.st_mtime_ns) for f in files])
