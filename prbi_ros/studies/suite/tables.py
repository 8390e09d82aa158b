"""The tables of `prbi stress`. A part that was not run has none."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from prbi_ros.studies.calibration.replay import FLOOD_BOXES, LOSS_BOXES
from prbi_ros.studies.document import Report, Section, Table, number
from prbi_ros.studies.results import mean
from prbi_ros.studies.suite.doubts import doubts
from prbi_ros.studies.suite.figures import (
    Harm,
    WorstCase,
    ap50,
    count,
    least,
    percent,
    pooled,
    scores,
    share,
    undefended,
)
from prbi_ros.studies.suite.parts import HEADLINE, RECORDINGS, STANDARD
from prbi_ros.studies.suite.record import Findings, Record
from prbi_ros.studies.suite.targets import targets


def report(found: Findings) -> Report:
    """Return all the tables."""
    introduction = (
        f"{coverage(found)} Every output, bounds and baselines too, is scored behind the same "
        "tracker. AP is in percent, and is the mean over scenes from the attack's start. A "
        f"column that names no defense is of `{found.subject}`."
    )
    sections = [section(found) for section in _SECTIONS]
    sections = [
        Section(s.title, s.text, tables)
        for s in sections
        if (tables := [table for table in s.tables if table.rows])
    ]
    return Report("The defenses under stress", introduction, sections)


def coverage(found: Findings) -> str:
    """Say what was run, and what was not."""
    text = (
        f"From `prbi stress{' --quick' * (found.size == 'quick')}` (suite {found.suite_version}, "
        f"prbi_ros {found.package_version}), on built-in scenes from seed {found.seed}."
    )
    if missing := [part for part in STANDARD if not found.of(part)]:
        text += f" Parts not run: {', '.join(missing)}."
    if changed := [f"`{key}={value}`" for key, value in found.settings.items()]:
        text += f" Settings: {', '.join(changed)}."
    return text


def worst_case(found: Findings, *parts: str) -> Table:
    """The headline: each scene under its worst attack."""
    rows = []
    for group, runs in pooled(found.of(*parts), lambda run: run.group).items():
        cases = WorstCase.by_scene(runs)
        figures = [mean(getattr(c, key) for c in cases) for key in ("ego", "honest", "undefended")]
        figures += [mean(case.defended[name] for case in cases) for name in found.defenses]
        rows.append([group, str(len(cases)), *map(percent, figures)])
    header = ["Liars", "Scenes", "Ego alone", "Honest only", "Undefended", *_names(found)]
    return Table("AP@0.5 under each scene's worst attack", header, rows)


def harm_by_defense(found: Findings) -> Table:
    """Harm in the fleets that every defense faced."""
    runs = [run for run in found.of("objects") if len(run.scores) == len(found.defenses)]
    rows = [
        [lie, str(Harm.of(pool, found.subject).open)]
        + [str(Harm.of(pool, name)) for name in found.defenses]
        for lie, pool in pooled(runs, lambda run: run.row).items()
    ]
    caption = "Frames harmed by one liar, % (and while marked verified)"
    return Table(caption, ["Lie", "Open frames", *_names(found)], rows)


def _worst(found: Findings) -> Section:
    by_attack = pooled(found.of("worst"), lambda run: run.row)
    rows = []
    for attack, runs in by_attack.items():
        pools = [[run for run in runs if run.group == group] for group in HEADLINE.values()]
        cells = [[mean(map(undefended, pool)) for pool in pools]]
        cells += [[ap50(pool, name) for pool in pools] for name in found.defenses]
        both = (" / ".join(map(percent, cell)) for cell in cells)
        rows.append([attack, *both, _convictions(runs, found.subject)])
    header = ["Attack", "Undefended", *_names(found), "Runs with an honest conviction"]
    return Section(
        "Worst case",
        "For each scene and defense, the attack that leaves the lowest AP counts. 2 of 5 try every "
        "attack, and `adaptive` and `stealthy` aim at the defense that is scored. The other fleets "
        "try PGD, a replay, a false pose and a slide. The ego alone has its true features, which "
        "a lying ego would not give; ROBOSAC and PASAC assume an honest one.",
        [
            worst_case(found, "worst", "fleets"),
            Table("AP@0.5 by attack, 2 of 5, with an honest / a lying ego", header, rows),
        ],
    )


def _harm_by_setting(found: Findings, caption: str, witnessed: bool) -> Table:
    groups, name = list(pooled(found.of("objects"), lambda run: run.group)), found.subject
    rows = [
        [lie, *(str(Harm.of([r for r in runs if r.group == g], name, witnessed)) for g in groups)]
        for lie, runs in pooled(found.of("objects"), lambda run: run.row).items()
    ]
    return Table(caption, ["Lie", *groups], rows)


def _objects(found: Findings) -> Section:
    captions = {
        f"The same for `{found.subject}`, by setting": False,
        "The same, where two honest vehicles see the spot (one, in a fleet of two)": True,
    }
    return Section(
        "Lies about one object",
        "A frame is open when the lie changes the undefended output, and harmed when it reaches "
        "the defended one too. A box counts from a score of 0.3 and within 1 m. The liar is a "
        "peer that edits clouds, among 5 vehicles, unless a column says otherwise. The first "
        "table pools fleets of 2, 3 and 5.",
        [harm_by_defense(found), *(_harm_by_setting(found, *each) for each in captions.items())],
    )


def _faults(found: Findings) -> Section:
    rows = []
    for fault, runs in pooled(found.of("faults"), lambda run: run.row).items():
        own = scores(runs, found.subject)
        pairs = [
            [(run.ego_ap50, run.ego_ap70) for run in runs],
            [(s.undefended_ap50, s.undefended_ap70) for s in own],
            *([(s.ap50, s.ap70) for s in scores(runs, name)] for name in found.defenses),
        ]
        cells = (" / ".join(percent(mean(ap)) for ap in zip(*p, strict=True)) for p in pairs)
        convicted = f"{sum(s.honest_convicted for s in own)} of {sum(r.honest for r in runs)}"
        rows.append([fault, *(cell or "n/a" for cell in cells), convicted])
    header = ["Peers' fault", "Ego alone", "Undefended", *_names(found), "Vehicles convicted"]
    return Section(
        "Honest faults",
        "Nobody lies. Pose errors, in metres and degrees, and latency are every peer's; a jump and "
        "wrong stamps are one peer's. Scoring starts where an attack would.",
        [Table("AP@0.5 / AP@0.7", header, rows)],
    )


def _quiet(found: Findings) -> Section:
    pools = pooled(found.of("traffic", RECORDINGS), lambda run: run.row)
    pools |= pooled(found.of("endurance"), lambda run: "all kinds, long runs")
    rows = []
    for title, runs in pools.items():
        own = scores(runs, found.subject)
        figures = [mean(r.ego_ap50 for r in runs), mean(r.honest_ap50 for r in runs)]
        figures += [ap50(runs, name) for name in found.defenses]
        figures.append(mean(score.verified_rate for score in own))
        convicted = sum(score.honest_convicted for score in own)
        offset = number(mean(score.offset_m for score in own), 2)
        frames = sum(run.frames for run in runs)
        rows.append([title, str(frames), *map(percent, figures), str(convicted), offset])
    header = ["Traffic", "Frames", "Ego alone", "All vehicles", *_names(found)]
    header += ["Verified, %", "Convicted", "Largest offset, m"]
    return Section("No attack", "", [Table("AP@0.5", header, rows)])


def _floods(found: Findings) -> Section:
    pools = dict(sorted(pooled(found.of("floods"), lambda run: f"floods by {run.row}").items()))
    pools |= pooled(found.of("floods"), lambda run: f"floods on {run.group} fusion")
    pools |= pooled(found.of("budgets", "schedules", "lists"), lambda run: run.row)
    header = ["Runs", "Honest only", "Undefended", *_names(found)]
    header += ["Worst run, % of honest only", "Named", "Honest convicted"]
    return Section(
        "Floods, budgets, schedules and lists",
        "PGD by 2 of 5, which may include the ego, unless a row says otherwise. Floods are PGD, "
        "BIM and C&W in turn. Named counts the runs in which the verdict came to equal the truth.",
        [Table("AP@0.5", header, list(_flood_rows(found, pools)))],
    )


def _flood_rows(found: Findings, pools: Mapping[str, Sequence[Record]]) -> Iterator[list[str]]:
    name = found.subject
    for title, runs in pools.items():
        figures = [mean(run.honest_ap50 for run in runs), mean(map(undefended, runs))]
        figures += [ap50(runs, defense) for defense in found.defenses]
        figures.append(least(share(run.scores[name].ap50, run.honest_ap50) for run in runs))
        named = count(score.frames_to_identify for score in scores(runs, name))
        yield [title, *map(percent, figures), named, _convictions(runs, name)]


def _identification(found: Findings) -> Section:
    rows = []
    for title, runs in pooled(found.of("identification"), lambda run: run.row).items():
        own = scores(runs, found.subject)
        frames = [score.frames_to_identify for score in own]
        checks = number(mean(score.verifications for score in own), 2)
        convicted = _convictions(runs, found.subject)
        rows.append([title, count(frames), number(mean(frames)), checks, convicted])
    header = ["Attackers", "Named", "Mean frames", "Verifications a frame", "Honest convicted"]
    return Section(
        "Identification",
        "The model `omniscient` stands in for the network: a group with an attacker is flooded.",
        [Table("Runs, and frames until the verdict equals the truth", header, rows)],
    )


def _logs(found: Findings) -> Section:
    rows = [
        [f"{log.logs}, `{log.defense}`", str(log.frames), *(percent(v, 2) for v in log[3:])]
        for log in found.logs
    ]
    header = ["Logs", "Frames", "As logged", f"{FLOOD_BOXES} false boxes added"]
    return Section(
        "Detector logs",
        "No log holds an attack. The defaults were tuned on logs named kitti, v2v4real and v2xsim, "
        "so expect more false alarms on others.",
        [Table("Frames with an alarm, %", [*header, f"All of {LOSS_BOXES}+ boxes lost"], rows)],
    )


def _targets(found: Findings) -> Section:
    verdicts = {True: "yes", False: "**no**", None: ""}
    rows = [[t.aim, t.measured, verdicts[t.met]] for t in targets(found)]
    return Section("Targets", "", [Table(f"`{found.subject}`", ["Aim", "Measured", "Met"], rows)])


def _doubts(found: Findings) -> Section:
    table = Table("Reasons to doubt these figures", ["Warning"], [[d] for d in doubts(found)])
    return Section("Warnings", "", [table])


def _names(found: Findings) -> list[str]:
    return [f"`{name}`" for name in found.defenses]


def _convictions(runs: Sequence[Record], defense: str) -> str:
    return count(score.honest_convicted for score in scores(runs, defense))


_SECTIONS = (_worst, _objects, _faults, _quiet, _floods, _identification, _logs, _targets, _doubts)
