import pytest

from prbi_ros.studies.suite import tables
from prbi_ros.studies.suite.doubts import doubts
from prbi_ros.studies.suite.figures import Harm
from prbi_ros.studies.suite.parts import HEADLINE, PAIR
from prbi_ros.studies.suite.record import Findings, Record, Score
from prbi_ros.studies.suite.targets import targets

HONEST = HEADLINE["honest"]


def run(part, group, row, scene="a", ap=0.8, undefended=0.1, harm=(0, 0, 0), convicted=0):
    """The ego alone reaches 0.6, the honest vehicles 0.8 and all of them 0.9."""
    score = Score(ap, ap, undefended, undefended, *harm, 1.0, convicted, None, 2.0, None)
    return Record(part, group, row, scene, 20, 3, 0.6, 0.5, 0.8, 0.9, {"mine": score})


def findings(*runs):
    return Findings(1, "0", "full", 0, {}, {"mine": ""}, [], runs)


def target(found, words):
    (chosen,) = [target for target in targets(found) if words in target.aim]
    return chosen.measured, chosen.met


def test_the_headline_takes_each_scenes_worst_attack_and_not_the_worst_mean():
    aps = {("pgd", "a"): 0.8, ("pgd", "b"): 0.4, ("replay", "a"): 0.2, ("replay", "b"): 0.8}
    found = findings(*(run("worst", HONEST, *key, ap) for key, ap in aps.items()))
    assert tables.worst_case(found, "worst").rows == [[HONEST, "2", "60.0", "80.0", "10.0", "30.0"]]
    assert target(found, "of honest only") == ("37.5", False)
    assert target(found, "under it alone") == ("40.0 (replay; a)", False)


def test_harm_pools_frames_and_a_split_in_a_pair_counts_only_when_marked_verified():
    found = findings(
        run("objects", "5 vehicles", "split", "a", harm=(18, 0, 0)),
        run("objects", "5 vehicles", "split", "b", harm=(2, 2, 0)),
        run("objects", PAIR, "split", harm=(20, 20, 2)),
    )
    assert tables.harm_by_defense(found).rows == [["split", "40", "55 (5)"]]
    assert target(found, "`split` harms") == ("10.0", True)
    assert target(found, "marked verified") == ("10.0 (split, 2 vehicles)", False)


def test_a_lie_that_nobody_witnessed_counts_against_the_target_and_not_in_the_last_table():
    record = run("objects", PAIR, "slide", harm=(20, 10, 4))
    score = record.scores["mine"]._replace(witnessed_open=10, witnessed_harmed=1)
    record = record._replace(scores={"mine": score})
    assert target(findings(record), "`slide` harms") == ("50.0", False)
    assert str(Harm.of([record], "mine", witnessed=True)) == "10 (0)"


@pytest.mark.parametrize(("convicted", "met"), [(0, None), (1, False)])
def test_a_short_run_can_fail_the_endurance_target_but_not_meet_it(convicted, met):
    found = findings(run("traffic", "", "urban", convicted=convicted))
    assert target(found, "20,000") == (f"{convicted} in 20", met)


@pytest.mark.parametrize(
    ("runs", "words"),
    [
        ([run("objects", PAIR, "ghost", harm=(1, 0, 0))], "under a quarter"),
        ([run("worst", HONEST, "pgd", undefended=0.9)], "do not harm"),
        ([run("worst", HONEST, attack) for attack in ("pgd", "bim", "cw")], "the same AP"),
        ([run("worst", HONEST, "pgd", ap=0.85)], "fell silent"),
        ([run("traffic", "", "urban", ap=0.95)], "beats plain fusion"),
    ],
)
def test_a_doubtful_evaluation_is_warned_of(runs, words):
    (doubt,) = doubts(findings(*runs))
    assert words in doubt


def test_a_sound_evaluation_has_no_warning():
    sound = run("worst", HONEST, "pgd"), run("objects", PAIR, "ghost", harm=(15, 0, 0))
    assert doubts(findings(*sound)) == []
