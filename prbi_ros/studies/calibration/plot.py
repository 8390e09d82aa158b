"""The similarity of each frame of a log, over time and as a histogram."""

from __future__ import annotations

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from prbi_ros.studies.calibration.replay import Replay


def plot_similarity(
    title: str, numbers: Sequence[int], result: Replay, suggested: float | None
) -> bytes:
    """Return the plot as a PNG file."""
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    course, spread = figure.subplots(1, 2, sharey=True, gridspec_kw={"width_ratios": [4, 1]})
    scores, alarms = np.array(result.similarities), np.array(result.alarms)
    course.plot(numbers, scores, linewidth=0.8, label="similarity")
    course.plot(np.array(numbers)[alarms], scores[alarms], "x", color="tab:red", label="alarm")
    spread.hist(scores[~np.isnan(scores)], bins=40, range=(0, 1), orientation="horizontal")
    for axes in (course, spread):
        axes.axhline(result.threshold, color="tab:red", label="threshold")
        if suggested is not None:
            axes.axhline(suggested, color="tab:green", linestyle="--", label="suggested")
    course.set(xlabel="frame", ylabel="similarity", ylim=(-0.02, 1.02))
    course.set_title(title.replace("$", r"\$"))
    course.legend(loc="lower left")
    spread.set(xlabel="frames")
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()
