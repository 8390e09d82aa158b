"""What must hold for every defense, whatever the fleet does."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prbi_ros.defense.base import Mode
from prbi_ros.defense.config import DEFENSES, DefenseConfig
from prbi_ros.defense.registry import make_defense
from prbi_ros.evaluation.oracle import corrupted
from prbi_ros.geometry.poses import pose_from_euler

IDS = [f"v{i}" for i in range(7)]
fleets = st.lists(st.sampled_from(IDS), unique=True).map(sorted)
steps_s = st.sampled_from([0.1] * 6 + [0.0, 0.3, 5.0, -2.0])
drives = st.lists(st.tuples(fleets, st.frozensets(st.sampled_from(IDS)), steps_s), max_size=15)


def flood(boxes):
    return corrupted(boxes, pose_from_euler(0, 0), 32.0, np.random.default_rng(len(boxes)))


def drive(defense, road, frames):
    times_s = np.cumsum([step_s for _, _, step_s in frames]).tolist()
    return [
        defense.run(road().frame(0, fleet, dict.fromkeys(liars, flood), time_s=time_s))
        for (fleet, liars, _), time_s in zip(frames, times_s, strict=True)
    ]


@pytest.mark.parametrize("name", DEFENSES)
@settings(max_examples=30)
@given(frames=drives)
def test_any_drive_gives_well_formed_outcomes_that_a_reset_repeats(road, name, frames):
    defense = make_defense(DefenseConfig(name), seed=3)
    outcomes = drive(defense, road, frames)
    for (fleet, _, _), outcome in zip(frames, outcomes, strict=True):
        assert outcome.fused <= set(fleet) - outcome.excluded
        assert np.isfinite(outcome.boxes.values).all()
        assert all(0 <= trust.benign_probability <= 1 for trust in outcome.trust.values())
    defense.reset()
    for first, again in zip(outcomes, drive(defense, road, frames), strict=True):
        assert (first.mode, first.fused, first.trust) == (again.mode, again.fused, again.trust)


@given(drives)
def test_prbi_never_calls_a_frame_with_an_alarm_verified(road, frames):
    for outcome in drive(make_defense(DefenseConfig()), road, frames):
        assert not (outcome.alarm and outcome.mode is Mode.VERIFIED)
        assert outcome.decodes <= 3


@given(st.lists(st.tuples(fleets, steps_s), max_size=25))
def test_prbi_suspects_nobody_in_an_honest_fleet(road, frames):
    honest = [(fleet, (), step_s) for fleet, step_s in frames]
    for outcome in drive(make_defense(DefenseConfig()), road, honest):
        assert not any(trust.failures for trust in outcome.trust.values())


@given(st.lists(st.frozensets(st.sampled_from(IDS[1:])), min_size=1, max_size=25))
def test_prbi_keeps_out_whoever_is_lying_and_convicts_only_liars(road, turns):
    frames = [(IDS, liars, 0.1) for liars in [frozenset()] * 3 + turns]
    outcomes = drive(make_defense(DefenseConfig()), road, frames)
    for (_, liars, _), outcome in zip(frames, outcomes, strict=True):
        assert outcome.mode is Mode.DEGRADED or outcome.fused.isdisjoint(liars)
        assert outcome.excluded <= frozenset().union(*turns)
