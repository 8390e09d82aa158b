import gc
from pathlib import Path

import pytest
import yaml

from prbi_ros.errors import PrbiError
from prbi_ros.evaluation.config import RunConfig
from prbi_ros.graph.config import GraphConfig
from prbi_ros.graph.description import Process, describe
from prbi_ros.graph.domain import own_domain
from prbi_ros.link import topics


def test_the_fusion_node_is_told_nothing_of_the_attack(tmp_path):
    def fusion(**attack):
        config = RunConfig().updated({f"attack.{key}": value for key, value in attack.items()})
        (process,) = (p for p in describe(config, tmp_path).processes() if p.name == "fusion")
        return process.ros_arguments()

    assert fusion(name="none") == fusion(name="cw", attackers=3, start=9)


def test_robosac_alone_is_told_the_ratio(tmp_path):
    graph = describe(RunConfig().updated({"defense.name": "robosac"}), tmp_path)
    (fusion,) = (process for process in graph.processes() if process.name == "fusion")
    assert fusion.settings.defense.robosac.attacker_ratio > 0


@pytest.mark.parametrize("text", ["5", "no", "1e3", 'a "b": [c], #d \\ é', "x:=y --ros-args"])
def test_any_text_reaches_a_node_unchanged(text):
    rclpy = pytest.importorskip("rclpy", reason="ROS is not sourced; run scripts/test")
    from prbi_ros.nodes.params import declare_settings

    values = {"source.scene": text, "plan.vehicles": ["y", "on"], "attack.budget": 1e-7}
    gc.collect()  # an earlier participant that ends while it discovers this one can deadlock
    config, context = GraphConfig().updated(values), rclpy.Context()
    with own_domain() as domain, pytest.MonkeyPatch.context() as patch:
        for name, value in domain.items():
            patch.setenv(name, value)
        rclpy.init(args=["--ros-args", *Process("scorer", config).ros_arguments()], context=context)
    node = rclpy.create_node("scorer", context=context)
    try:
        assert declare_settings(node, GraphConfig()) == config
    finally:
        node.destroy_node()
        context.shutdown()


def test_what_cannot_work_is_refused_before_any_process_starts(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(PrbiError, match="only `prbi evaluate` takes it"):
        describe(RunConfig().updated({"model.path": "labels"}), tmp_path)
    with pytest.raises(PrbiError, match="cannot make the folder"):
        describe(RunConfig(), tmp_path / "file" / "out")
    with pytest.raises(PrbiError, match="not an empty folder"):
        describe(RunConfig(), tmp_path, record=tmp_path)
    with pytest.raises(PrbiError, match="it would hold the results"):
        describe(RunConfig(), tmp_path / "bag" / "out", record=tmp_path / "bag")


def test_two_replays_never_share_a_domain(monkeypatch):
    with own_domain() as first:
        monkeypatch.setenv("ROS_DOMAIN_ID", first["ROS_DOMAIN_ID"])
        with own_domain() as second:
            assert second["ROS_DOMAIN_ID"] != first["ROS_DOMAIN_ID"]
            assert second["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
    with own_domain() as third:
        assert third == first


@pytest.mark.parametrize("value", ["-1", "233", "seven"])
def test_a_bad_domain_is_named(monkeypatch, value):
    monkeypatch.setenv("ROS_DOMAIN_ID", value)
    with pytest.raises(PrbiError, match="ROS_DOMAIN_ID must be from 0 to 232"), own_domain():
        pass


def test_the_rviz_view_shows_the_visualizer_in_the_map_frame():
    file = Path(__file__).parents[2] / "config" / "replay.rviz"
    view = yaml.safe_load(file.read_text())["Visualization Manager"]
    assert view["Global Options"]["Fixed Frame"] == "map"
    shown = [display["Topic"]["Value"] for display in view["Displays"]]
    assert shown == [topics.MERGED_CLOUD, topics.MARKERS]
    assert view["Views"]["Current"]["Target Frame"] == topics.FOLLOWED_FRAME
