"""What a replay prints when it has ended."""

from __future__ import annotations

import json
from pathlib import Path

from prbi_ros.drawing.animation import ANIMATION_FILE
from prbi_ros.evaluation.text import format_summary
from prbi_ros.graph.description import Graph


def results_text(graph: Graph, as_json: bool) -> str:
    """Return the table and where the files are, or the summary as one JSON object."""
    summary, config = graph.summary(), graph.config
    if as_json:
        return json.dumps(summary)
    lines = [config.plan.title, format_summary(summary), ""]
    lines.append(f"Animation: {Path(config.out) / ANIMATION_FILE}")
    if config.record:
        lines.append(f"Bag: {config.record}")
    return "\n".join(lines)
