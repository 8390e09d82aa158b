"""The report's plots."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from prbi_ros.studies.measure import Entry

_BLUE, _ORANGE, _GREEN, _GREY = "#1f6fb2", "#d9541e", "#2a9d5c", "#59636f"


@dataclass(frozen=True)
class Curve:
    """The estimate m over the attacked frames."""

    title: str
    estimates: Sequence[Sequence[float]]
    """One series for each draw of the attackers."""
    attackers: int
    limit: float | None = None


def histograms(similarities: Mapping[str, Sequence[float]], benign: int, threshold: float) -> bytes:
    """Plot one distribution a panel. The first `benign` are without an attack."""
    canvas, panels = _panels(len(similarities), columns=4, sharex=True)
    for i, (panel, (title, values)) in enumerate(zip(panels, similarities.items(), strict=True)):
        shares = np.full(len(values), 100 / max(len(values), 1))
        colour = _BLUE if i < benign else _ORANGE
        panel.hist(values, np.linspace(0, 1, 21), weights=shares, color=colour, rwidth=0.9)
        panel.axvline(threshold, color=_GREY, linestyle="--")
        panel.set_title(title)
    key = _key(f"threshold {threshold:g}", _GREY, "--")
    return _png(canvas, "Jaccard similarity to the clean frame before", "% of frames", [key])


def estimate_curves(curves: Sequence[Curve], columns: int) -> bytes:
    """Plot m against the true number of attackers, and against its limit in theory."""
    canvas, panels = _panels(len(curves), columns)
    keys = [_key("m", _BLUE), _key("attackers k", _GREEN, "--")]
    for panel, curve in zip(panels, curves, strict=True):
        panel.axhline(curve.attackers, color=_GREEN, linestyle="--")
        if curve.limit is not None:
            panel.axhline(curve.limit, color=_ORANGE, linestyle=":", linewidth=2)
            keys[2:] = [_key("limit by Theorem 2", _ORANGE, ":")]
        for series in curve.estimates:
            panel.plot(range(1, len(series) + 1), series, color=_BLUE, linewidth=1.2)
        panel.set(title=curve.title, xscale="log")
    return _png(canvas, "attacked frames", "estimated attackers m", keys)


def trends(entries: Mapping[str, Entry], columns: int) -> bytes:
    """Plot each vehicle's probability of being an attacker, one run a panel."""
    canvas, panels = _panels(len(entries), columns, sharex=True, sharey=True)
    for panel, (title, entry) in zip(panels, entries.items(), strict=True):
        for vehicle, trend in entry["trend"].items():
            # A thin line on a broad one, so that a convicted honest vehicle stays visible.
            attacks = vehicle in entry["attackers"]
            style = {"linewidth": 5, "alpha": 0.5, "zorder": 1} if attacks else {"marker": "."}
            panel.plot(np.array(trend, float), color=_ORANGE if attacks else _BLUE, **style)
        panel.set(title=title, ylim=(-0.05, 1.05))
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    keys = [_key("attacker", _ORANGE), _key("honest vehicle", _BLUE)]
    return _png(canvas, "attacked frames", "probability of attacking", keys)


def _panels(count: int, columns: int, **sharing: Any) -> tuple[Canvas, list[Any]]:
    rows = -(-count // columns)
    canvas = Canvas(figsize=(11, 0.8 + 2.3 * rows), layout="constrained")
    panels = list(canvas.subplots(rows, columns, squeeze=False, **sharing).flat)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    for spare in panels[count:]:
        spare.remove()
    return canvas, panels[:count]


def _key(label: str, colour: str, style: Any = "-") -> Line2D:
    return Line2D([], [], color=colour, linestyle=style, label=label)


def _png(canvas: Canvas, x_label: str, y_label: str, keys: Sequence[Line2D]) -> bytes:
    canvas.supxlabel(x_label, fontsize="medium")
    canvas.supylabel(y_label, fontsize="medium")
    canvas.legend(handles=keys, loc="outside upper right", ncols=len(keys), frameon=False)
    stream = io.BytesIO()
    canvas.savefig(stream, format="png", dpi=130)
    return stream.getvalue()
