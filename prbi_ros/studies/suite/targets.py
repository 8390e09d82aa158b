"""What "never worse than alone" asks of a defense, and how near the one under test comes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from prbi_ros.studies.results import Number, mean
from prbi_ros.studies.suite.figures import (
    Harm,
    WorstCase,
    ap50,
    count,
    lead,
    percent,
    pooled,
    scores,
    share,
)
from prbi_ros.studies.suite.parts import (
    FAULTLESS,
    HEADLINE,
    PAIR,
    RECORDINGS,
    REPAIRED,
    SLOW_LINK,
)
from prbi_ros.studies.suite.record import Findings

_MOST_HARM = {"remove": 0.02, "ghost": 0.05, "slide": 0.05, "reshape": 0.05, "split": 0.10}
_ENDURANCE_FRAMES = 20_000
_LEAST_GAIN = 0.02  # a share of less is noise
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Target:
    """One aim, and the worst figure that bears on it."""

    aim: str
    measured: str
    met: bool | None
    """None where the aim has no limit, or too little was run to tell."""


def targets(found: Findings) -> list[Target]:
    """Return the aims on which the parts that were run have a figure."""
    sections = _harm, _worst_case, _faults, _quiet, _floods
    return [target for section in sections for target in section(found) if target]


def _limit(aim: str, values: Mapping[str, Number], limit: float, most: bool) -> Target | None:
    """Hold the worst of some shares against a limit, which takes the place of {} in `aim`."""
    known = {where: value for where, value in values.items() if value is not None}
    if not known:
        return None
    where = (max if most else min)(known, key=known.__getitem__)
    slack = (limit - known[where]) * (1 if most else -1)
    measured = percent(known[where], 2 if 0 < limit < 0.01 else 1)
    return Target(
        aim.format(f"at {'most' if most else 'least'} {100 * limit:g}"),
        f"{measured} ({where})" if len(known) > 1 else measured,
        slack >= -_ROUNDING,
    )


def _harm(found: Findings) -> Iterator[Target | None]:
    pools = pooled(found.of("objects"), lambda run: (run.row, run.group))
    harms = {key: Harm.of(runs, found.subject) for key, runs in pools.items()}
    for lie, limit in _MOST_HARM.items():
        groups = [g for row, g in harms if row == lie and (lie, g) != ("split", PAIR)]
        shares = {group: harms[lie, group].harmed for group in groups}
        but = ", but in a fleet of two" * (lie == "split")
        yield _limit(f"One liar: `{lie}` harms {{}}% of open frames{but}", shares, limit, True)
    verified = {", ".join(key): harm.verified for key, harm in harms.items()}
    yield _limit("One liar: {}% are harmed while marked verified", verified, 0.05, True)


def _worst_case(found: Findings) -> Iterator[Target | None]:
    name, runs = found.subject, found.of("worst")
    kept = {
        group: mean(share(case.defended[name], case.honest) for case in WorstCase.by_scene(pool))
        for group, pool in pooled(runs, lambda run: run.group).items()
    }
    yield _limit("2 of 5: the worst attack leaves {}% of honest only", kept, 0.92, False)
    losses = {
        f"{run.row}; {run.scene}": lead(run.ego_ap50, run.scores[name].ap50)
        for run in runs
        if run.group == HEADLINE["honest"]
    }
    yield _limit("2 of 5, honest ego: a scene ends {} points under it alone", losses, 0.02, True)
    convicted = {"": mean(float(score.honest_convicted > 0) for score in scores(runs, name))}
    yield _limit("2 of 5: {}% of runs convict an honest vehicle", convicted, 0.02, True)


def _faults(found: Findings) -> Iterator[Target | None]:
    name, pools = found.subject, pooled(found.of("faults"), lambda run: run.row)
    if not pools:
        return
    faultless, alone = ap50(pools[FAULTLESS], name), mean(r.ego_ap50 for r in pools[FAULTLESS])
    faulty = {fault: pools[fault] for fault in REPAIRED}
    kept = {fault: share(ap50(runs, name), faultless) for fault, runs in faulty.items()}
    yield _limit("Wrong poses and stamps keep {}% of the faultless AP@0.5", kept, 0.95, False)
    leads = {
        fault: mean(lead(run.scores[name].ap70, run.ego_ap70) for run in runs)
        for fault, runs in faulty.items()
    }
    yield _limit("With those faults, AP@0.7 leads the ego alone by {} points", leads, 0.0, False)
    convicted = sum(score.honest_convicted for score in scores(found.of("faults"), name))
    yield Target("No fault gets a vehicle convicted", str(convicted), not convicted)
    whole = lead(faultless, alone) or 0.0
    gain = share(lead(ap50(pools[SLOW_LINK], name), alone), whole * (whole > _LEAST_GAIN))
    yield _limit("At 300 ms, {}% of the gain over the ego alone remains", {"": gain}, 0.8, False)


def _quiet(found: Findings) -> Iterator[Target | None]:
    name = found.subject
    pools = pooled(found.of("traffic", "endurance"), lambda run: run.row)
    losses = {
        kind: mean(lead(run.honest_ap50, run.scores[name].ap50) for run in runs)
        for kind, runs in pools.items()
    }
    yield _limit("No attack: AP is {} point under that of all vehicles", losses, 0.01, True)
    verified = {k: mean(s.verified_rate for s in scores(runs, name)) for k, runs in pools.items()}
    yield _limit("No attack: {}% of frames are verified", verified, 0.9, False)
    if runs := found.of("endurance") or found.of("traffic"):
        frames = sum(run.frames for run in runs)
        convicted = sum(s.honest_convicted for s in scores(found.of("traffic", "endurance"), name))
        met = False if convicted else frames >= _ENDURANCE_FRAMES or None
        aim = f"No attack: nobody is convicted in {_ENDURANCE_FRAMES:,} frames"
        yield Target(aim, f"{convicted} in {frames:,}", met)
    alarms = {log.logs: log.as_logged for log in found.logs if log.defense == name}
    yield _limit("Each set of logs has {}% false alarms", alarms, 0.005, True)
    if runs := found.of(RECORDINGS):
        leads = {run.row: lead(run.scores[name].ap50, run.ego_ap50) for run in runs}
        yield _limit("On each recording, AP leads the ego alone by {} points", leads, 0.0, False)
        convicted = sum(score.honest_convicted for score in scores(runs, name))
        yield Target("Nobody is convicted on a recording", str(convicted), not convicted)


def _floods(found: Findings) -> Iterator[Target | None]:
    for part in ("floods", "budgets", "schedules", "identification"):
        if runs := found.of(part):
            own = scores(runs, found.subject)
            kept = mean(share(s.ap50, run.honest_ap50) for s, run in zip(own, runs, strict=True))
            yield Target(
                f"`{part}`: % of honest only; runs named; runs with an honest conviction",
                f"{percent(kept)}; {count(s.frames_to_identify for s in own)}; "
                f"{count(s.honest_convicted for s in own)}",
                None,
            )
