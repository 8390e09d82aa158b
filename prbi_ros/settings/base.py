"""Typed settings: one declaration serves the command line, the nodes and the docs.

A group of settings is a frozen dataclass that extends `Settings`. Its leaves are made with
`setting`, and a nested group is a field whose `default_factory` is another such class.
"""

from __future__ import annotations

import dataclasses
import difflib
import math
import numbers
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from prbi_ros.errors import PrbiError
from prbi_ros.plug_ins import names_plug_in

T = TypeVar("T")
S = TypeVar("S", bound="Settings")
_ALSO_TAKEN: dict[type, Any] = {
    int: numbers.Integral,
    float: numbers.Real,
    str: os.PathLike,
    tuple: list,
}
"""What is converted to each type of setting, such as a NumPy number or a `Path`."""


class SettingError(PrbiError):
    """A value that its setting does not allow."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")
        self.key = key
        self.problem = problem


class RetiredSetting(FutureWarning):
    """A setting that has lost its meaning was given."""


_WARNED: dict[Any, Any] = {}
"""Settings are copied often, and this makes each warning show once."""


@dataclass(frozen=True)
class Spec:
    """What one setting means and allows. Its type is the type of its default."""

    default: Any
    help: str
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    plug_in: bool = False
    """Whether `module:factory` and `file.py:factory` are allowed besides the choices."""
    retired: bool = False
    """It has no effect any more, and `help` says why."""

    def checked(self, key: str, value: Any) -> Any:
        """Return `value` as this setting's type, or raise a `SettingError` that names `key`."""
        kind = type(self.default)
        if isinstance(value, _ALSO_TAKEN.get(kind, ())) and not isinstance(value, bool):
            value = os.fspath(value) if kind is str else kind(value)
        if not isinstance(value, kind) or (kind is int and isinstance(value, bool)):
            raise SettingError(key, f"expected {kind.__name__}, got {value!r}")
        if isinstance(value, float) and not math.isfinite(value):
            raise SettingError(key, f"must be finite, got {value}")
        if self.low is not None and value < self.low:
            raise SettingError(key, f"must be at least {self.low}, got {value}")
        if self.high is not None and value > self.high:
            raise SettingError(key, f"must be at most {self.high}, got {value}")
        is_own = self.plug_in and names_plug_in(value)
        if self.choices and value not in self.choices and not is_own:
            raise SettingError(key, f"must be one of {self.listed_choices()}, got {value!r}")
        if self.retired and value != self.default:
            text = f"{key} has no effect. {self.help}"
            warnings.warn_explicit(text, RetiredSetting, "prbi_ros", 0, registry=_WARNED)
        return value

    def listed_choices(self) -> str:
        """Return the choices for people to read."""
        own = ("module:factory", "file.py:factory") if self.plug_in else ()
        return ", ".join((*self.choices, *own))


def setting(
    default: T,
    help: str,
    *,
    low: float | None = None,
    high: float | None = None,
    choices: Sequence[str] = (),
    plug_in: bool = False,
) -> T:
    """Declare a leaf of a `Settings` dataclass."""
    spec = Spec(default, help, low, high, tuple(choices), plug_in)
    return dataclasses.field(default=default, metadata={"spec": spec})


def retired(default: T, why: str) -> T:
    """Declare a leaf that has lost its meaning. Any other value is kept, with a warning."""
    spec = Spec(default, f"Retired: {why}", retired=True)
    return dataclasses.field(default=default, metadata={"spec": spec})


@dataclass(frozen=True)
class Settings:
    """A group of settings, checked on construction."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value, group = getattr(self, field.name), field.default_factory
            if "spec" in field.metadata:
                value = field.metadata["spec"].checked(field.name, value)
                object.__setattr__(self, field.name, value)
            elif isinstance(group, type) and not isinstance(value, group):
                raise SettingError(field.name, f"expected {group.__name__}, got {value!r}")

    def leaves(self, prefix: str = "") -> Iterator[tuple[str, Any, Spec]]:
        """Yield every leaf as (dotted key, value, spec)."""
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Settings):
                yield from value.leaves(f"{prefix}{field.name}.")
            else:
                yield prefix + field.name, value, field.metadata["spec"]

    def flat(self) -> dict[str, Any]:
        """Return the values by dotted key."""
        return {key: value for key, value, _ in self.leaves()}

    def updated(self: S, values: Mapping[str, Any]) -> S:
        """Return a copy with the given dotted keys changed."""
        known = self.flat()
        changes: dict[str, Any] = {}
        nested: dict[str, dict[str, Any]] = {}
        for key, value in values.items():
            if key not in known:
                near = [name for name in known if name.endswith(f".{key}")]
                near = near or difflib.get_close_matches(key, known, n=1)
                hint = f"; did you mean {' or '.join(near)}?" if near else ""
                raise SettingError(key, f"no such setting{hint}")
            group, _, rest = key.partition(".")
            if rest:
                nested.setdefault(group, {})[rest] = value
            else:
                changes[key] = value
        for group, inner in nested.items():
            try:
                changes[group] = getattr(self, group).updated(inner)
            except SettingError as error:
                raise SettingError(f"{group}.{error.key}", error.problem) from None
        return dataclasses.replace(self, **changes)
