import json

import pytest
from PIL import Image

from prbi_ros.cli.main import COMMANDS, main
from prbi_ros.defense.config import DEFENSES
from prbi_ros.studies.bench.run import format_benchmark
from prbi_ros.studies.bench.stages import STAGES

QUICK = ["evaluate", "--model", "omniscient", "--frames", "10"]


def result(capsys, *arguments):
    assert main([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: prbi {command}" in capsys.readouterr().out


def test_a_run_writes_its_result_its_pictures_and_the_settings_that_repeat_it(tmp_path, capsys):
    summary = result(capsys, *QUICK, "--seed", 3, "--set", "model.range_m=20", "--out", tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text()) == summary
    with Image.open(tmp_path / "animation.gif") as animation:
        assert animation.n_frames == summary["frames"] == 10
    assert result(capsys, "evaluate", "--config", tmp_path / "config.yaml") == summary
    assert result(capsys, "evaluate", "--config", tmp_path / "config.yaml", "--seed", 4) != summary


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--frames", "-1"], "--frames: must be at least 0"),
        (["--schedule", "every:0"], "--schedule: must be always"),
        (["--set", "seed"], "expected KEY=VALUE"),
        (["--set", "sead=1"], "did you mean seed?"),
        (["--config", "missing.yaml"], "cannot read missing.yaml"),
        (["--source", "missing"], "'missing' is neither"),
        (["--source", "~no such user/data"], "is neither"),
        (["--out", __file__], "cannot make the folder"),
    ],
)
def test_bad_input_ends_with_one_line_that_names_the_cause(arguments, message, capsys):
    assert main([*QUICK, *arguments]) == 2
    output = capsys.readouterr()
    assert (output.out, output.err.count("\n")) == ("", 1)
    assert message in output.err


def test_the_benchmark_covers_every_stage_and_defense_and_counts_decodes(capsys):
    flags = "--frames 4 --attack-start 2 --set attack.iterations=3 --repeats 1 --fleets 2 6"
    bench = result(capsys, "bench", *flags.split())
    assert all(bench["stage_ms"][stage] > 0 for stage in STAGES)
    assert all(bench["frame_ms"][run][d] > 0 for run in ("benign", "attacked") for d in DEFENSES)
    assert bench["decodes"]["attacked"]["none"] == 1
    assert bench["decodes"]["attacked"]["pasac"] > bench["decodes"]["benign"]["pasac"]
    assert bench["match_50_ms"]["same_result"]
    assert bench["fleets"]["6"]["allocated_mb"] > bench["fleets"]["2"]["allocated_mb"]
    assert "6 vehicles" in format_benchmark(bench)


def test_an_empty_out_is_not_taken_for_the_current_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="2"):
        main([*QUICK, "--out", ""])
    assert "--out: expected a path" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_a_tilde_that_the_shell_left_is_the_home_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    result(capsys, *QUICK, "--frames", 1, "--out=~/run")
    assert (tmp_path / "home/run/summary.json").is_file()
