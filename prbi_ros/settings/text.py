"""Settings as text: YAML files, and values from a command line."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from prbi_ros.errors import PrbiError
from prbi_ros.settings.base import S, SettingError, Settings

FORMAT_VERSION = 1
_VERSION_KEY = "format_version"
_MAX_DEPTH = 8
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def parse_value(settings: Settings, key: str, text: str) -> Any:
    """Read `text` as the type of the setting `key`. Text that does not fit is left as it is."""
    kind = type(settings.flat().get(key, ""))
    if kind is bool:
        return _BOOLEANS.get(text.strip().lower(), text)
    if kind is tuple:
        return [part.strip(" '\"") for part in text.strip("[] ").split(",") if part.strip()]
    with suppress(ValueError):
        return kind(text)
    return text


def with_flags(settings: S, given: Mapping[str, Any], flags: Mapping[str, str]) -> S:
    """Apply the flags that were given. `flags` maps each to its key; errors name the flag."""
    for flag, key in flags.items():
        if given.get(flag) is not None:
            try:
                settings = settings.updated({key: given[flag]})
            except SettingError as error:
                raise PrbiError(f"--{flag.replace('_', '-')}: {error.problem}") from None
    return settings


def settings_yaml(settings: Settings) -> str:
    """Return every setting as the text of a file that `read_settings` opens."""
    tree: dict[str, Any] = {_VERSION_KEY: FORMAT_VERSION}
    for key, value in settings.flat().items():
        *groups, leaf = key.split(".")
        branch = tree
        for group in groups:
            branch = branch.setdefault(group, {})
        branch[leaf] = value
    return yaml.safe_dump(tree, sort_keys=False, allow_unicode=True)


def read_settings(path: Path, defaults: S) -> S:
    """Return `defaults` changed by a YAML file, whose keys may be nested or dotted."""
    try:
        root = yaml.compose(path.read_bytes(), yaml.SafeLoader)
        _check_version(root)
        values: dict[str, Any] = {}
        for key, value in _entries(root, "", defaults) if root is not None else ():
            if key in values:
                raise SettingError(key, "is given twice")
            values[key] = value
        values.pop(_VERSION_KEY, None)
        return defaults.updated(values)
    except OSError as error:
        raise PrbiError(f"cannot read {path}: {error.strerror}") from None
    except yaml.YAMLError as error:
        raise PrbiError(f"{path}: {yaml_problem(error)}") from None
    except (RecursionError, SettingError) as error:
        raise PrbiError(f"{path}: {error}") from None


def yaml_problem(error: yaml.YAMLError) -> str:
    """Say in one line where a text stops being YAML, and why."""
    if isinstance(error, yaml.reader.ReaderError):
        return f"unreadable character at position {error.position}; save the file as UTF-8 text"
    if isinstance(error, yaml.MarkedYAMLError) and (mark := error.problem_mark):
        cause = ", ".join(filter(None, (error.context, error.problem)))
        return f"line {mark.line + 1}, column {mark.column + 1}: {cause}"
    return str(error)


def _check_version(root: yaml.Node | None) -> None:
    """Refuse a newer file for its version, before anything else in it can be found wrong."""
    for name, node in root.value if isinstance(root, yaml.MappingNode) else ():
        if name.value == _VERSION_KEY and node.value != str(FORMAT_VERSION):
            version = node.value if isinstance(node, yaml.ScalarNode) else f"a {node.id}"
            is_newer = version.isdecimal() and float(version) > FORMAT_VERSION
            advice = "; upgrade prbi_ros" if is_newer else ""
            raise SettingError(
                _VERSION_KEY, f"this release reads {FORMAT_VERSION}, not {version}{advice}"
            )


def _entries(node: yaml.Node, key: str, defaults: Settings) -> Iterator[tuple[str, Any]]:
    """Walk the syntax tree, so that a setting's type decides what `007` or `1e-3` means."""
    if isinstance(node, yaml.MappingNode) and key.count(".") < _MAX_DEPTH:
        for name, child in node.value:
            yield from _entries(child, f"{key}.{name.value}" if key else str(name.value), defaults)
    elif not key:
        raise SettingError("the top level", "expected `key: value` lines")
    elif isinstance(node, yaml.ScalarNode):
        is_empty_group = not node.value and any(k.startswith(f"{key}.") for k in defaults.flat())
        if not is_empty_group:
            yield key, parse_value(defaults, key, node.value)
    elif all(isinstance(item, yaml.ScalarNode) for item in node.value):
        yield key, [item.value for item in node.value]
    else:
        raise SettingError(key, "is nested too deeply")
