"""A bag's tf topics, and each vehicle's view of them."""

from __future__ import annotations

from collections.abc import Iterable

from prbi_ros.link import messages
from prbi_ros.link.transforms import Edges, TransformTree, namespaces_of
from prbi_ros.sources.bag.storage import Bag


class BagTransforms:
    """Reads all of tf once, by namespace."""

    def __init__(self, bag: Bag) -> None:
        self.edges: dict[str, Edges] = {}
        topics = [topic for topic, kind in bag.topics.items() if kind == messages.TRANSFORMS]
        for topic, logged_ns, data in bag.raw(topics):
            edges = self.edges.setdefault(topic.rpartition("/")[0], Edges())
            edges.add(bag.decode(topic, data), topic.endswith("tf_static"), logged_ns)

    def tree(self, topics: Iterable[str], others: Iterable[str] = ()) -> TransformTree:
        """Return the tree of the namespaces around a vehicle's topics, as its nodes hear it.

        If it has no tf of its own, a namespace that is not around the topics `others` will do.
        """
        around = {namespace for topic in topics for namespace in namespaces_of(topic)}
        own = sorted(around & self.edges.keys(), key=len)
        taken = around | {namespace for topic in others for namespace in namespaces_of(topic)}
        spare = [] if any(own) else sorted(self.edges.keys() - taken)
        return TransformTree(self.edges[name] for name in (*spare[: len(spare) == 1], *own))
