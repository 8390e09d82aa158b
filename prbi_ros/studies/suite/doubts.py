"""Signs that the evaluation, and not the defense, made a figure look good."""

from __future__ import annotations

from collections.abc import Iterator

from prbi_ros.attacks.config import ONE_OBJECT
from prbi_ros.studies.results import mean
from prbi_ros.studies.suite.figures import (
    Harm,
    WorstCase,
    ap50,
    lead,
    percent,
    pooled,
    undefended,
)
from prbi_ros.studies.suite.record import Findings

TUNING_SEEDS_FROM = 100
_AP_NOISE = 0.01
_LEAST_OPEN_SHARE = 0.25
_ALIKE_ATTACKS = 3


def doubts(found: Findings) -> list[str]:
    """Return a sentence for each."""
    checks = _size, _attacks_that_fail, _attacks_alike, _defenses_above_the_bound
    return [doubt for check in checks for doubt in check(found)]


def _size(found: Findings) -> Iterator[str]:
    if found.size != "full":
        yield "This is a quick run, of one short scene a row: too little to judge a defense by."
    if found.seed >= TUNING_SEEDS_FROM:
        yield f"The defaults were tuned on seeds from {TUNING_SEEDS_FROM}, which these are."


def _attacks_that_fail(found: Findings) -> Iterator[str]:
    """An attack that does nothing to the undefended output tests no defense."""
    rare = [
        ", ".join(key)
        for key, runs in pooled(found.of("objects"), lambda run: (run.row, run.group)).items()
        if Harm.of(runs, found.subject).open < _LEAST_OPEN_SHARE * sum(r.frames for r in runs)
    ]
    if rare:
        yield f"These lies work undefended in under a quarter of their frames: {'; '.join(rare)}."
    harmless = []
    for attack, runs in pooled(found.of("worst"), lambda run: run.row).items():
        loss = mean(lead(run.clean_ap50, undefended(run)) for run in runs) or 0.0
        opens = attack in ONE_OBJECT and Harm.of(runs, found.subject).open
        harmless += [attack] * (loss < _AP_NOISE and not opens)
    if harmless:
        yield f"These attacks do not harm even the undefended output: {', '.join(harmless)}."


def _attacks_alike(found: Findings) -> Iterator[str]:
    attacks = pooled(found.of("worst"), lambda run: run.row)
    alike: dict[str, list[str]] = {}
    for attack, runs in attacks.items():
        alike.setdefault(percent(ap50(runs, found.subject), 2), []).append(attack)
    for names in alike.values():
        if len(names) >= _ALIKE_ATTACKS:
            yield (
                f"{', '.join(names)} all leave `{found.subject}` the same AP. Either it shuts "
                "them all out at once, or they amount to one attack."
            )


def _defenses_above_the_bound(found: Findings) -> Iterator[str]:
    """Attackers could always fall silent, so a worst case above that is an attack not tried."""
    for name in found.defenses:
        above = [
            group
            for group, runs in pooled(found.of("worst", "fleets"), lambda run: run.group).items()
            if (mean(lead(c.defended[name], c.honest) for c in WorstCase.by_scene(runs)) or 0)
            > _AP_NOISE
        ]
        if above:
            yield (
                f"At its worst `{name}` beats the honest vehicles alone ({'; '.join(above)}), so "
                "attackers who fell silent would do more harm than any attack that was tried."
            )
        runs = [run for run in found.of("traffic") if name in run.scores]
        if (lead(ap50(runs, name), mean(run.clean_ap50 for run in runs)) or 0) > _AP_NOISE:
            yield f"With no attack `{name}` beats plain fusion, so it does more than defend."
