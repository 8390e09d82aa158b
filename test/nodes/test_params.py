import subprocess
from pathlib import Path

import pytest
import yaml
from rclpy import Parameter

from prbi_ros.errors import PrbiError
from prbi_ros.link.config import FusionConfig
from prbi_ros.link.encoder_config import EncoderConfig
from prbi_ros.nodes.vehicle.encoder import EncoderNode
from prbi_ros.nodes.vehicle.fusion import FusionNode

CONFIG = Path(__file__).parents[2] / "config"


def test_parameters_carry_their_description_type_and_range(ros):
    node = ros.start(FusionNode, params={"timing.deadline_ms": 80, "wheel_base": 2.7})
    described = node.describe_parameter("timing.deadline_ms")
    assert "waits" in described.description
    assert described.floating_point_range[0].to_value == 1000
    assert node.describe_parameter("vehicles").type == Parameter.Type.STRING_ARRAY.value
    assert node.get_parameter("timing.deadline_ms").value == 80.0
    assert all(node.has_parameter(key) for key in FusionConfig().flat())


@pytest.mark.parametrize(
    ("kind", "key", "value", "said"),
    [
        (FusionNode, "timing.deadline_ms", -1.0, "at least 0"),
        (FusionNode, "timing.deadline", 50.0, "did you mean timing.deadline_ms"),
        (FusionNode, "vehicle", ["a"], "did you mean vehicles"),
        (FusionNode, "model.range_m", "far", "expected float"),
        (FusionNode, "defense.name", "hope", "one of prbi"),
        (FusionNode, "vehicles", ["car 2"], "no vehicle id"),
        (FusionNode, "vehicles", [1, 2], "list of names"),
        (FusionNode, "outputs", ["apollo"], "among vision_msgs, autoware"),
        (EncoderNode, "mounting.yaw_rad", 90.0, "at most 6.3"),
        (EncoderNode, "vehicle_id", "7", "no vehicle id"),
    ],
)
def test_a_bad_parameter_stops_start_up_and_names_itself(ros, kind, key, value, said):
    with pytest.raises(PrbiError, match=f"^{key}: .*{said}"):
        ros.start(kind, params={key: value})


def test_a_node_with_a_bad_parameter_exits_without_a_traceback(ros):
    process = ros.spawn_node("fusion", "ego", "-p", "seed:=-1", stderr=subprocess.PIPE, text=True)
    assert process.communicate()[1].strip() == "error: seed: must be at least 0, got -1"
    assert process.returncode == 2


def leaves(values, prefix=""):
    for key, value in values.items():
        if isinstance(value, dict):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, [] if value == [""] else value


@pytest.mark.parametrize(("name", "kind"), [("vehicle", EncoderConfig), ("ego", FusionConfig)])
def test_the_parameter_files_hold_the_defaults(name, kind):
    values = yaml.safe_load((CONFIG / f"{name}.yaml").read_text())["/**"]["ros__parameters"]
    assert kind().updated(dict(leaves(values))) == kind()
