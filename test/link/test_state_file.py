import pytest

from prbi_ros.errors import PrbiError
from prbi_ros.link.state_file import read_verdicts, write_verdicts

VERDICTS = {"car2": 1e-12, "car3": 0.25}
START = '{"format_version": 1, "benign_probabilities": '


def test_verdicts_come_back_exactly_and_a_missing_or_empty_file_has_none(tmp_path):
    file = tmp_path / "verdicts.json"
    assert read_verdicts(file) == {}
    file.touch()
    assert read_verdicts(file) == {}
    write_verdicts(file, VERDICTS)
    assert read_verdicts(file) == VERDICTS
    file.write_bytes(b"\xef\xbb\xbf" + file.read_bytes().replace(b"\n", b"\r\n"))
    assert read_verdicts(file) == VERDICTS


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (START, "not JSON"),
        ("\0" * 50, "not JSON"),
        ("[" * 100_000, "not JSON"),
        ("null", "no format_version"),
        ('{"format_version": 2}', "version 2, and this release reads 1"),
        (START + "[]}", "no table"),
        (START + '{"car2": NaN}}', "'car2': nan is not"),
        (START + '{"car2": "0"}}', "'car2': '0' is not"),
        (START + '{"car 2": 0}}', "'car 2': 0 is not"),
    ],
    ids=lambda text: ascii(text[-20:]),
)
def test_a_damaged_file_is_explained(tmp_path, text, said):
    (file := tmp_path / "verdicts.json").write_text(text)
    with pytest.raises(PrbiError, match=f"{file} .*{said}"):
        read_verdicts(file)
