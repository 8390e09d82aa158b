"""The encoder and the fusion node of a vehicle that uses its peers' features.

ros2 launch prbi_ros ego.launch.py vehicle_id:=car1 pointcloud:=/car1/lidar pose:=/car1/odom
"""

from launch import LaunchContext, LaunchDescription
from launch.actions import OpaqueFunction

from prbi_ros.nodes.launch import vehicle as launch_vehicle
from prbi_ros.nodes.launch.arguments import shipped


def fusion(context: LaunchContext) -> list:
    given = context.launch_configurations
    values = {name: given[name].replace(",", " ").split() for name in ("vehicles", "outputs")}
    values["defense.name"] = given["defense"]
    remappings = {"~/output/objects": given["objects"]}
    return launch_vehicle.node(context, "fusion", "ego_params_file", values, remappings)


def generate_launch_description() -> LaunchDescription:
    arguments = launch_vehicle.arguments(
        ego_params_file=(shipped("ego.yaml"), "The fusion node's parameters."),
        vehicles=("", "The peers, such as car2,car3; empty leaves it to the parameter file."),
        defense=("", "defense.name; empty leaves it to the parameter file."),
        outputs=("", "vision_msgs, autoware, or both with a comma between."),
        objects=("~/output/objects", "The topic of Autoware's DetectedObjects."),
    )
    nodes = [OpaqueFunction(function=function) for function in (launch_vehicle.encoder, fusion)]
    return LaunchDescription([*arguments, *nodes])
