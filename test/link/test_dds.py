from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from prbi_ros.errors import PrbiError
from prbi_ros.graph.environment import lockstep_profile
from prbi_ros.link import messages, topics
from prbi_ros.link.dds import FAST_DDS_VARIABLES, profile_variables

CONFIG = Path(__file__).parents[2] / "config"
FAST, CYCLONE = "rmw_fastrtps_cpp", "rmw_cyclonedds_cpp"


@pytest.mark.parametrize(
    ("library", "variable", "heartbeat"),
    [
        ("libfastrtps.so.2.14", "FASTRTPS_DEFAULT_PROFILES_FILE", "heartbeatPeriod"),
        ("libfastdds.so.3.2", "FASTDDS_DEFAULT_PROFILES_FILE", "heartbeat_period"),
    ],
)
def test_each_fast_dds_gets_its_own_variable_and_spelling(
    tmp_path, monkeypatch, library, variable, heartbeat
):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / library).touch()
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    for name in FAST_DDS_VARIABLES.values():
        monkeypatch.delenv(name, raising=False)
    assert profile_variables(CONFIG / "radio.xml", FAST) == {variable: str(CONFIG / "radio.xml")}
    profile = ElementTree.parse(lockstep_profile()[variable])
    assert profile.findtext(f".//{{*}}{heartbeat}/{{*}}nanosec") == "30000000"
    monkeypatch.setenv("FASTRTPS_DEFAULT_PROFILES_FILE", "mine.xml")
    assert lockstep_profile() == {}


def test_a_cyclone_profile_is_added_to_the_vehicles_own(monkeypatch):
    monkeypatch.setenv("CYCLONEDDS_URI", "file:///own.xml")
    file = CONFIG / "cyclonedds.xml"
    assert profile_variables(file, CYCLONE) == {"CYCLONEDDS_URI": f"file:///own.xml,{file}"}


@pytest.mark.parametrize(
    ("name", "rmw", "said"),
    [
        ("radio.xml", CYCLONE, "would ignore it. Give one such as config/cyclonedds.xml"),
        ("cyclonedds.xml", FAST, "would ignore it. Give one such as config/radio.xml"),
        ("radio.xml", "rmw_zenoh_cpp", "would ignore it. Leave it out"),
        ("policy.xml", FAST, "begins with <policy>"),
        ("ego.yaml", FAST, "is not XML"),
        ("absent.xml", FAST, "cannot read"),
    ],
)
def test_a_profile_that_would_be_ignored_is_refused(name, rmw, said):
    with pytest.raises(PrbiError, match=said):
        profile_variables(CONFIG / name, rmw)


def test_a_profile_in_utf_16_is_refused(tmp_path):
    (tmp_path / "wide.xml").write_text("<profiles/>", "utf-16")
    with pytest.raises(PrbiError, match="Save it as UTF-8"):
        profile_variables(tmp_path / "wide.xml", FAST)


def test_the_bridge_lets_only_the_own_features_out_and_only_the_peers_in():
    bridged = yaml.safe_load((CONFIG / "bridge.yaml").read_text())["topics"]
    inwards = {topics.vehicle_of(name): row.get("reversed", False) for name, row in bridged.items()}
    assert inwards == {"car1": False, "car2": True, "car3": True}
    assert {row["type"] for row in bridged.values()} == {messages.FEATURES}
