"""Which topics of a bag belong to which vehicle."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from functools import cache, partial
from itertools import combinations

from prbi_ros.errors import PrbiError
from prbi_ros.link import messages, topics
from prbi_ros.link.locator import Frames, Locator, is_body
from prbi_ros.link.topics import checked_vehicle_id, is_vehicle_id, vehicle_of
from prbi_ros.link.track import TF2, TransformError
from prbi_ros.link.transforms import TransformTree, namespaces_of
from prbi_ros.settings.base import SettingError
from prbi_ros.sources.bag.feeds import CloudFeed, FeatureFeed
from prbi_ros.sources.bag.storage import Bag
from prbi_ros.sources.bag.transforms import BagTransforms
from prbi_ros.sources.config import BagConfig
from prbi_ros.sources.findings import warn

Feed = FeatureFeed | CloudFeed
_NAMELESS = "vehicle_0"
_NOT_A_POSE = re.compile("goal|initial_?pose|target|setpoint")
"""RViz and planners publish these with the types of a pose."""


def topics_of(bag: Bag, *kinds: str) -> list[str]:
    """Return the topics that have one of these types."""
    return [topic for topic, kind in bag.topics.items() if kind in kinds]


def open_feeds(bag: Bag, config: BagConfig) -> dict[str, Feed]:
    """Return each vehicle's sweeps."""
    tf = cache(partial(BagTransforms, bag))
    features = {v: t for t in topics_of(bag, messages.FEATURES) if (v := vehicle_of(t))}
    clouds = _named(bag, "clouds", config.clouds, [messages.CLOUD])
    if not clouds and (config.input == "clouds" or not features):
        clouds = _found_clouds(bag, tf)
    if config.input == "clouds" and not clouds:
        raise PrbiError(f"source.bag.input is `clouds`, but {bag.path} has none")
    if config.input == "features":
        clouds = {v: topic for v, topic in clouds.items() if v not in features}
    feeds: dict[str, Feed] = {
        v: FeatureFeed(bag, topic, v) for v, topic in features.items() if v not in clouds
    }
    if clouds:
        feeds.update(_cloud_feeds(bag, config, clouds, tf(), len(clouds) + len(feeds) == 1))
    feeds = {v: feed for v, feed in feeds.items() if feed.timeline.entries}
    if not feeds:
        listed = ", ".join(list(bag.topics)[:20]) or "no messages"
        raise PrbiError(
            f"the bag {bag.path} has neither PointCloud2 nor features on /<vehicle>/bev_features. "
            f"It has {listed}"
        )
    return feeds


def _cloud_feeds(
    bag: Bag, config: BagConfig, clouds: dict[str, str], tf: BagTransforms, alone: bool
) -> dict[str, CloudFeed]:
    named = _named(bag, "poses", config.poses, messages.POSES)
    if strangers := sorted(set(named) - set(clouds)):
        raise SettingError(
            "source.bag.poses", f"{strangers[0]} has no cloud; these have: {', '.join(clouds)}"
        )
    for namespace, edges in tf.edges.items():
        if edges.refused:
            warn(f"{edges.refused} transforms of {namespace}/tf are left out: {edges.refusal}")
    feeds = {}
    for v, topic in clouds.items():
        others = [other for other in clouds.values() if other != topic]
        tree = tf.tree([topic, f"/{v}/tf", named.get(v, "")], others)
        pose = named.get(v) or _found_pose(bag, v, topic, others, tree, alone)
        feeds[v] = CloudFeed(bag, topic, pose, tree, Frames(v, topmost=True), alone)
    if len({feed.map_frame for feed in feeds.values()}) > 1:
        frames = ", ".join(f"{v} in {feed.map_frame!r}" for v, feed in feeds.items())
        raise PrbiError(f"the poses in {bag.path} are not in one map frame: {frames}")
    for one, other in combinations(feeds, 2):
        if frame := _shared_frame(feeds[one], feeds[other]):
            raise PrbiError(
                f"{one} and {other} in {bag.path} share the tf frame {frame!r}, so tf cannot tell "
                "them apart. Give each robot its own frame names, or its own /<vehicle>/tf"
            )
    return feeds


def _shared_frame(one: CloudFeed, other: CloudFeed) -> str:
    """Return a frame of which two vehicles read one edge, though it cannot be right for both."""
    frame, locators = one.cloud_frame, (one.locator, other.locator)
    tracks = [locator.tree.track(frame) for locator in locators]
    if frame != other.cloud_frame or tracks[0] is None or tracks[0] is not tracks[1]:
        return ""
    if any(locator.poses.stamps_ns for locator in locators):
        return next(iter(one.locator.redefined(frame)), "")
    chains = [[at.tree.track(name) for name in at.tree.chain(frame)] for at in locators]
    return frame if chains[0] == chains[1] else ""


def _named(bag: Bag, name: str, pairs: Sequence[str], kinds: Collection[str]) -> dict[str, str]:
    key, fitting, named = f"source.bag.{name}", topics_of(bag, *kinds), {}
    for pair in pairs:
        vehicle_id, _, topic = pair.partition("=")
        if topic not in fitting:
            choices = ", ".join(fitting) or "none"
            raise SettingError(key, f"{pair!r} is not VEHICLE=TOPIC; the bag's {name}: {choices}")
        named[checked_vehicle_id(key, vehicle_id)] = topic
    return named


def _found_clouds(bag: Bag, tf: Callable[[], BagTransforms]) -> dict[str, str]:
    """Name each cloud's vehicle after the outermost namespace that holds no other cloud."""
    clouds = [topic for topic in topics_of(bag, messages.CLOUD) if topic != topics.MERGED_CLOUD]
    found: dict[str, str] = {}
    for topic in clouds:
        others = [other for other in clouds if other != topic]
        namespace = _own_namespace(topic, others)
        if namespace.count("/") > 1 and not _is_vehicle(bag, namespace, topic, others, tf()):
            namespace = "/" + namespace.split("/")[1]
        name = namespace.rpartition("/")[2] or (topic.split("/")[1] if topic.count("/") > 1 else "")
        vehicle_id = name if is_vehicle_id(name) else _NAMELESS
        if vehicle_id in found:
            raise PrbiError(
                f"{bag.path} has both {found[vehicle_id]} and {topic}, and nothing tells that they "
                "are of two vehicles. Choose each vehicle's cloud in source.bag.clouds, such as "
                f"{vehicle_id}={topic}"
            )
        found[vehicle_id] = topic
    return found


def _is_vehicle(bag: Bag, namespace: str, cloud: str, others: list[str], tf: BagTransforms) -> bool:
    """Tell a vehicle in a fleet's namespace from one of a vehicle's several LiDARs."""
    own = topics_of(bag, *messages.POSES, messages.TRANSFORMS)
    if any(topic.startswith(f"{namespace}/") for topic in own):
        return True
    chain, *rest = (tf.tree([t]).chain(_frame_of(bag, t)) for t in (cloud, *others))
    is_placed = len(chain) > 1 and not is_body(chain[-1])
    shared = {frame for other in rest for frame in other[:-1]}
    moves = chain != tf.tree([cloud]).chain(chain[0], static=True)
    return is_placed and moves and shared.isdisjoint(chain)


def _found_pose(
    bag: Bag, vehicle_id: str, cloud: str, others: list[str], tree: TransformTree, alone: bool
) -> str:
    """Return the pose topic beside a cloud, or the only one of a lone vehicle, or else nothing."""
    poses = [t for t in topics_of(bag, *messages.POSES) if not _NOT_A_POSE.search(t.split("/")[-1])]
    inside = namespaces_of(cloud)[1:]
    namespace = next(
        (n for n in inside if n.endswith(f"/{vehicle_id}")), _own_namespace(cloud, others)
    )
    beside = [
        t for t in poses if t.startswith(f"{namespace}/") and (namespace or t.count("/") == 1)
    ]
    found = (beside if namespace or not inside else []) or (poses if alone else [])
    if len(found) < 2:
        return found[0] if found else ""
    locator = Locator(tree, Frames(vehicle_id, topmost=True), TF2)
    try:
        locator.sweep(_frame_of(bag, cloud), 0)
    except TransformError as error:
        if error.cause == "unplaced":
            raise PrbiError(
                f"the pose of {cloud} could be {' or '.join(found)}. Choose one in "
                f"source.bag.poses, such as {vehicle_id}={found[0]}"
            ) from None
    return ""


def _own_namespace(topic: str, others: Collection[str]) -> str:
    taken = {namespace for other in others for namespace in namespaces_of(other)}
    return next((name for name in namespaces_of(topic)[1:] if name not in taken), "")


def _frame_of(bag: Bag, topic: str) -> str:
    return str(next(bag.messages(topic)).header.frame_id)
