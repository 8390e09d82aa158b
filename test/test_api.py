import ast
import re
from pathlib import Path

import numpy as np
import pytest

import prbi_ros

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/api.md").read_text()
RELEASED = {
    *("evaluate", "open_source", "Source", "SourceFrame", "Sweep"),
    *("RunConfig", "SourceConfig", "ModelConfig", "AttackConfig", "DefenseConfig"),
    *("load_model", "FeatureScene"),
    *("make_defense", "Defense", "Frame", "Vehicle", "Outcome", "Mode", "Trust", "Verdict"),
    *("PerceptionModel", "FeatureSpec", "FeatureMap", "View", "Aligned", "Decoded"),
    *("Boxes", "Grid", "Coverage", "jaccard", "transform_points", "PrbiError"),
    *("Offset", "Status", "Support", "Tracker"),
}
"""A name may be added here, but never taken away."""
MEMBERS = re.findall(r"^\| `([A-Z]\w+)` \| (.*) \|$", PAGE, re.MULTILINE)


def samples():
    """Yield the Python that users are given to copy."""
    for path in sorted((ROOT / "examples").glob("*.py")):
        yield path.read_text()
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]:
        yield from re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)


def test_the_package_and_its_page_list_exactly_the_released_names():
    listed = re.findall(r"`(\w+)`", PAGE[PAGE.index("| For |") :].partition("\n\n")[0])
    assert set(prbi_ros.__all__) == set(listed) - {"ValueError"} == RELEASED


@pytest.mark.parametrize(("name", "text"), MEMBERS, ids=[name for name, _ in MEMBERS])
def test_every_listed_member_exists(name, text):
    kind = getattr(prbi_ros, name)
    members = set(re.findall(r"`([a-zA-Z_]+)[`(]", text)) - RELEASED - {"len"}
    assert members
    assert members <= {*dir(kind), *getattr(kind, "__annotations__", ())}


def test_the_examples_and_the_docs_import_only_public_names():
    imported = set()
    for node in (node for sample in samples() for node in ast.walk(ast.parse(sample))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            imported.update(start + alias.name for alias in node.names)
    messages = ("prbi_ros.msg.", "prbi_ros.srv.")
    ours = {n for n in imported if n.startswith("prbi_ros.") and not n.startswith(messages)}
    assert {"prbi_ros.PerceptionModel", "prbi_ros.Defense"} <= ours
    assert ours <= {f"prbi_ros.{name}" for name in RELEASED}


def test_the_pages_defense_excludes_a_peer_that_differs_from_the_ego():
    (sample,) = (sample for sample in samples() if "class AgreeWithEgo" in sample)
    exec(sample, names := {})
    car, ghost = (prbi_ros.Boxes.of([x, 0, 0.8, 4.5, 1.9, 1.6, 0]) for x in (10, 20))
    coverage = prbi_ros.Coverage(prbi_ros.Grid(0, 0, 0, 64, 1), np.ones((1, 1), bool))
    vehicles = dict.fromkeys(("ego", "peer", "liar"), prbi_ros.Vehicle(np.eye(4), coverage))

    def detect(groups):
        return [ghost if "liar" in group else car for group in groups]

    frame = prbi_ros.Frame(1.0, "ego", np.eye(4), 32.0, vehicles, detect)
    outcome = names["AgreeWithEgo"]().run(frame)
    assert (outcome.boxes, outcome.fused, outcome.excluded) == (car, {"ego", "peer"}, {"liar"})
