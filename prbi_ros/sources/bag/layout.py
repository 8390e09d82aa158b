"""Which topics of a bag belong to which vehicle."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from prbi_ros.errors import PrbiError
from prbi_ros.link import messages, topics
from prbi_ros.link.topics import checked_vehicle_id, is_vehicle_id, vehicle_of
from prbi_ros.settings.base import SettingError
from prbi_ros.sources.bag.feeds import CloudFeed, FeatureFeed
from prbi_ros.sources.bag.storage import Bag
from prbi_ros.sources.bag.transforms import TransformTree
from prbi_ros.sources.config import BagConfig

Feed = FeatureFeed | CloudFeed
_NAMELESS = "vehicle_0"


def topics_of(bag: Bag, *kinds: str) -> list[str]:
    """Return the topics that have one of these types."""
    return [topic for topic, kind in bag.topics.items() if kind in kinds]


def open_feeds(bag: Bag, config: BagConfig) -> dict[str, Feed]:
    """Return each vehicle's sweeps."""
    features = {v: t for t in topics_of(bag, messages.FEATURES) if (v := vehicle_of(t))}
    clouds = _named(bag, "clouds", config.clouds, [messages.CLOUD])
    if not clouds and (config.input == "clouds" or not features):
        clouds = _found_clouds(bag)
    if config.input == "clouds" and not clouds:
        raise PrbiError(f"source.bag.input is `clouds`, but {bag.path} has none")
    if config.input == "features":
        clouds = {v: topic for v, topic in clouds.items() if v not in features}
    feeds: dict[str, Feed] = {
        v: FeatureFeed(bag, topic, v) for v, topic in features.items() if v not in clouds
    }
    feeds.update(_cloud_feeds(bag, config, clouds, alone=len(clouds) + len(feeds) == 1))
    feeds = {v: feed for v, feed in feeds.items() if feed.timeline.entries}
    if not feeds:
        listed = ", ".join(list(bag.topics)[:20]) or "no messages"
        raise PrbiError(
            f"the bag {bag.path} has neither PointCloud2 nor features on /<vehicle>/bev_features. "
            f"It has {listed}"
        )
    return feeds


def _cloud_feeds(
    bag: Bag, config: BagConfig, clouds: dict[str, str], alone: bool
) -> dict[str, CloudFeed]:
    if not clouds:
        return {}
    named = _named(bag, "poses", config.poses, messages.POSES)
    if strangers := sorted(set(named) - set(clouds)):
        raise SettingError(
            "source.bag.poses", f"{strangers[0]} has no cloud; these have: {', '.join(clouds)}"
        )
    tf = topics_of(bag, messages.TRANSFORMS)
    tree = TransformTree(
        (message for t in tf if t.endswith("tf_static") for message in bag.messages(t)),
        (message for t in tf if not t.endswith("tf_static") for message in bag.messages(t)),
    )
    feeds = {
        v: CloudFeed(bag, topic, named.get(v) or _found_pose(bag, v, topic, alone), tree, alone)
        for v, topic in clouds.items()
    }
    if len({feed.map_frame for feed in feeds.values()}) > 1:
        frames = ", ".join(f"{v} in {feed.map_frame!r}" for v, feed in feeds.items())
        raise PrbiError(f"the poses in {bag.path} are not in one map frame: {frames}")
    return feeds


def _named(bag: Bag, name: str, pairs: Sequence[str], kinds: Collection[str]) -> dict[str, str]:
    key, fitting, named = f"source.bag.{name}", topics_of(bag, *kinds), {}
    for pair in pairs:
        vehicle_id, _, topic = pair.partition("=")
        if topic not in fitting:
            choices = ", ".join(fitting) or "none"
            raise SettingError(key, f"{pair!r} is not VEHICLE=TOPIC; the bag's {name}: {choices}")
        named[checked_vehicle_id(key, vehicle_id)] = topic
    return named


def _found_clouds(bag: Bag) -> dict[str, str]:
    found: dict[str, str] = {}
    for topic in topics_of(bag, messages.CLOUD):
        if topic == topics.MERGED_CLOUD:
            continue
        vehicle_id = _namespace(topic) if is_vehicle_id(_namespace(topic)) else _NAMELESS
        if vehicle_id in found:
            raise PrbiError(
                f"{bag.path} has both {found[vehicle_id]} and {topic}. Choose each vehicle's cloud "
                f"in source.bag.clouds, such as {vehicle_id}={topic}"
            )
        found[vehicle_id] = topic
    return found


def _found_pose(bag: Bag, vehicle_id: str, cloud: str, alone: bool) -> str:
    """Return the pose topic beside a cloud, or the only one of a lone vehicle, or else nothing."""
    poses = topics_of(bag, *messages.POSES)
    beside = [topic for topic in poses if _namespace(topic) == _namespace(cloud)]
    found = beside or (poses if alone else [])
    if len(found) > 1:
        raise PrbiError(
            f"the pose of {cloud} could be {' or '.join(found)}. Choose one in source.bag.poses, "
            f"such as {vehicle_id}={found[0]}"
        )
    return found[0] if found else ""


def _namespace(topic: str) -> str:
    first, slash, _ = topic.lstrip("/").partition("/")
    return first if slash else ""
