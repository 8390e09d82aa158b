"""A bag as a source."""

from __future__ import annotations

import logging
import re
from dataclasses import replace
from pathlib import Path

from prbi_ros.link import messages, topics
from prbi_ros.link.clock import rewound
from prbi_ros.settings.base import SettingError
from prbi_ros.sources.bag.layout import open_feeds, topics_of
from prbi_ros.sources.bag.notes import read_notes
from prbi_ros.sources.bag.storage import Bag
from prbi_ros.sources.bag.timeline import Entry, Timeline
from prbi_ros.sources.base import Source, SourceFrame
from prbi_ros.sources.config import SourceConfig

_LONGEST_DELAY_S = 0.5
"""A radio explains stamps that are older than the ego's by less than this."""
_log = logging.getLogger(__name__)


class BagSource(Source):
    """Each sweep of the ego makes a frame, with the nearest sweep of each peer."""

    def __init__(self, bag: Bag | Path, config: SourceConfig) -> None:
        self.bag = bag = bag if isinstance(bag, Bag) else Bag(bag)
        self.name = f"bag {bag.path.resolve().name}"
        self.notes = read_notes(bag)
        self.feeds = open_feeds(bag, config.bag)
        self._skew_ns = round(config.bag.max_skew_ms * 1e6)
        self.vehicle_ids = self._ordered(config.bag.ego)
        self._moments = _advancing(self.feeds[self.vehicle_ids[0]].timeline)
        self._labels = None
        if bag.topics.get(topics.LABELS) == messages.DETECTIONS:
            labels = Timeline(bag, topics.LABELS)
            # A recording that was cut short may end in the middle of a frame.
            if labelled := [moment for moment in self._moments if labels.near(moment, 0)]:
                if unlabelled := len(self._moments) - len(labelled):
                    _log.warning("%d frames without labels are left out", unlabelled)
                self._labels, self._moments = labels, labelled
        for vehicle_id in self.vehicle_ids[1:]:
            self._check_joins(vehicle_id)

    def __len__(self) -> int:
        return len(self._moments)

    def frame(self, index: int, clouds: bool = True) -> SourceFrame:
        """Read one frame. A bag's labels are the cars that any vehicle hit."""
        if not 0 <= index < len(self):
            raise IndexError(f"{self.name} has no frame {index}")
        moment, (ego_id, *peers) = self._moments[index], self.vehicle_ids
        sweeps = {ego_id: self.feeds[ego_id].sweep(moment, clouds)}
        for vehicle_id in peers:
            feed = self.feeds[vehicle_id]
            if near := feed.timeline.near(moment, self._skew_ns):
                stamp_ns = near[0].stamp_ns if near[0].stamp_ns != moment.stamp_ns else None
                sweeps[vehicle_id] = replace(feed.sweep(near[0], clouds), stamp_ns=stamp_ns)
        if self._labels is None:
            return SourceFrame(moment.stamp_ns, sweeps, None)
        labels = messages.boxes_of(self._labels.message(self._labels.near(moment, 0)[0]))
        sweeps[ego_id] = replace(sweeps[ego_id], hits=frozenset(labels.ids.tolist()))
        return SourceFrame(moment.stamp_ns, sweeps, labels)

    def clock_offset_s(self, vehicle_id: str) -> float:
        """Return how far a vehicle's stamps run ahead of the ego's, going by the log times."""
        ego, own = (self.feeds[v].timeline for v in (self.vehicle_ids[0], vehicle_id))
        return (ego.lag_ns() - own.lag_ns()) / 1e9

    def _check_joins(self, vehicle_id: str) -> None:
        """Warn of a peer whose sweeps fall between the frames, or whose clock is another."""
        timeline, offset_s = self.feeds[vehicle_id].timeline, self.clock_offset_s(vehicle_id)
        joined = sum(bool(timeline.near(moment, self._skew_ns)) for moment in self._moments)
        share = f"{vehicle_id} is in {joined} of {len(self)} frames"
        if abs(offset_s) > _LONGEST_DELAY_S and (joined < len(self) or offset_s > 0):
            _log.warning(
                "%s: its stamps are %+.3f s from those of %s that were logged at the same time. "
                "Put the vehicles on one clock, as with GNSS or PTP%s",
                share,
                offset_s,
                self.vehicle_ids[0],
                "; 37 s is TAI against UTC" if abs(abs(offset_s) - 37) < 1 else "",
            )
        elif missed := min(len(self), len(timeline.entries)) - joined:
            _log.warning(
                "%s: %d more of its sweeps are left out, being over %g ms from each of %s's. "
                "See source.bag.max_skew_ms",
                share,
                missed,
                self._skew_ns / 1e6,
                self.vehicle_ids[0],
            )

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
    if left_out := len(timeline.entries) - len(kept):
        _log.warning(
            "%d of %d sweeps on %s are left out: their stamps do not advance",
            left_out,
            len(timeline.entries),
            timeline.topic,
        )
    return kept
