"""YAML with NumPy arrays and scalars in it, read without running anything that the file names."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import yaml

_APPLY = "tag:yaml.org,2002:python/object/apply:"
_SafeLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(_SafeLoader):
    """The safe loader, which also knows the few tags that `yaml.dump` gives to NumPy's types."""


def load_yaml(path: Path) -> Any:
    """Return the file's one document, or raise a `ValueError`."""
    try:
        return yaml.load(path.read_bytes(), _Loader)
    except (yaml.YAMLError, TypeError, KeyError, IndexError, AttributeError) as error:
        cause = " ".join(str(error).replace('in "<byte string>", ', "at ").split())
        raise ValueError(f"truncated, or not valid YAML: {cause}") from None


def _dtype(loader: Any, node: yaml.Node) -> np.dtype[Any]:
    call = loader.construct_mapping(node, deep=True)
    code, byte_order = call["args"][0], call["state"][1]
    if code not in ("f4", "f8", "i4", "i8", "u4", "u8", "b1") or byte_order not in ("<", ">", "|"):
        raise ValueError(f"the NumPy type {code!r} is not a plain number")
    return np.dtype(byte_order + code)


def _values(data: bytes, dtype: Any) -> Any:
    if not isinstance(dtype, np.dtype):
        raise ValueError("a NumPy value has no type")
    return np.frombuffer(data, dtype)


def _scalar(loader: Any, node: yaml.Node) -> Any:
    dtype, data = loader.construct_sequence(node, deep=True)
    return _values(data, dtype).item()


def _array(loader: Any, node: yaml.Node) -> Any:
    _, shape, dtype, column_major, data = loader.construct_mapping(node, deep=True)["state"]
    return _values(data, dtype).reshape(shape, order="F" if column_major else "C")


_Loader.add_constructor(f"{_APPLY}numpy.dtype", _dtype)
_Loader.add_constructor("tag:yaml.org,2002:python/name:numpy.ndarray", lambda *_: None)
_Loader.add_constructor(
    "tag:yaml.org,2002:python/tuple",
    lambda loader, node: tuple(loader.construct_sequence(node, deep=True)),
)
for _module in ("numpy.core.multiarray", "numpy._core.multiarray"):
    _Loader.add_constructor(f"{_APPLY}{_module}.scalar", _scalar)
    _Loader.add_constructor(f"{_APPLY}{_module}._reconstruct", _array)
