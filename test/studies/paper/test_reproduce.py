import json
import re
import shutil
from dataclasses import replace

import pytest

from prbi_ros.cli.main import main
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.errors import PrbiError
from prbi_ros.evaluation.config import RunConfig
from prbi_ros.evaluation.run import evaluate
from prbi_ros.perception.shipped import SHIPPED
from prbi_ros.perception.storage import load_weights, save_weights
from prbi_ros.sources.builtin.source import BuiltinSource
from prbi_ros.sources.v2x_sim.export import export_scene
from prbi_ros.studies import runner, store, versions
from prbi_ros.studies.document import Report, Section, Table, as_html, as_markdown
from prbi_ros.studies.measure import OBSERVATIONS, measure
from prbi_ros.studies.paper import ideal, paper
from prbi_ros.studies.paper import study as studies
from prbi_ros.studies.paper.study import FULL, Scale, Study
from prbi_ros.studies.results import Identification

TINY = Scale(scenes=1, frames=7, search_frames=7, short_frames=6, ideal_frames=20)


def first_runs(settings, count=1):
    return Study(RunConfig(seed=100).updated(settings), TINY, ["mean"]).runs()[:count]


@pytest.fixture
def measured(monkeypatch):
    """The entries that each call of `measure` was asked for."""
    calls = []

    def spy(run, names, *rest):
        calls.append(set(names))
        return measure(run, names, *rest)

    monkeypatch.setattr(runner, "measure", spy)
    return calls


def test_a_recording_gives_every_table_and_figure_with_the_papers_numbers(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(studies, "QUICK", TINY)
    monkeypatch.setattr(paper, "FLEETS", {(15, 7): "about 100"})
    monkeypatch.setattr(paper, "SWEEPS", dict(list(paper.SWEEPS.items())[-2:]))
    export_scene(BuiltinSource(100, frames=7, vehicles=3), tmp_path / "data")
    flags = f"--quick --json --model labels --fusion max --seed 100 --source {tmp_path}/data"
    assert main(["reproduce", *flags.split(), "--out", str(tmp_path)]) == 0

    tables = {t["caption"]: t["rows"] for t in json.loads(capsys.readouterr().out)["tables"]}
    settings = {"source.path": f"{tmp_path}/data", "model.path": "labels"}
    ap50 = evaluate(RunConfig(seed=100).updated(settings))["ap50"]
    rows = dict(tables["AP@0.5"])
    assert rows["PGD, undefended"] == f"{100 * ap50['attacked_tracked']:.1f} [27.2]"
    assert rows["Honest vehicles only"] == f"{100 * ap50['honest_tracked']:.1f}"
    assert rows["PGD, `prbi`"] == f"{100 * ap50['defended_tracked']:.1f}"
    # Three vehicles leave no room for four attackers.
    assert tables["Probability that a random group holds no attacker"][2][4] == "n/a [0.045]"
    sweep = [row for row in tables["Detector, under PGD"] if row[0].startswith("1, ")][:-1]
    digest = re.findall(r"^\| 1, all 2 settings .*", (tmp_path / "tables.md").read_text(), re.M)
    assert len(sweep) == 2 and "[2.33 to 2.35]" in digest[1]
    page = (tmp_path / "report.html").read_text()
    assert page.count("<table>") == len(
        re.findall(r"^\| ---", (tmp_path / "tables.md").read_text(), re.M)
    )
    assert page.count('src="data:image/png') == len(list(tmp_path.glob("figures/*.png"))) == 7


def test_an_interrupted_report_keeps_its_finished_runs(tmp_path, monkeypatch, measured):
    runs, spy = first_runs({"model.path": "labels"}, 2), runner.measure

    def interrupted(*task):
        if measured:
            raise KeyboardInterrupt
        return spy(*task)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(runner, "measure", interrupted)
        runner.run_study(runs, tmp_path)
    resumed = runner.run_study(runs, tmp_path)
    assert len(measured) == 2
    in_parallel = runner.run_study(runs, tmp_path / "fresh", jobs=2)
    for case in (run.cases[0] for run in runs):
        (one,), (other,) = (results.entries("prbi", case) for results in (resumed, in_parallel))
        assert one | {"cpu_s": 0} == other | {"cpu_s": 0}


def test_a_worker_that_dies_ends_the_report_with_advice(tmp_path):
    plug_in = tmp_path / "dying.py"
    plug_in.write_text(
        "import multiprocessing, os, prbi_ros\n"
        "def make(config):\n"
        "    return os._exit(9) if multiprocessing.parent_process() else prbi_ros.load_model()\n"
    )
    with pytest.raises(PrbiError, match="a worker process died"):
        runner.run_study(first_runs({"model.path": f"{plug_in}:make"}), tmp_path, jobs=2)


def test_results_of_another_format_version_are_neither_read_nor_replaced(
    tmp_path, measured, monkeypatch
):
    runs = first_runs({"model.path": "labels"})
    with monkeypatch.context() as patch:
        patch.setattr(store, "_FORMAT_VERSION", 99)
        runner.run_study(runs, tmp_path)
    (newer,) = tmp_path.glob("results/*.json")
    before = newer.read_bytes()
    runner.run_study(runs, tmp_path)
    assert (len(measured), newer.read_bytes()) == (2, before)


def test_only_a_changed_defense_or_a_damaged_result_is_run_again(tmp_path, measured):
    runner.run_study(first_runs({"model.path": "labels"}), tmp_path)
    changed = first_runs({"model.path": "labels", "defense.pasac.threshold": 0.01})
    runner.run_study(changed, tmp_path)
    assert measured[1:] == [{"pasac"}]
    (stored,) = tmp_path.glob("results/*.json")
    stored.write_bytes(stored.read_bytes()[:100])
    runner.run_study(changed, tmp_path)
    assert measured[2] == measured[0] > {"prbi", OBSERVATIONS}


def test_new_weights_outdate_results(tmp_path, measured):
    weights = shutil.copy(SHIPPED / "mean.safetensors", tmp_path / "mean.safetensors")
    settings = {"model.path": str(tmp_path / "{fusion}.safetensors"), "source.vehicles": 2}
    runs = first_runs(settings | {"source.frames": 6, "attack.iterations": 1})
    for _ in range(2):
        runner.run_study(runs, tmp_path)
    assert len(measured) == 1
    network = load_weights(weights)
    next(network.decoder.parameters()).data *= 1.01
    save_weights(network, weights, {})
    runner.run_study(runs, tmp_path)
    assert len(measured) == 2


def test_a_changed_simulator_tracker_or_recording_outdates_every_result(tmp_path, monkeypatch):
    recording, package = tmp_path / "data", tmp_path / "prbi_ros"
    export_scene(BuiltinSource(100, frames=1, vehicles=1), recording)
    shutil.copytree(versions._PACKAGE, package, ignore=shutil.ignore_patterns("weights", "*.pyc"))
    monkeypatch.setattr(versions, "_PACKAGE", package)
    monkeypatch.setattr(versions, "_own", versions._own.__wrapped__)

    def outdates(file, source):
        def version():
            return versions.code_version(source), versions.data_version.__wrapped__(source)

        before = version()
        file.write_text(file.read_text() + "\nchanged = 1\n")
        return version() != before

    assert outdates(package / "sources/builtin/lidar.py", "builtin")
    assert outdates(package / "tracking/tracker.py", "builtin")
    assert outdates(next(recording.rglob("*.json")), str(recording))
    assert not outdates(package / "defense/robosac.py", "builtin")


def test_a_missing_model_stops_the_report_before_any_run(tmp_path, measured):
    shutil.copy(SHIPPED / "mean.safetensors", tmp_path)
    study = Study(RunConfig().updated({"model.path": str(tmp_path)}), TINY, ["mean", "sum"])
    with pytest.raises(PrbiError, match=r"sum\.safetensors"):
        runner.run_study(study.runs(), tmp_path)
    assert not measured


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"source.vehicles": 1}, "one vehicle"), ({"source.frames": 5}, "start at frame 5")],
)
def test_a_scene_that_cannot_be_attacked_is_refused(settings, cause):
    with pytest.raises(PrbiError, match=cause):
        Study(RunConfig().updated(settings), TINY)


def test_the_full_study_runs_each_attack_once_on_five_scenes():
    study = Study(RunConfig(), FULL)
    runs = study.runs()
    assert len({run.config for run in runs}) == len(runs)
    for fusion in paper.FUSIONS:
        for attack in paper.ATTACKS:
            found = [run.config for run in runs if study.case(fusion, attack) in run.cases]
            assert [(c.seed, c.source.frames) for c in found] == [(s, 100) for s in range(5)]


def test_the_baselines_get_five_peers_and_an_honest_ego(tmp_path):
    study = Study(RunConfig(seed=100).updated({"model.path": "labels"}), replace(TINY, scenes=3))
    for run in (run for run in study.runs() if study.counted(4, honest_ego=True) in run.cases):
        entry = measure(run, ["pasac"], tmp_path)["pasac"]
        assert len(entry["vehicles"]) == 6
        assert entry["vehicles"][0] not in entry["attackers"]


def test_the_perfect_verifier_gives_the_papers_worst_frames():
    config = DefenseConfig(name="prbi-paper")
    found = [Identification.of(ideal.every_placement(config, 5, k)) for k in paper.ATTACKERS]
    assert [f.most for f in found] == [2, 4, 6, 8]
    assert {f.identified_percent for f in found} == {100}


def test_rates_pool_vehicles_and_leave_out_runs_without_a_verdict():
    run = {"vehicles": list("abc"), "attackers": ["a"]}
    found = Identification.of(
        [
            run | {"excluded": ["a", "b"], "counts": [4, 2], "frames_to_verdict": 3},
            run | {"excluded": [], "counts": [], "frames_to_verdict": None},
        ]
    )
    assert found == Identification(2, 4, 4, 3, 3, 50, 25)


def test_names_from_a_recording_are_escaped():
    report = Report("", "", [Section("", "", [Table("", ["<b>"], [["a|b"]])])])
    assert "&lt;b&gt;" in as_html(report)
    assert r"| a\|b |" in as_markdown(report)
