import json
from dataclasses import replace

import pytest

from prbi_ros.cli.main import main
from prbi_ros.evaluation.config import RunConfig
from prbi_ros.studies.suite import trials
from prbi_ros.studies.suite.trials import FULL, Trials


def test_the_full_size_runs_each_fusion_flood_and_number_of_attackers_on_unseen_seeds():
    plan = Trials(RunConfig(), FULL, [], [])
    needs = list(plan._needs())
    floods = {(t.fusion, t.attack, t.attackers) for t, _ in needs if t in plan.floods}
    assert len(floods) == 5 * 3 * 4
    assert {seed for _, seed in needs} == set(range(10))


def test_tables_and_plot_are_written_and_a_second_run_resumes(tmp_path, capsys, monkeypatch):
    """The oracle stands in for the network, so every attack is a flood."""
    monkeypatch.setattr(trials, "QUICK", replace(trials.QUICK, attacked_frames=3, quiet_frames=3))
    monkeypatch.setattr(trials, "FLEETS", ((5, 2),))
    command = ["stress", "--quick", "--model", "labels", "--fusion", "mean", "--json"]
    command += ["--set", "attack.start=2", "--seed", "102", "--out", str(tmp_path)]
    assert main(command) == 0
    first = json.loads(capsys.readouterr().out)
    budgets = next(table for table in first["tables"] if table["section"] == "Budgets")
    row = dict(zip(budgets["header"], budgets["rows"][0], strict=True))
    assert float(row["Undefended"]) < 50 < float(row["`prbi`"])
    assert row["Honest convicted"] == "0 of 1"
    assert "## Budgets" in (tmp_path / "stress.md").read_text()
    assert (tmp_path / "budgets.png").read_bytes().startswith(b"\x89PNG")

    monkeypatch.setattr("prbi_ros.studies.runner.measure", None)
    assert main(command) == 0
    assert json.loads(capsys.readouterr().out) == first


@pytest.mark.parametrize("flag", ["--traces", "--recording"])
def test_a_missing_input_is_named_before_anything_runs(tmp_path, capsys, flag):
    assert main(["stress", flag, str(tmp_path / "nowhere"), "--out", str(tmp_path / "out")]) == 2
    assert "nowhere" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
