"""Prints the page docs/parameters.md.

Usage: scripts/env python scripts/parameters.py > docs/parameters.md
"""

from __future__ import annotations

from collections.abc import Collection

from prbi_ros.evaluation.config import FLAGS, RunConfig
from prbi_ros.link.config import FusionConfig
from prbi_ros.link.encoder_config import EncoderConfig
from prbi_ros.settings.base import Settings, Spec

_INTRODUCTION = """\
# Parameters

<!-- Made by scripts/parameters.py from the declarations in the code. -->

The command line, the launch files and the nodes share these keys. A bad value stops start-up and
names its key.

A run takes the defaults, then `--config FILE`, then each `--set KEY=VALUE`, then the flags. The
file is YAML, with nested or dotted keys. Every run with `--out` writes a full one, `config.yaml`.

```yaml
format_version: 1
attack: {name: cw, budget: 2}
model.range_m: 50
```
"""


def page() -> str:
    """Return the whole page."""
    run = RunConfig()
    return "\n".join(
        [
            _INTRODUCTION,
            "## A run\n",
            _table(run, without=()),
            "## The encoder node\n\nIt also takes `model.*`.\n",
            _table(EncoderConfig(), without=("model",)),
            "## The fusion node\n\nIt also takes `model.*` and `defense.*`.\n",
            _table(FusionConfig(), without=("model", "defense")),
        ]
    )


def _table(settings: Settings, without: Collection[str]) -> str:
    flags = {key: f" (`--{flag.replace('_', '-')}`)" for flag, key in FLAGS.items()}
    rows = ["| Key | Default | Allowed | Meaning |", "| --- | --- | --- | --- |"]
    for key, value, spec in settings.leaves():
        if key.partition(".")[0] not in without:
            flag = flags.get(key, "") if isinstance(settings, RunConfig) else ""
            rows.append(f"| `{key}`{flag} | {_default(value)} | {_allowed(spec)} | {spec.help} |")
    return "\n".join(rows) + "\n"


def _default(value: object) -> str:
    if value in ("", ()):
        return "empty"
    return f"`{str(value).lower() if isinstance(value, bool) else value}`"


def _allowed(spec: Spec) -> str:
    if spec.choices:
        return spec.listed_choices()
    if spec.low is None:
        return {bool: "true, false", tuple: "a list"}.get(type(spec.default), "")
    return f"{spec.low:g} or more" if spec.high is None else f"{spec.low:g} to {spec.high:g}"


if __name__ == "__main__":
    print(page(), end="")
