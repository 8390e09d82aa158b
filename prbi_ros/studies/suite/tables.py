"""The tables of `prbi stress`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from prbi_ros.defense.config import DefenseConfig
from prbi_ros.studies.calibration.replay import FLOOD_BOXES, LOSS_BOXES, replay
from prbi_ros.studies.calibration.trace import LoggedFrame
from prbi_ros.studies.document import Section, Table, number
from prbi_ros.studies.measure import Entry
from prbi_ros.studies.results import Results, ap_percent, mean
from prbi_ros.studies.suite.trials import (
    ATTACKERS,
    DEADLINE_FRAMES,
    DEFENSES,
    FLOODS,
    Trial,
    Trials,
)

_OURS = DEFENSES[:2]
_AP_HEADER = ["Clean", "Undefended", "Honest only", *(f"`{name}`" for name in DEFENSES)]
_VERDICT_HEADER = ["Of honest only, worst run, %", "Named", "Honest convicted"]


def traces(sets: dict[str, list[list[LoggedFrame]]], config: DefenseConfig) -> Section:
    """False alarms on detectors' logs, and alarms on the same frames when tampered with."""
    rows = []
    for title, logs in sets.items():
        for name in _OURS:
            replays = [replay(log, replace(config, name=name)) for log in logs]
            shares = (
                _percent([alarm for result in replays for alarm in getattr(result, kind)], 2)
                for kind in ("alarms", "floods", "losses")
            )
            rows.append([f"{title}, `{name}`", str(sum(map(len, logs))), *shares])
    header = ["Logs", "Frames", "As logged", f"{FLOOD_BOXES} false boxes added"]
    table = Table("Frames with an alarm, %", [*header, f"All of {LOSS_BOXES}+ boxes lost"], rows)
    return Section("Detector logs", "No log holds an attack.", [table])


def quiet(trials: Trials, results: Results) -> Section:
    """What each defense costs when nobody attacks."""
    rows = []
    for trial in trials.quiet:
        for name in DEFENSES:
            entries = results.entries(name, trial)
            rows.append(
                [
                    f"{Path(trial.source).name}{f' ({trial.oracle})' if trial.oracle else ''}, "
                    f"`{name}`",
                    *(number(ap_percent(entries, "ap50", view)) for view in ("clean", "defended")),
                    _percent([entry["honest_excluded_rate"] for entry in entries], 2),
                    number(mean(entry["decodes"]["mean"] for entry in entries), 2),
                ]
            )
    header = ["Scenes", "Clean", "Defended", "Honest left out, %", "Decodes a frame"]
    return Section("No attack", "", [Table("AP@0.5, %", header, rows)])


def floods(trials: Trials, results: Results) -> Section:
    """Every fusion under every flood, by the number of attackers."""
    pools = {f"{k} of 5": [t for t in trials.floods if t.attackers == k] for k in ATTACKERS}
    pools |= {f: [t for t in trials.floods if t.fusion == f] for f in trials.fusions}
    pools |= {attack: [t for t in trials.floods if t.attack == attack] for attack in FLOODS}
    margins = [[title, *_margins(results, pool)] for title, pool in pools.items()]
    return Section(
        "Floods",
        "Each fusion, attack and number of attackers runs on one scene or more. Rows pool them.",
        [
            _ap_table(results, pools),
            Table(
                "`prbi` against the loss and the baselines",
                ["Runs", "Lost AP won back, %", "Least lead over the better baseline, points"],
                margins,
            ),
        ],
    )


def budgets(trials: Trials, results: Results) -> Section:
    """AP against the budget."""
    pools = {f"budget {trial.budget:g}": [trial] for trial in trials.budgets}
    return Section("Budgets", "PGD by 2 of 5.", [_ap_table(results, pools)])


def evasions(trials: Trials, results: Results) -> Section:
    """Schedules and attacks that aim at the defense itself."""
    pools = {
        t.attack if t.schedule == "always" else f"pgd, {t.schedule}": [t] for t in trials.evasions
    }
    return Section("Evasive attacks", "By 2 of 5.", [_ap_table(results, pools)])


def identification(trials: Trials, results: Results) -> Section:
    """How soon the verdict equals the truth."""
    cases = {f"{t.attackers} of {t.fleet}, omniscient": t for t in trials.fleets}
    cases |= {f"{t.attackers} of 5, from frame 0": t for t in trials.from_the_start}
    cases |= {f"{t.attackers} of 5, {t.attack}": t for t in trials.single_cars}
    rows = []
    for title, trial in cases.items():
        entries = results.entries("prbi", trial)
        frames = [entry["frames_to_identify"] for entry in entries]
        rows.append(
            [
                title,
                _count(found is not None for found in frames),
                number(mean(frames)),
                number(mean(count for entry in entries for count in entry["counts"]), 2),
                _count(map(_convicts_honest, entries)),
                _count(e["frames_to_identify"] for e in results.entries("prbi-paper", trial)),
            ]
        )
    header = ["Attackers", "Named", "Mean frames", "Verifications a frame", "Honest convicted"]
    return Section(
        "Identification",
        f"Runs with the network end after {DEADLINE_FRAMES} attacked frames at most. "
        "Named: the verdict came to equal the truth.",
        [Table("`prbi`", [*header, "Named by `prbi-paper`"], rows)],
    )


def _ap_table(results: Results, pools: dict[str, list[Trial]]) -> Table:
    rows = []
    for title, pool in pools.items():
        ours = results.entries("prbi", *pool)
        bounds = [ap_percent(ours, "ap50", view) for view in ("clean", "attacked", "honest_only")]
        defended = [ap_percent(results.entries(name, *pool), "ap50") for name in DEFENSES]
        shares = [
            100 * entry["ap50"]["defended"] / entry["ap50"]["honest_only"]
            for entry in ours
            if entry["ap50"]["honest_only"]
        ]
        rows.append(
            [
                title,
                *map(number, [*bounds, *defended, min(shares, default=None)]),
                _count(entry["excluded"] == entry["attackers"] for entry in ours),
                _count(map(_convicts_honest, ours)),
            ]
        )
    caption = "AP@0.5, %. The last three columns are of `prbi`, and its verdict at the last frame"
    return Table(caption, ["Runs", *_AP_HEADER, *_VERDICT_HEADER], rows)


def _margins(results: Results, pool: Sequence[Trial]) -> list[str]:
    ours, *baselines = (results.entries(name, *pool) for name in ("prbi", "robosac", "pasac"))
    clean, attacked, defended = (
        ap_percent(ours, "ap50", view) or 0.0 for view in ("clean", "attacked", "defended")
    )
    leads = [
        100 * (own["ap50"]["defended"] - max(other["ap50"]["defended"] for other in others))
        for own, *others in zip(ours, *baselines, strict=True)
    ]
    won_back = 100 * (defended - attacked) / (clean - attacked) if clean > attacked else None
    return [number(won_back), number(min(leads))]


def _convicts_honest(entry: Entry) -> bool:
    return not set(entry["excluded"]) <= set(entry["attackers"])


def _count(outcomes: Iterable[object]) -> str:
    results = [bool(outcome) for outcome in outcomes]
    return f"{sum(results)} of {len(results)}"


def _percent(shares: Sequence[float], digits: int) -> str:
    return number(mean(100.0 * share for share in shares), digits)


SECTIONS = (quiet, floods, budgets, evasions, identification)
