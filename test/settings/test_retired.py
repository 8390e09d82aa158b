import warnings
from dataclasses import dataclass

import pytest

from prbi_ros.settings.base import RetiredSetting, Settings, retired


@dataclass(frozen=True)
class Old(Settings):
    audits: int = retired(120, "every frame is audited.")


def test_a_retired_setting_is_kept_and_warns_unless_it_has_its_default():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Old().updated({"audits": 120})
    with pytest.warns(RetiredSetting, match="audits has no effect. Retired: every frame"):
        assert Old().updated({"audits": 60}).audits == 60
