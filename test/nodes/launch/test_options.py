"""What the launch files decide without `launch`, which the ROS wheels lack."""

import pytest

from prbi_ros.errors import PrbiError
from prbi_ros.evaluation.config import FLAGS
from prbi_ros.nodes.launch import options
from prbi_ros.nodes.launch.options import ENCODER, FUSION
from prbi_ros.nodes.launch.restarts import Restarts
from prbi_ros.nodes.running import BAD_INPUT

RELEASED_VEHICLE = (
    "pointcloud pose vehicle_params_file model fusion device dds_profile use_sim_time log_level"
)
RELEASED_EGO = f"{RELEASED_VEHICLE} ego_params_file vehicles defense outputs objects"
RELEASED_REPLAY = (
    "source scene frames vehicles seed attack attackers budget attack_start schedule defense "
    "fusion model device config set out record json rviz"
)


def given(**arguments):
    defaults = {name: default for name, (default, _) in options.EGO_ARGUMENTS.items()}
    unset = dict.fromkeys([*ENCODER.keys, *FUSION.keys], "")
    return {"vehicle_id": "car1", **unset, **defaults, **arguments}


def test_every_released_argument_is_still_taken():
    assert set(RELEASED_VEHICLE.split()) <= {*options.VEHICLE_ARGUMENTS, *ENCODER.keys}
    assert set(RELEASED_EGO.split()) <= {*options.EGO_ARGUMENTS, *ENCODER.keys, *FUSION.keys}
    assert set(RELEASED_REPLAY.split()) <= {*options.REPLAY_ARGUMENTS, *FLAGS}


@pytest.mark.parametrize("node", [ENCODER, FUSION])
def test_every_argument_sets_a_parameter_and_by_default_none(node):
    assert set(node.keys.values()) <= set(node.defaults.flat())
    assert node.overrides(given()) == {}


def test_arguments_reach_the_nodes_that_have_them_with_their_types():
    arguments = given(
        vehicles="car2, car3", range_m="48", model="5", set="mounting.x_m=1 model.threads=2"
    )
    shared = {"model.path": "5", "model.threads": 2}
    assert ENCODER.overrides(arguments) == shared | {"mounting.x_m": 1.0}
    own = {"vehicles": ["car2", "car3"], "model.range_m": 48.0}
    assert FUSION.overrides(arguments) == shared | own


@pytest.mark.parametrize(
    ("text", "named"),
    [("timing.dedline_ms=5", "dedline_ms"), ("seed", "not KEY=VALUE"), ("a='b", "quotation")],
)
def test_a_bad_assignment_is_named(text, named):
    with pytest.raises(PrbiError, match=named):
        options.check_assignments(text, ENCODER, FUSION)


@pytest.mark.parametrize(
    ("content", "range_m"),
    [
        ("/**: {ros__parameters: {model: {range_m: 50.0}}}", 50),
        ("/car1: {fusion: {ros__parameters: {model.range_m: 50.0}}}", 50),
        ("/*/fusion: {ros__parameters: {model.range_m: 50.0}}", 50),
        ("/car2/fusion: {ros__parameters: {model.range_m: 50.0}}", 64),
    ],
)
def test_a_value_comes_from_the_argument_or_else_the_nodes_part_of_the_file(
    tmp_path, content, range_m
):
    file = tmp_path / "ego.yaml"
    file.write_text(content)
    assert FUSION.value(given(ego_params_file=str(file)), "model.range_m") == range_m
    assert FUSION.value(given(ego_params_file=str(file), range_m="40"), "model.range_m") == 40


def test_a_node_that_keeps_dying_young_is_given_up_and_one_that_ran_is_not():
    restarts = Restarts("fusion")
    assert not any(restarts.refusal(-9, lived_s) for lived_s in (1, 1, 600, 1, 1))
    assert "3 times in a row, last with exit code 1" in restarts.refusal(1, 1)
    assert "did not start" in Restarts("fusion").refusal(BAD_INPUT, 1)
