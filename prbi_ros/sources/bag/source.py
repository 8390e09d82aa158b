"""A bag as a source."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

from prbi_ros.geometry.boxes import CAR
from prbi_ros.link import messages, topics
from prbi_ros.link.clock import LEAP_NS, rewound
from prbi_ros.settings.base import SettingError
from prbi_ros.sources.bag.feeds import FeatureFeed
from prbi_ros.sources.bag.layout import open_feeds, topics_of
from prbi_ros.sources.bag.notes import read_notes
from prbi_ros.sources.bag.storage import Bag
from prbi_ros.sources.bag.timeline import Entry, Timeline
from prbi_ros.sources.base import Source, SourceFrame
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.findings import left_out, warn

LONGEST_DELAY_S = 0.5
"""A radio explains stamps that are older than the ego's by less than this."""


class BagSource(Source):
    """Each sweep of the ego makes a frame, with the nearest sweep of each peer."""

    def __init__(self, bag: Bag | Path, config: SourceConfig) -> None:
        self.bag = bag = bag if isinstance(bag, Bag) else Bag(bag)
        self.name = f"bag {bag.path.resolve().name}"
        self.notes = read_notes(bag)
        self.feeds = open_feeds(bag, config.bag)
        self._skew_ns = round(config.bag.max_skew_ms * 1e6)
        self.vehicle_ids = self._ordered(config.bag.ego)
        feeds = (self.feeds[v] for v in self.vehicle_ids)
        self.model_ids = tuple(feed.model_id for feed in feeds if isinstance(feed, FeatureFeed))
        self._moments = _advancing(self.feeds[self.vehicle_ids[0]].timeline)
        self._labels = None
        if bag.topics.get(topics.LABELS) == messages.DETECTIONS:
            labels = Timeline(bag, topics.LABELS)
            # A recording that was cut short may end in the middle of a frame.
            if labelled := [moment for moment in self._moments if labels.near(moment, 0)]:
                total = len(self._moments)
                left_out(total - len(labelled), total, "frames", "they have no labels")
                self._labels, self._moments = labels, labelled
        self._peers = [v for v in self.vehicle_ids[1:] if self._shares_the_clock(v)]

    def __len__(self) -> int:
        return len(self._moments)

    def frame(self, index: int, clouds: bool = True) -> SourceFrame:
        """Read one frame. A bag's labels are the objects that any vehicle hit."""
        if not 0 <= index < len(self):
            raise IndexError(f"{self.name} has no frame {index}")
        moment, ego_id = self._moments[index], self.vehicle_ids[0]
        sweeps = {ego_id: self.feeds[ego_id].sweep(moment, clouds)}
        for vehicle_id in self._peers:
            feed = self.feeds[vehicle_id]
            if near := feed.timeline.near(moment, self._skew_ns):
                stamp_ns = near[0].stamp_ns if near[0].stamp_ns != moment.stamp_ns else None
                sweeps[vehicle_id] = replace(feed.sweep(near[0], clouds), stamp_ns=stamp_ns)
        if self._labels is None:
            return SourceFrame(moment.stamp_ns, sweeps, None)
        labels = messages.boxes_of(self._labels.message(self._labels.near(moment, 0)[0]))
        sweeps[ego_id] = replace(sweeps[ego_id], hits=frozenset(labels.ids.tolist()))
        is_car = labels.classes == CAR
        return SourceFrame(moment.stamp_ns, sweeps, labels[is_car], others=labels[~is_car])

    def _shares_the_clock(self, vehicle_id: str) -> bool:
        """Warn of a peer whose sweeps fall between the frames, or whose clock is another.

        In a long bag, such a peer would join frames with what it saw at quite another time.
        """
        timeline = self.feeds[vehicle_id].timeline
        offset_s = (self.feeds[self.vehicle_ids[0]].timeline.lag_ns() - timeline.lag_ns()) / 1e9
        spans = [
            (entries[0].logged_ns, entries[-1].logged_ns)
            for entries in (timeline.entries, self._moments)
        ]
        is_concurrent = max(first for first, _ in spans) <= min(last for _, last in spans)
        is_apart = is_concurrent and abs(offset_s) > LEAP_NS / 1e9
        joined = (
            0
            if is_apart
            else sum(bool(timeline.near(moment, self._skew_ns)) for moment in self._moments)
        )
        ego_id, most = self.vehicle_ids[0], min(len(self), len(timeline.entries))
        if abs(offset_s) > LONGEST_DELAY_S and (is_concurrent or not joined):
            hint = "; 37 s is TAI against UTC" if abs(abs(offset_s) - 37) < 1 else ""
            warn(
                f"{vehicle_id} is in {joined} of {len(self)} frames: its stamps are "
                f"{offset_s:+.3f} s from those of {ego_id} that were logged at the same time. Put "
                f"the vehicles on one clock, as with GNSS or PTP{hint}"
            )
        else:
            why = (
                f"none of {ego_id}'s is stamped within {self._skew_ns / 1e6:g} ms (see "
                f"source.bag.max_skew_ms). By the log times, its clock is {offset_s:+.3f} s off"
            )
            left_out(max(most - joined, 0), most, f"sweeps of {vehicle_id}", why)
        return not is_apart

    def _ordered(self, ego_id: str) -> tuple[str, ...]:
        """Keep a recorded run's order, which decides the attackers that a seed draws."""
        if ego_id and ego_id not in self.feeds:
            known = ", ".join(self.feeds)
            raise SettingError("source.bag.ego", f"{self.name} has no {ego_id!r}, only {known}")
        reports = topics_of(self.bag, messages.TRUST, messages.DETECTIONS)
        fusing = [next(self.bag.messages(topic)).status.ego_id for topic in reports]
        by_name = sorted(self.feeds, key=lambda v: re.sub("[0-9]+", lambda n: n[0].zfill(20), v))
        order = dict.fromkeys([ego_id, *self.notes.vehicles, *fusing, *by_name])
        return tuple(vehicle_id for vehicle_id in order if vehicle_id in self.feeds)


def _advancing(timeline: Timeline) -> list[Entry]:
    """Leave out repeated and overtaken sweeps, but not a loop back in time."""
    kept = timeline.entries[:1]
    for entry in timeline.entries[1:]:
        if entry.stamp_ns > kept[-1].stamp_ns or rewound(kept[-1].stamp_ns, entry.stamp_ns):
            kept.append(entry)
    total, what = len(timeline.entries), f"sweeps on {timeline.topic}"
    left_out(total - len(kept), total, what, "their stamps do not advance")
    return kept
