"""Puts the sections together, and writes the report's files."""

from __future__ import annotations

from pathlib import Path

from prbi_ros import __version__
from prbi_ros.evaluation.config import RunConfig
from prbi_ros.files import write_atomically
from prbi_ros.studies.document import Report, Section, Table, as_html, as_markdown
from prbi_ros.studies.paper import detection, identification
from prbi_ros.studies.paper.study import Study
from prbi_ros.studies.results import Results

REPORT_FILE, TABLES_FILE = "report.html", "tables.md"


def write_report(study: Study, results: Results, out: Path) -> Report:
    """Write the page, its tables as Markdown, and each figure as a file of its own."""
    report = Report(
        "The PRBI paper's experiments, repeated",
        f"Written by `prbi reproduce` of prbi_ros {__version__}, on {len(study.sources)} scenes of "
        f"up to {study.scale.frames} frames. The paper's numbers stand in "
        "[square brackets]. They come from V2X-Sim and coperception's networks, so on other data "
        "or another model only the patterns compare. `prbi-paper` is the algorithm as published, "
        "and `prbi` is our default. AP is the mean over scenes, from the attack's start. Every "
        "row, bounds and baselines too, is scored behind the same tracker; the paper has none.",
        [section(study, results) for section in _SECTIONS],
    )
    for section in report.sections:
        for figure in section.figures:
            write_atomically(out / "figures" / f"{figure.name}.png", figure.png)
    write_atomically(out / TABLES_FILE, as_markdown(report))
    write_atomically(out / REPORT_FILE, as_html(report))
    return report


def _scenes(study: Study, results: Results) -> Section:
    rows = []
    for source, entry in zip(study.sources, results.entries("prbi", study.case()), strict=True):
        ego = entry["vehicles"][0]
        attackers = ", ".join(v + " (ego)" * (v == ego) for v in entry["attackers"])
        rows.append([source.name, str(entry["frames"]), str(len(entry["vehicles"])), attackers])
    defaults = RunConfig().flat()
    changed = [f"`{key}={v}`" for key, v in study.base.flat().items() if v != defaults[key]]
    return Section(
        "What was run",
        f"Attacks start at frame {study.base.attack.start} and take {study.base.attack.iterations} "
        f"steps a frame. Settings that differ from the defaults: {', '.join(changed) or 'none'}.",
        [Table("Scenes", ["Scene", "Frames", "Vehicles", "Attackers"], rows)],
    )


_SECTIONS = (
    _scenes,
    detection.similarity,
    identification.all_benign,
    identification.verifications,
    detection.precision,
    detection.budgets,
    detection.intermittent,
    detection.thresholds,
    identification.sweeps,
    identification.rounding,
    identification.fleets,
    identification.trends,
    detection.examples,
)
