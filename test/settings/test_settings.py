from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prbi_ros import PrbiError, RunConfig
from prbi_ros.settings.text import read_settings, settings_yaml

CHANGED = RunConfig().updated({"seed": 7, "attack.budget": 0.001, "source.scene": "007"})


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("settings") / "run.yaml"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_settings(path, RunConfig())

    return read


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"attack.budget": -1}, "attack.budget: must be at least 0"),
        ({"attack.budget": float("nan")}, "attack.budget: must be finite"),
        ({"model.range_m": 101}, "model.range_m: must be at most 100"),
        ({"seed": True}, "seed: expected int"),
        ({"model.fusion": "median"}, "model.fusion: must be one of mean"),
        ({"attack.schedule": "often"}, "attack.schedule: must be always"),
        ({"attack.budgets": 1}, r"did you mean attack.budget\?"),
        ({"threshold": 0.3}, "did you mean defense.prbi.threshold or defense.paper.threshold"),
    ],
)
def test_a_bad_value_names_its_key(values, message):
    with pytest.raises(PrbiError, match=message):
        RunConfig().updated(values)


def test_written_settings_open_unchanged(read):
    assert read(settings_yaml(CHANGED)) == CHANGED


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_typed_by_hand_opens(read, encoding):
    text = "seed: 7  # lucky\r\nattack.budget: 1e-3\r\nmodel:\r\nsource:\r\n  scene: 007\r\n"
    assert read(text.encode(encoding)) == CHANGED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format_version: 2", "this release reads 1, not 2"),
        ("new: [{a: 1}]\nformat_version: 2", "not 2; upgrade prbi_ros"),
        ("seed: 1\nseed: 2", "seed: is given twice"),
        ("seed: many", "seed: expected int"),
        ("- seed", "expected `key: value` lines"),
        ("seed: [", "line 1"),
        ("source:\n\tframes: 3", "line 2, column 1: [^\n]*cannot start any token$"),
        ("# Zo\xeb\nseed: 1".encode("cp1252"), "position 4; save the file as UTF-8"),
        ("a: &a {b: *a}", "nested too deeply"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(read, text, message):
    with pytest.raises(PrbiError, match=f"(?s)run.yaml.*{message}"):
        read(text)


@given(st.lists(st.tuples(st.integers(0, 9999), st.sampled_from(b":-[{&*\n !\xff0")), max_size=4))
def test_a_damaged_file_opens_or_is_named(read, damage):
    content = bytearray(settings_yaml(CHANGED).encode())
    for place, byte in damage:
        content[place % len(content)] = byte
    try:
        assert read(bytes(content)).flat().keys() == CHANGED.flat().keys()
    except PrbiError as error:
        assert "run.yaml" in str(error)


def test_paths_and_numpy_numbers_become_plain_values(read):
    given = {"seed": np.int64(7), "attack.budget": np.float64(0.5), "source.path": Path("a/b")}
    config = RunConfig().updated(given)
    assert [type(config.flat()[key]) for key in given] == [int, float, str]
    assert read(settings_yaml(config)) == config


def test_a_group_of_settings_cannot_be_given_as_a_value():
    with pytest.raises(PrbiError, match="source: expected SourceConfig, got 'drive'"):
        RunConfig(source="drive")
