import json
import runpy
from dataclasses import replace
from pathlib import Path

import pytest

from prbi_ros import PrbiError
from prbi_ros.attacks.config import ATTACKS
from prbi_ros.cli.main import main
from prbi_ros.evaluation.config import RunConfig
from prbi_ros.sources.builtin.source import SCENES
from prbi_ros.studies import runner, versions
from prbi_ros.studies.suite import parts
from prbi_ros.studies.suite.record import read_findings
from prbi_ros.studies.suite.run import Suite

ROOT = Path(__file__).parents[3]
EGO_ALONE = """
from prbi_ros.defense.base import Defense, Mode, Outcome

class EgoAlone(Defense):
    def step(self, frame):
        group = frozenset([frame.ego_id])
        return Outcome(frame.detect([group])[0], Mode.UNCHECKED, group)

    def reset(self):
        pass
"""


@pytest.fixture
def stress(tmp_path, capsys, monkeypatch):
    """Runs a tiny suite. Under the oracle, every attack is a flood."""
    tiny = replace(parts.QUICK, attacked_frames=2, quiet_frames=3, fault_frames=1)
    monkeypatch.setattr(parts, "QUICK", tiny)
    monkeypatch.setattr(parts, "FLEETS", ((5, 2),))

    def run(flags, model="labels"):
        command = ["stress", "--quick", "--json", "--seed", "102", "--set", "attack.start=2"]
        assert main([*command, "--model", model, "--out", str(tmp_path), *flags.split()]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def rows(output, section):
    table = next(table for table in output["tables"] if table["section"] == section)
    return {row[0]: dict(zip(table["header"], row, strict=True)) for row in table["rows"]}


def test_the_suite_has_every_attack_fleet_fault_fusion_and_scene_on_unseen_seeds():
    runs = Suite(RunConfig(), parts.FULL).runs
    configs = [run.config for run in runs]
    worst = [run.config for run in runs if any(case.part == "worst" for case in run.cases)]
    assert {(c.attack.name, c.attack.ego) for c in worst} == {
        (attack, ego) for attack in ATTACKS if attack != "none" for ego in ("honest", "lying")
    }
    assert {run.open().name.split()[1].rstrip(",") for run in runs} == set(SCENES)
    assert {c.source.vehicles or 5 for c in configs} >= {2, 3, 5, 20}
    assert all(any(c.faults.flat()[key] for c in configs) for key in RunConfig().faults.flat())
    assert (
        len({(c.model.fusion, c.attack.attackers) for c in configs if c.attack.name != "none"}) > 20
    )
    assert max(c.seed for c in configs) < 100


def test_endurance_is_twenty_thousand_frames_of_one_defense_and_fills_no_disk():
    runs = Suite(RunConfig(), parts.FULL, ["endurance"]).runs
    assert sum(run.config.source.frames for run in runs) == 20_000
    assert {(*run.defenses, run.cached) for run in runs} == {("prbi", False)}


def test_results_tables_and_plot_are_written_and_a_second_run_resumes(
    stress, tmp_path, monkeypatch
):
    flags = "--part worst --part budgets --part identification --defense pasac --defense none"
    first = stress(flags)
    honest, lying = rows(first, "Worst case").values()
    assert honest["`none`"] == honest["Undefended"]
    assert float(honest["`pasac`"]) > float(lying["`pasac`"]) + 20
    assert any("the same AP" in warning for warning in first["warnings"])
    assert "Parts not run: traffic, faults" in (tmp_path / "stress.md").read_text()
    assert (tmp_path / "budgets.png").read_bytes().startswith(b"\x89PNG")
    results = tmp_path / "stress.json"
    assert read_findings(results).as_json() == results.read_text()

    monkeypatch.setattr(runner, "measure", None)
    assert stress(flags) == first


def test_a_users_defense_has_the_bounds_tracker_and_alone_runs_again_when_edited(
    stress, tmp_path, monkeypatch
):
    plug_in, asked, measure = tmp_path / "mine.py", [], runner.measure
    monkeypatch.setattr(runner, "measure", lambda *task: asked.append(task[1]) or measure(*task))
    name = f"{plug_in}:EgoAlone"
    for text, run_anew in (
        (EGO_ALONE, [[name, "none"]]),
        (EGO_ALONE + "# a comment\n", []),
        (EGO_ALONE.replace("Mode.UNCHECKED", "Mode.VERIFIED"), [[name]]),
    ):
        plug_in.write_text(text)
        versions._defense_code.cache_clear()
        asked.clear()
        output = stress(f"--part traffic --defense {name} --defense none")
        assert asked == run_anew * len(SCENES)
    for row in rows(output, "No attack").values():
        assert (row[f"`{name}`"], row["`none`"]) == (row["Ego alone"], row["All vehicles"])


def test_faults_reach_the_network_and_the_ego_alone_is_untouched(stress):
    output = stress("--part faults --defense none", model="")
    faults = rows(output, "Honest faults")
    ap50 = {fault: float(row["Undefended"].split()[0]) for fault, row in faults.items()}
    assert ap50["pose error 1"] < ap50["none"] - 10
    assert len({row["Ego alone"] for row in faults.values()}) == 1


@pytest.mark.parametrize(
    "flags", ["--traces nowhere", "--recording nowhere", "--defense nowhere", "--defense nowhere:f"]
)
def test_a_missing_input_is_named_before_anything_runs(tmp_path, capsys, flags):
    assert main(["stress", *flags.split(), "--out", str(tmp_path / "out")]) == 2
    assert "nowhere" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_docs_hold_the_figures_of_the_kept_results_file():
    script = runpy.run_path(str(ROOT / "scripts/results.py"))
    found = read_findings(script["KEPT"])
    assert found.suite_version == parts.SUITE_VERSION
    for path, text in script["pages"](found).items():
        assert path.read_text() == text, "run scripts/results.py"


@pytest.mark.parametrize(
    ("text", "cause"),
    [('{"format": "prbi-stress", "format_version": 2}', "version 2"), ("[1", "not a results file")],
)
def test_a_newer_or_damaged_results_file_is_refused(tmp_path, text, cause):
    (tmp_path / "stress.json").write_text(text)
    with pytest.raises(PrbiError, match=cause):
        read_findings(tmp_path / "stress.json")
