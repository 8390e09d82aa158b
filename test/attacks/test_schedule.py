import pytest

from prbi_ros import AttackConfig, PrbiError
from prbi_ros.attacks.schedule import Schedule


def who(schedule, frames=8, seed=0):
    plan = Schedule(AttackConfig(schedule=schedule, start=2), ["a", "b"], seed)
    return ["".join(plan.strengths(index)) for index in range(frames)]


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [
        ("always", ["", "", "ab", "ab", "ab", "ab", "ab", "ab"]),
        ("every:3", ["", "", "ab", "", "", "ab", "", ""]),
        ("turns", ["", "", "a", "b", "a", "b", "a", "b"]),
        ("turns:2", ["", "", "a", "a", "b", "b", "a", "a"]),
    ],
)
def test_who_attacks_in_each_frame(schedule, expected):
    assert who(schedule) == expected


def test_a_ramp_rises_to_the_whole_budget_and_stays():
    plan = Schedule(AttackConfig(schedule="ramp:4", start=0), ["a"])
    assert [plan.strengths(index)["a"] for index in range(6)] == [0.25, 0.5, 0.75, 1, 1, 1]


def test_bursts_are_each_attackers_own_and_follow_the_seed():
    frames = who("bursts", 200)
    assert frames[2] == "ab"
    assert set(frames) == {"", "a", "b", "ab"}
    assert frames == who("bursts", 200) != who("bursts", 200, seed=1)


@pytest.mark.parametrize("text", ["", "every", "every:0", "every:-1", "every:x", "always:2"])
def test_a_bad_schedule_is_named(text):
    with pytest.raises(PrbiError, match="schedule: must be always"):
        AttackConfig(schedule=text)
