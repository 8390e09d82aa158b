"""Finds a user's code from its name: `package.module:factory` or `file.py:factory`."""

from __future__ import annotations

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from prbi_ros.errors import PrbiError


def names_plug_in(text: str) -> bool:
    """Say whether `text` has the form of a plug-in's name."""
    where, _, name = text.rpartition(":")
    return bool(where) and name.isidentifier()


def load_factory(text: str, what: str) -> Any:
    """Import what `text` names. `what`, such as "model", is for the error."""
    where, _, name = text.rpartition(":")
    try:
        return getattr(_module(where), name)
    except (ImportError, OSError, AttributeError, ValueError, TypeError, SyntaxError) as error:
        raise PrbiError(f"the {what} {text} cannot be imported: {error}") from None


def _module(where: str) -> ModuleType:
    if not where.endswith(".py"):
        return importlib.import_module(where)
    path = Path(where).expanduser()
    spec = importlib.util.spec_from_file_location(f"prbi_plug_in_{path.stem}", path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
