"""The sections on what attacks do to detections, and what the defenses win back."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from dataclasses import replace

from prbi_ros.studies.document import Figure, Section, Table, beside, number
from prbi_ros.studies.measure import Entry
from prbi_ros.studies.paper import paper, plots
from prbi_ros.studies.paper.study import BASELINES, OURS, Study, variant
from prbi_ros.studies.results import Identification, Results, ap_percent, mean

_AP = {"ap50": "AP@0.5", "ap70": "AP@0.7"}
_NO_ATTACK = {"clean": "Upper bound: all vehicles", "ego_only": "Lower bound: ego alone"}


def similarity(study: Study, results: Results) -> Section:
    """The paper's first finding."""
    threshold = study.base.defense.paper.threshold
    series = {title: results.observed(view, study.case()) for view, title in _NO_ATTACK.items()}
    for short in (False, True):
        for attack, title in paper.ATTACKS.items():
            case = study.case(attack=attack)
            case = study.budgeted(case, paper.BUDGET) if short else case
            series[f"{title}, budget {case.budget:g}"] = results.observed("attacked", case)
    rows = [
        [
            title,
            str(len(values)),
            beside(number(mean(values), 2), "about 0.8" if i < 2 else "mostly under 0.3"),
            number(mean(100.0 * (value < threshold) for value in values)),
        ]
        for i, (title, values) in enumerate(series.items())
    ]
    header = ["", "Frames", "Mean Jaccard", f"% under {threshold:g}"]
    plot = plots.histograms(series, len(_NO_ATTACK), threshold)
    return Section(
        "Similarity between frames",
        f"Each frame's detections against the attack-free ones of the frame before, with "
        f"{paper.FUSIONS[study.main_fusion]} fusion. Boxes match in the map frame, at an IoU of "
        f"{study.base.defense.paper.match_iou:g}.",
        [Table("Jaccard similarity", header, rows)],
        [Figure("similarity", "Benign and attacked distributions of the similarity", plot)],
    )


def precision(study: Study, results: Results) -> Section:
    """The paper's main table."""
    return Section(
        "Detection under attack",
        f"AP in percent with {study.attackers} attacking, at a budget of "
        f"{study.base.attack.budget:g}. The paper's attacks have a budget of {paper.BUDGET} on "
        "another network. ROBOSAC and PASAC trust the ego, and ROBOSAC is told how many peers "
        "attack, so the last rows keep only the scenes in which the ego is honest.",
        [_precision_table(study, results, key) for key in _AP],
    )


def _precision_table(study: Study, results: Results, key: str) -> Table:
    def row(title: str, name: str, attack: str = "", honest_ego: bool = False) -> list[str]:
        is_defense = name in OURS + BASELINES
        cells = [title]
        for fusion in study.fusions:
            cases = [study.case(fusion, a) for a in paper.ATTACKS if attack in (a, "")]
            entries = results.entries(name if is_defense else "prbi", *cases)
            if honest_ego:
                entries = [e for e in entries if e["vehicles"][0] not in e["attackers"]]
            ours = ap_percent(entries, key, "defended" if is_defense else name)
            theirs = _paper_ap(name, attack, fusion)
            cells.append(beside(number(ours), number(theirs[key]) if theirs else ""))
        return cells

    rows = [row(title, view) for view, title in _NO_ATTACK.items()]
    rows.append(row("Honest vehicles only", "honest_only"))
    for attack, title in paper.ATTACKS.items():
        rows.append(row(f"{title}, undefended", "attacked", attack))
        rows += [row(f"{title}, `{name}`", name, attack) for name in OURS]
    rows += [row(f"All attacks, `{name}`", name) for name in BASELINES + OURS]
    rows += [row(f"Honest ego, `{name}`", name, honest_ego=True) for name in BASELINES + OURS]
    return Table(_AP[key], ["", *(paper.FUSIONS[fusion] for fusion in study.fusions)], rows)


def budgets(study: Study, results: Results) -> Section:
    """The paper's budget beside ours."""

    def row(title: str, name: str, view: str, budget: float, attack: str = "") -> list[str]:
        cells = [title]
        for fusion in study.fusions:
            cases = [study.case(fusion, a) for a in paper.ATTACKS if attack in (a, "")]
            short = [study.budgeted(case, budget) for case in cases]
            ours = ap_percent(results.entries(name, *short), "ap50", view)
            theirs = _paper_ap(view if attack else name, attack, fusion)
            shown = number(theirs["ap50"]) if theirs and budget == paper.BUDGET else ""
            cells.append(beside(number(ours), shown))
        return cells

    rows = [row("No attack", "prbi", "clean", paper.BUDGET)]
    for budget in dict.fromkeys((paper.BUDGET, study.base.attack.budget)):
        for attack, title in paper.ATTACKS.items():
            rows.append(row(f"{budget:g}: {title}, undefended", "prbi", "attacked", budget, attack))
        rows += [row(f"{budget:g}: all attacks, `{n}`", n, "defended", budget) for n in OURS]
    return Section(
        "The paper's budget beside ours",
        "Our budgets are in units of feature RMS; the paper's is in its network's raw units. "
        f"These runs take the first {study.scale.short_frames} frames of each scene.",
        [Table("AP@0.5 by budget", ["", *(paper.FUSIONS[f] for f in study.fusions)], rows)],
    )


def thresholds(study: Study, results: Results) -> Section:
    """The sweep over epsilon."""
    cases = [study.case(study.threshold_fusion, attack) for attack in paper.ATTACKS]
    rows = [
        [f"{value:.2f}", *_outcome(results.entries(variant("threshold", value), *cases), theirs)]
        for value, theirs in paper.THRESHOLDS.items()
    ]
    return Section(
        "Similarity threshold",
        f"`prbi-paper` on {paper.FUSIONS[study.threshold_fusion]} fusion, over all three attacks.",
        [Table("Sensitivity to the threshold", ["Threshold", *_OUTCOME], rows)],
    )


def intermittent(study: Study, results: Results) -> Section:
    """Attacks in every first, third or fifth frame."""
    rows = []
    for fusion in study.periodic_fusions:
        for period in paper.INTERMITTENT["v2vnet"]:
            case = replace(study.case(fusion), period=period)
            for name in OURS:
                theirs = paper.INTERMITTENT.get(fusion, {}).get(period, ())
                cells = _outcome(results.entries(name, case), theirs if name == OURS[0] else ())
                rows.append([f"{paper.FUSIONS[fusion]}, every {period}, `{name}`", *cells])
    return Section(
        "Intermittent attacks",
        "PGD in every frame, every third and every fifth. AP counts the frames between them too.",
        [Table("Defended results by period", ["", *_OUTCOME], rows)],
    )


def examples(study: Study, results: Results) -> Section:
    """One frame under each attack."""
    figures = [
        Figure(f"example-{attack}", f"A frame under {title}", base64.b64decode(entry["picture"]))
        for attack, title in paper.ATTACKS.items()
        for entry in results.entries("prbi", study.case(study.fusions[0], attack))
        if entry["picture"]
    ]
    return Section("Example frames", "Undefended, and defended by `prbi`.", figures=figures)


_OUTCOME = [*_AP.values(), "Frames to verdict", "Identified %", "Misclassified %"]


def _outcome(entries: Sequence[Entry], theirs: Sequence[float]) -> list[str]:
    """`theirs` is the paper's AP@0.5, AP@0.7 and, if it has them, frames."""
    found = Identification.of(entries)
    ours = [*(number(ap_percent(entries, key)) for key in _AP), number(found.frames, 2)]
    ours += [number(found.identified_percent, 0), number(found.misclassified_percent, 0)]
    if not theirs:
        return ours
    frames = number(theirs[2], 2) if theirs[2:] else ""
    papers = [number(theirs[0]), number(theirs[1]), frames, str(paper.IDENTIFIED_PERCENT), "0"]
    return list(map(beside, ours, papers))


def _paper_ap(name: str, attack: str, fusion: str) -> dict[str, float]:
    column = 2 * list(paper.FUSIONS).index(fusion)
    return dict(zip(_AP, paper.AP.get((name, attack), ())[column:], strict=False))
