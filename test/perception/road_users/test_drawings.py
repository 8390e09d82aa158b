"""Features that only draw their sender's list need no fusing, and any others are traced."""

from dataclasses import replace

import numpy as np
import pytest

from prbi_ros import DefenseConfig, FeatureScene, Mode, make_defense
from prbi_ros.perception.codec import pack
from prbi_ros.perception.road_users.drawings import draws_its_list
from prbi_ros.perception.road_users.votes import Candidates
from prbi_ros.sources.builtin.source import BuiltinSource

EGO, PEER = "vehicle_0", "vehicle_1"


@pytest.fixture(scope="module")
def sent(road_users):
    sweeps = BuiltinSource(100, vehicles=3, scene="town").frame(10).sweeps
    return {v: road_users.message(s.points, s.map_from_lidar) for v, s in sweeps.items()}


def flooded(features):
    false = features.listed[np.zeros(200, int)]
    false.values[:, :2] = np.random.default_rng(0).uniform(-40, 40, (200, 2))
    whole = np.ones_like(features.coverage.mask)
    values = np.maximum(features.values, Candidates.listed(false).drawn(whole))
    return replace(features, values=values, coverage=replace(features.coverage, mask=whole))


@pytest.mark.parametrize("budget", [700, 1398, 4000])
def test_an_honest_message_draws_its_list_under_any_budget(road_users, sent, budget):
    spec = replace(road_users.spec, message_bytes=budget)
    for v, features in sent.items():
        assert draws_its_list(road_users.unpacked(pack(features, spec, v, 0, 0)))


@pytest.mark.parametrize(
    "change",
    [
        flooded,
        lambda f: replace(f, values=0 * f.values),
        lambda f: replace(f, values=3 * f.values),
        lambda f: replace(f, values=f.values - 0.1),
        lambda f: replace(f, values=np.roll(f.values, 4, axis=2)),
        lambda f: replace(f, listed=None),
        lambda f: replace(f, listed=replace(f.listed, values=f.listed.values * np.nan)),
    ],
    ids=["flooded", "blank", "loud", "negative", "moved", "no list", "not finite"],
)
def test_other_features_do_not(sent, change):
    assert not draws_its_list(change(sent[PEER]))


def test_prbi_decodes_nothing_until_features_contradict_their_list(road_users, sent):
    defense, outcomes = make_defense(DefenseConfig()), []
    for i in range(9):
        features = sent | ({PEER: flooded(sent[PEER])} if i >= 3 else {})
        outcomes.append(defense.run(FeatureScene(road_users, features, EGO, 64).frame(i / 10)))
    quiet, attacked, last = outcomes[2], outcomes[3], outcomes[-1]
    assert (quiet.decodes, quiet.mode, quiet.fused) == (0, Mode.VERIFIED, set(sent))
    assert attacked.decodes == 3 and attacked.alarm
    assert last.excluded == {PEER} and last.decodes == 0
