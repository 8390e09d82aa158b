"""YAML with NumPy arrays and scalars in it, read without running anything that the file names.

Plain scalars stay text. Leaving out PyYAML's guess at each one's type halves the time that it
takes to open a scenario, and the reader knows which values are numbers.
"""

from __future__ import annotations

import base64
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from prbi_ros.settings.text import yaml_problem

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_PYTHON_TAG = "tag:yaml.org,2002:python/"
_NUMBER_TYPES = ("f4", "f8", "i4", "i8", "u4", "u8", "b1")


def load_yaml(path: Path, keys: tuple[str, ...]) -> dict[str, Any]:
    """Return those of the top-level keys that the file has, or raise a `ValueError`."""
    try:
        root = yaml.compose(path.read_bytes(), _LOADER)
        if not isinstance(root, yaml.MappingNode):
            raise ValueError("truncated, or not a YAML mapping")
        return {key.value: _value(node, {}) for key, node in root.value if key.value in keys}
    except yaml.YAMLError as error:
        raise ValueError(f"truncated, or not valid YAML: {yaml_problem(error)}") from None
    except (TypeError, KeyError, IndexError, RecursionError):
        raise ValueError("truncated, or a NumPy value in it is malformed") from None


def _value(node: yaml.Node, known: dict[int, Any]) -> Any:
    """Convert a node. `known` holds those converted already, which aliases refer to again."""
    if isinstance(node, yaml.ScalarNode):
        return node.value
    if id(node) not in known:
        plain: Any
        if isinstance(node, yaml.SequenceNode):
            plain = [_value(item, known) for item in node.value]
        else:
            plain = {key.value: _value(item, known) for key, item in node.value}
        known[id(node)] = _tagged(node.tag, plain) if node.tag.startswith(_PYTHON_TAG) else plain
    return known[id(node)]


def _tagged(tag: str, plain: Any) -> Any:
    name = tag.removeprefix(_PYTHON_TAG).replace("._core.", ".core.")
    if name == "tuple":
        return plain
    if name == "object/apply:numpy.dtype":
        return plain["state"][1], plain["args"][0]
    if name == "object/apply:numpy.core.multiarray.scalar":
        return _numbers(*plain).item()
    if name == "object/apply:numpy.core.multiarray._reconstruct":
        _, shape, dtype, column_major, data = plain["state"]
        order = "F" if column_major == "true" else "C"
        return _numbers(dtype, data).reshape([int(n) for n in shape], order=order)
    raise ValueError(f"the tag {tag!r} is not one of NumPy's, and is not loaded")


def _numbers(dtype: Any, data: str) -> Any:
    byte_order, code = dtype
    if code not in _NUMBER_TYPES or byte_order not in ("<", ">", "|"):
        raise ValueError(f"the NumPy type {code!r} is not a plain number")
    return np.frombuffer(base64.b64decode(data), byte_order + code)
