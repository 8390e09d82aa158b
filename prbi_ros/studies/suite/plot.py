"""Defended AP against the attack's budget, and under each attack."""

from __future__ import annotations

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from prbi_ros.geometry.poses import Array
from prbi_ros.studies.results import Number, mean
from prbi_ros.studies.suite.figures import ap50, pooled, undefended
from prbi_ros.studies.suite.parts import BUDGETS, HEADLINE
from prbi_ros.studies.suite.record import Findings


def plot_defenses(found: Findings) -> bytes | None:
    """Return the plot as a PNG file, or None unless `budgets` and `worst` were both run."""
    budgets = pooled(found.of("budgets"), lambda run: run.row)
    honest_ego = [run for run in found.of("worst") if run.group == HEADLINE["honest"]]
    attacks = pooled(honest_ego, lambda run: run.row)
    if not budgets or not attacks:
        return None
    figure = Figure(figsize=(12, 4), layout="constrained")
    curves, bars = figure.subplots(1, 2, sharey=True, gridspec_kw={"width_ratios": [1, 2]})
    places, width = np.arange(len(attacks)), 0.8 / len(found.defenses)
    for i, name in enumerate(found.defenses):
        line, heights = ([ap50(runs, name) for runs in p.values()] for p in (budgets, attacks))
        curves.plot(BUDGETS, _percent(line), "o-", color=f"C{i}", label=name, zorder=9 - i)
        bars.bar(places - 0.4 + (i + 0.5) * width, _percent(heights), width, color=f"C{i}")
    for label, style, bound in (
        ("honest vehicles only", "--", lambda run: run.honest_ap50),
        ("undefended", ":", undefended),
    ):
        line, heights = (
            [mean(map(bound, runs)) for runs in p.values()] for p in (budgets, attacks)
        )
        curves.plot(BUDGETS, _percent(line), style, color="black", label=label)
        bars.hlines(_percent(heights), places - 0.45, places + 0.45, "black", style)
    curves.set(xscale="log", xlabel="budget of PGD, in feature RMS", ylabel="AP@0.5, %")
    curves.set_ylim(-2, 102)
    curves.set_xticks(BUDGETS, [f"{budget:g}" for budget in BUDGETS])
    curves.minorticks_off()
    bars.set_xticks(places, list(attacks), fontsize="small", rotation=20)
    bars.set(xlabel=f"attack by {HEADLINE['honest']}", xlim=(-0.6, len(attacks) - 0.4))
    for axes in (curves, bars):
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=7, frameon=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()


def _percent(values: Sequence[Number]) -> Array:
    return 100 * np.array(values, float)
