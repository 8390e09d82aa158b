from fnmatch import fnmatchcase
from pathlib import Path
from xml.etree import ElementTree

from prbi_ros.nodes.vehicle.encoder import EncoderNode
from prbi_ros.nodes.vehicle.fusion import FusionNode
from prbi_ros.nodes.vehicle.markers import MarkersNode

ROOT = Path(__file__).parents[2]
PROFILES = {
    enclave.get("path"): enclave.find("profiles/profile")
    for enclave in ElementTree.parse(ROOT / "config/policy.xml").findall("enclaves/enclave")
}


def may(enclave, rule, name):
    profile = PROFILES[enclave]
    namespace, node = profile.get("ns"), profile.get("node")
    patterns = [item.text.replace("~", node) for item in profile.findall(f"*[@{rule}='ALLOW']/*")]
    return any(fnmatchcase(name, p if p[0] == "/" else f"{namespace}/{p}") for p in patterns)


def test_the_policy_allows_what_the_nodes_do_in_simulated_time(ros):
    simulated = {"use_sim_time": True}
    nodes = [
        ros.start(EncoderNode, "car1", simulated),
        ros.start(EncoderNode, "car2", simulated),
        ros.start(FusionNode, "car1", {"vehicles": ["car2"], **simulated}),
        ros.start(MarkersNode, "car1", simulated),
    ]
    for node in nodes:
        name = node.get_name(), node.get_namespace()
        used = {
            "publish": node.get_publisher_names_and_types_by_node(*name),
            "subscribe": node.get_subscriber_names_and_types_by_node(*name),
            "reply": node.get_service_names_and_types_by_node(*name),
        }
        assert "/clock" in dict(used["subscribe"])
        enclave = node.get_fully_qualified_name()
        assert [(r, t) for r in used for t, _ in used[r] if not may(enclave, r, t)] == []


def test_only_a_vehicles_encoder_may_publish_its_features():
    allowed = {
        (enclave, vehicle_id)
        for enclave in PROFILES
        for vehicle_id in ("car1", "car2", "car3")
        if may(enclave, "publish", f"/{vehicle_id}/bev_features")
    }
    assert allowed == {("/car1/encoder", "car1"), ("/car2/encoder", "car2")}


def test_the_policy_allows_the_topic_of_the_autoware_recipe():
    topic = (ROOT / "docs/stacks.md").read_text().split(" objects:=")[1].split()[0]
    assert may("/car1/fusion", "publish", topic)
