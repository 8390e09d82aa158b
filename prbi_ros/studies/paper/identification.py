"""The sections on how attackers are found, and at what cost."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from prbi_ros.studies.document import Figure, Section, Table, beside, number
from prbi_ros.studies.measure import Entry
from prbi_ros.studies.paper import ideal, paper, plots
from prbi_ros.studies.paper.study import BASELINES, OURS, Study, variant
from prbi_ros.studies.results import Identification, Results, ap_percent, mean

_FLEET = 5
_THEOREM_FLEET = 6
_DRAWS = 5
_BY_ATTACKERS = ["Attackers", *map(str, paper.ATTACKERS)]
_VERDICT = ["Frames to verdict", "Identified %", "Misclassified %"]


def all_benign(study: Study, results: Results) -> Section:
    """The paper's second finding."""
    found = {
        "Exact, among 5 vehicles": [
            (2 ** (_FLEET - k) - 1) / (2**_FLEET - 1) for k in paper.ATTACKERS
        ],
        "Approximate, 2^-k": [2.0**-k for k in paper.ATTACKERS],
        "Observed to pass": [
            mean(results.observed("passed", study.counted(k))) for k in paper.ATTACKERS
        ],
    }
    rows = [
        [title, *(beside(number(a, 3), number(b, 3)) for a, b in zip(ours, theirs, strict=True))]
        for (title, ours), theirs in zip(found.items(), paper.ALL_BENIGN.values(), strict=True)
    ]
    return Section(
        "All-benign groups",
        f"Under PGD, in each scene's first {study.scale.search_frames} frames, the fleet is split "
        "in two at random. Each group that is not empty is checked against the attack-free frame "
        "before.",
        [Table("Probability that a random group holds no attacker", _BY_ATTACKERS, rows)],
    )


def verifications(study: Study, results: Results) -> Section:
    """The cost of the paper's three defenses."""

    def perfect(name: str, k: int) -> list[Entry]:
        config = study.defenses(name)[name]
        if name in BASELINES:
            return ideal.trusting_the_ego(config, _FLEET, k, study.scale.ideal_frames)
        return ideal.every_placement(config, _FLEET, k)

    def measured(name: str, k: int) -> list[Entry]:
        return results.entries(name, study.counted(k, honest_ego=name in BASELINES))

    def cell(name: str, k: int, entries: Sequence[Entry]) -> str:
        found = Identification.of(entries)
        theirs = _spread(*paper.VERIFICATIONS[name][k - 1])
        return beside(_spread(found.least, found.verifications, found.most), theirs)

    def table(caption: str, entries: Callable[[str, int], list[Entry]]) -> Table:
        rows = [
            [f"`{name}`", *(cell(name, k, entries(name, k)) for k in paper.ATTACKERS)]
            for name in paper.VERIFICATIONS
        ]
        return Table(caption, _BY_ATTACKERS, rows)

    return Section(
        "Verifications a frame",
        "Least / mean / most, over the attacked frames in which a defense checked groups. A "
        "perfect verifier fails exactly the groups with an attacker. Under it, PRBI runs on every "
        "set of attackers among 5 vehicles, and the baselines on 5 peers and a trusted ego. With "
        f"the detector, PRBI takes each scene's first {study.scale.search_frames} frames. The "
        f"baselines take {study.scale.short_frames} with an honest ego, and built-in scenes get a "
        "sixth vehicle for them. `prbi` names such attackers by their lists, with no group check.",
        [table("Perfect verifier", perfect), table("Detector, under PGD", measured)],
    )


def sweeps(study: Study, results: Results) -> Section:
    """The sweeps over the T-test's level and window."""
    configs = study.variants(*paper.SWEEPS)
    header = ["Attackers, setting", "Most checks", "Mean worst frame", "Mean checks", *_VERDICT]

    def forms(
        caption: str, entries: Callable[[str, int], list[Entry]], beside_them: Sequence[str] = ()
    ) -> tuple[Table, Table]:
        rows, spans = [], []
        for k in paper.ATTACKERS:
            ours, theirs = [], []
            for (key, value), by_attackers in paper.SWEEPS.items():
                worst, average, frames, wrong = by_attackers[k - 1]
                most = paper.VERIFICATIONS["prbi-paper"][k - 1][2]
                published = None, most, worst, average, frames, paper.IDENTIFIED_PERCENT, wrong
                theirs.append(_cells(Identification(*published)))
                ours.append(_cells(Identification.of(entries(variant(key, value), k))))
                rows.append([f"{k}, {key} {value}", *map(beside, ours[-1], theirs[-1])])
            more = [[f"{k}, `{n}`", *_cells(Identification.of(entries(n, k)))] for n in beside_them]
            rows += more
            title = f"{k}, all {len(ours)} settings"
            spans += [[title, *map(beside, _spans(ours), _spans(theirs))], *more]
        return Table(caption, header, rows), Table(caption, header, spans)

    tables, digests = zip(
        forms("Perfect verifier", lambda n, k: ideal.every_placement(configs[n], _FLEET, k)),
        forms("Detector, under PGD", lambda n, k: results.entries(n, study.counted(k)), ["prbi"]),
        strict=True,
    )
    return Section(
        "Confidence level and window",
        "`prbi-paper` with one setting of its T-test changed, and `prbi`, which has no such test. "
        "The perfect verifier's attackers only shift the scene, so `prbi` leaves them out as "
        "faulty and gives no verdict. "
        "Frames count from the first attacked one to the last change of the verdict, over the runs "
        "that reached one. The rates are the shares of attackers and of honest vehicles that are "
        f"excluded at the end. The detector's runs take {study.scale.search_frames} frames.",
        tables,
        digests=digests,
    )


def rounding(study: Study, _: Results) -> Section:
    """The two theorems."""
    n, frames = _THEOREM_FLEET, study.scale.ideal_frames
    curves = [
        plots.Curve(f"k = {k}, {name}", [ideal.estimates(n, k, frames, name, 0)], k, limit)
        for k in (1, 5)
        for name, limit in (
            ("floor", k),
            ("ceiling", k - 1 if k > 1 else math.log2(n / (n - 1))),
            ("nearest", k - 0.5),
        )
    ]
    rows = [[c.title, beside(number(c.estimates[0][-1], 3), number(c.limit, 3))] for c in curves]
    return Section(
        "Rounding of m",
        f"The estimate m of k attackers among {n} vehicles, under a perfect verifier and with the "
        "stopping test off. The paper's numbers are the limits of its Theorem 2.",
        [Table(f"m after {frames} frames", ["Attackers, rounding", "m"], rows)],
        [Figure("rounding", "m under each rounding", plots.estimate_curves(curves, 3))],
    )


def fleets(study: Study, results: Results) -> Section:
    """Fleets of 15, 20 and 30."""
    frames, curves, settling, rows = study.scale.ideal_frames, [], [], []
    for (n, k), theirs in paper.FLEETS.items():
        title = f"{k} of {n}"
        draws = [ideal.estimates(n, k, frames, "floor", seed) for seed in range(_DRAWS)]
        curves.append(plots.Curve(f"{title} attack", draws, k))
        settled = ", ".join(_frames_to_settle(series, k) for series in draws)
        last = ", ".join(number(series[-1]) for series in draws)
        settling.append([title, beside(settled, theirs), last])
        for name in OURS:
            entries = results.entries(name, study.fleet(n, k))
            found = Identification.of(entries)
            ap = (number(ap_percent(entries, "ap50", v)) for v in ("honest_only", "defended"))
            rows.append([f"{title}, `{name}`", *_cells(found)[2:], *ap])
    header = ["Attackers", "Mean checks", *_VERDICT, "AP@0.5, honest only", "AP@0.5, defended"]
    return Section(
        "Large fleets",
        f"First m over {frames} frames under a perfect verifier, with the stopping test off, for "
        f"{_DRAWS} draws of the attackers. Then both defenses on moving built-in traffic, where a "
        "group detects the labelled cars that its members see, for "
        f"{study.scale.search_frames} frames.",
        [
            Table(
                "Perfect verifier", ["Attackers", "Frames until m stays near k", "Last m"], settling
            ),
            Table("The model `labels`", header, rows),
        ],
        [Figure("fleets", "m in large fleets", plots.estimate_curves(curves, len(curves)))],
    )


def trends(study: Study, results: Results) -> Section:
    """Each vehicle's probability of attacking."""
    entries = {
        f"{name}, k = {k}": entry
        for name in OURS
        for k in paper.ATTACKERS
        for entry in results.entries(name, study.counted(k))[:1]
    }
    plot = plots.trends(entries, len(entries) // len(OURS))
    return Section(
        "Probability trends",
        "One minus each vehicle's benign probability, in the first scene under PGD by k attackers. "
        "In the paper, every attacker reaches 1 within a few frames.",
        figures=[Figure("trends", "Each vehicle's probability of attacking", plot)],
    )


def _frames_to_settle(estimates: Sequence[float], attackers: int) -> str:
    """Return the frame from which m rounds to k, unless that is only in the run's second half."""
    misses = [frame for frame, m in enumerate(estimates, start=1) if abs(m - attackers) >= 0.5]
    last_miss = max(misses, default=0)
    # A stalled m grows by 1 while the frames double, so it crosses k without settling there.
    return str(last_miss + 1) if last_miss < len(estimates) / 2 else "no"


def _spread(least: float | None, average: float | None, most: float | None) -> str:
    if average is None:
        return number(None)
    return f"{number(least, 0)} / {number(average, 2)} / {number(most, 0)}"


def _spans(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return the least and the greatest number of each column."""
    columns = (sorted(set(cells) - {number(None)}, key=float) for cells in zip(*rows, strict=True))
    return [" to ".join(dict.fromkeys(found[:1] + found[-1:])) or number(None) for found in columns]


def _cells(found: Identification) -> list[str]:
    means = found.mean_most, found.verifications, found.frames
    rates = found.identified_percent, found.misclassified_percent
    return [number(found.most, 0), *(number(v, 2) for v in means), *(number(v, 0) for v in rates)]
