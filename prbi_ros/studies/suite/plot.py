"""Defended AP against the attack's budget, and under the evasive attacks."""

from __future__ import annotations

import io

import numpy as np
from matplotlib.figure import Figure

from prbi_ros.studies.results import Results, ap_percent
from prbi_ros.studies.suite.trials import BUDGETS, DEFENSES, Trial, Trials

_COLOURS = dict(zip(DEFENSES, ("#1f6fb2", "#d9541e", "#2a9d5c", "#8a5fb0"), strict=True))
_BOUNDS = {"honest_only": ("honest vehicles only", "--"), "attacked": ("undefended", ":")}
_BAR = 0.2


def plot_defenses(trials: Trials, results: Results) -> bytes:
    """Return the plot as a PNG file."""

    def ap(name: str, cases: list[Trial], view: str = "defended") -> np.ndarray:
        return np.array([ap_percent(results.entries(name, c), "ap50", view) for c in cases], float)

    figure = Figure(figsize=(11, 4), layout="constrained")
    curves, bars = figure.subplots(1, 2, sharey=True, gridspec_kw={"width_ratios": [2, 3]})
    places = np.arange(len(trials.evasions))
    for i, (name, colour) in enumerate(_COLOURS.items()):
        curves.plot(BUDGETS, ap(name, trials.budgets), "o-", color=colour, label=name, zorder=9 - i)
        bars.bar(places + (i - 1.5) * _BAR, ap(name, trials.evasions), _BAR, color=colour)
    for view, (label, style) in _BOUNDS.items():
        curves.plot(BUDGETS, ap("prbi", trials.budgets, view), style, color="black", label=label)
        levels = ap("prbi", trials.evasions, view)
        bars.hlines(levels, places - 2 * _BAR, places + 2 * _BAR, "black", style)
    curves.set(xscale="log", xlabel="budget of PGD, in feature RMS", ylabel="AP@0.5, %")
    curves.set_ylim(-2, 100)
    curves.set_xticks(BUDGETS, [f"{budget:g}" for budget in BUDGETS])
    curves.minorticks_off()
    names = [t.attack if t.schedule == "always" else t.schedule for t in trials.evasions]
    bars.set_xticks(places, names)
    bars.set_xlabel("schedule of PGD, or other attack")
    for axes in (curves, bars):
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=6, frameon=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()
