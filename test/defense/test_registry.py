import pytest

from prbi_ros.cli.main import main
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.defense.registry import DEFENSES, defense_version, make_defense
from prbi_ros.errors import PrbiError

OWN = """
from prbi_ros.defense.base import Defense
from prbi_ros.defense.undefended import Undefended

class Plain(Undefended):
    def step(self, frame):
        return super().step(frame)

class Unfinished(Defense): ...

def told(config, seed):
    defense = Plain()
    defense.given = config, seed
    return defense

def greedy(config, labels): ...
def wrong(config): return 7
"""


@pytest.fixture
def own(tmp_path):
    (file := tmp_path / "own.py").write_text(OWN)
    return file


def test_every_listed_name_is_a_defense_of_its_own():
    kinds = {type(make_defense(DefenseConfig(name))) for name in DEFENSES}
    assert len(kinds) == len(DEFENSES)


def test_a_users_factory_gets_the_settings_and_the_seed(own):
    config = DefenseConfig(f"{own}:told")
    assert make_defense(config, 7).given == (config, 7)


def test_a_users_defense_is_evaluated(own):
    assert (
        main(["evaluate", "--model", "labels", "--frames", "7", "--defense", f"{own}:Plain"]) == 0
    )


def test_the_version_follows_the_code(own):
    config = DefenseConfig(f"{own}:Plain")
    before = defense_version(make_defense(config))
    assert defense_version(make_defense(config)) == before
    own.write_text(OWN + "CHANGED = True\n")
    assert defense_version(make_defense(config)) != before


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("hope", "must be one of prbi, .*file.py:factory"),
        ("{own}", "file.py:factory"),
        ("no_such_module:make", "cannot be imported"),
        ("{own}:missing", "cannot be imported"),
        ("{own}:greedy", "may take the DefenseConfig"),
        ("{own}:wrong", "returned a int, not a Defense"),
        ("{own}:Unfinished", "lacks reset, step"),
    ],
)
def test_a_name_that_gives_no_defense_is_an_error(own, name, said):
    with pytest.raises(PrbiError, match=said):
        make_defense(DefenseConfig(name.format(own=own)))
