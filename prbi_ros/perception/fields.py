"""Checked reading of the file that describes a model, so that no key in it is ever ignored."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from prbi_ros.errors import PrbiError

_REQUIRED: Any = object()


class Fields:
    """One mapping of such a file. Errors name the file and the dotted key."""

    def __init__(self, values: object, path: Path, prefix: str = "") -> None:
        if not isinstance(values, Mapping):
            what = prefix.rstrip(".") or "the top level"
            raise PrbiError(f"{path}: {what} must hold keys and values, not {_shown(values)}")
        self.path, self._prefix = path, prefix
        self._values = {str(key): value for key, value in values.items()}
        self._unread = dict.fromkeys(self._values)
        self._groups: dict[str, Fields] = {}

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def names(self) -> list[str]:
        """Return the keys."""
        return list(self._values)

    def error(self, key: str, problem: str) -> PrbiError:
        """Return the error to raise about a key."""
        return PrbiError(f"{self.path}: {self._prefix}{key} {problem}")

    def value(self, key: str, default: Any = _REQUIRED) -> Any:
        """Return a value as it is."""
        self._unread.pop(key, None)
        if key not in self and default is _REQUIRED:
            raise self.error(key, "is missing")
        return self._values.get(key, default)

    def group(self, key: str, default: Any = _REQUIRED) -> Fields:
        """Return a mapping within this one."""
        if key not in self._groups:
            self._groups[key] = Fields(self.value(key, default), self.path, f"{self._prefix}{key}.")
        return self._groups[key]

    def text(self, key: str, default: Any = _REQUIRED) -> str:
        """Return a text that is not empty, or the default."""
        value = self.value(key, default)
        if key in self and not (isinstance(value, str) and value):
            raise self.error(key, f"must be a text, not {_shown(value)}")
        return str(value)

    def choice(self, key: str, allowed: Collection[Any], default: Any = _REQUIRED) -> Any:
        """Return one of the values that are supported."""
        value = self.value(key, default)
        if not any(value == one for one in allowed):
            listed = ", ".join(map(str, allowed))
            raise self.error(key, f"is {_shown(value)}, which is not supported; only {listed}")
        return value

    def flag(self, key: str, default: Any = _REQUIRED) -> bool:
        """Return true or false."""
        value = self.value(key, default)
        if not isinstance(value, bool):
            raise self.error(key, f"must be true or false, not {_shown(value)}")
        return value

    def number(self, key: str, low: float, high: float, default: Any = _REQUIRED) -> float:
        """Return a number within bounds."""
        return self._number(key, self.value(key, default), low, high, False)

    def whole(self, key: str, low: int, high: int, default: Any = _REQUIRED) -> int:
        """Return a whole number within bounds."""
        return int(self._number(key, self.value(key, default), low, high, True))

    def numbers(self, key: str, low: float, high: float, count: int = 0) -> tuple[float, ...]:
        """Return a list of `count` numbers, or of any number but none."""
        return tuple(self._number(key, one, low, high, False) for one in self._list(key, count))

    def wholes(self, key: str, low: int, high: int, count: int = 0) -> tuple[int, ...]:
        """Return a list of whole numbers."""
        return tuple(int(self._number(key, one, low, high, True)) for one in self._list(key, count))

    def skip(self, *keys: str) -> None:
        """Accept keys that are known to have no bearing on what the model detects."""
        for key in keys:
            self._unread.pop(key, None)

    def refuse_the_rest(self) -> None:
        """Refuse the first key that nobody has asked for, here or in a group that was opened."""
        for key in self._unread:
            raise self.error(key, "is not supported")
        for group in self._groups.values():
            group.refuse_the_rest()

    def _list(self, key: str, count: int) -> list[Any]:
        values = self.value(key)
        if not isinstance(values, list) or not values or len(values) != (count or len(values)):
            wanted = f"{count} numbers" if count else "numbers"
            raise self.error(key, f"must be a list of {wanted}, not {_shown(values)}")
        return values

    def _number(self, key: str, value: Any, low: float, high: float, whole: bool) -> float:
        number = math.nan
        if not isinstance(value, bool):
            with suppress(TypeError, ValueError, OverflowError):
                number = float(value)  # YAML 1.1 takes 1e-3 for a text
        if not low <= number <= high or (whole and not number.is_integer()):
            kind = "a whole number" if whole else "a number"
            raise self.error(key, f"must be {kind} from {low:g} to {high:g}, not {_shown(value)}")
        return number


def _shown(value: object) -> str:
    """Aliases let a small YAML file hold a value whose whole text would fill the memory."""
    return reprlib.repr(value)[:80]
