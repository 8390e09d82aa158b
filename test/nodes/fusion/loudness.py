"""A user's defense that is simple enough to predict: it excludes whoever once shows a flood."""

from dataclasses import replace

import numpy as np

from prbi_ros.defense.base import Defense, Mode, Offset, Outcome, Status, Support, Trust, Verdict
from prbi_ros.geometry.boxes import BUS, Boxes


class Loudness(Defense):
    max_age_s = 0.5

    def __init__(self, config, seed):
        self.seed = seed
        self.retune(config)
        self.reset()

    def reset(self):
        self.loud = set()

    def verdicts(self):
        return dict.fromkeys(self.loud, 0.0)

    def restore(self, verdicts):
        self.loud |= verdicts.keys()

    def retune(self, config):
        self.most_boxes = 200 * config.prbi.threshold
        return True

    def step(self, frame):
        alone = {v: frame.detect([frozenset([v])])[0] for v in frame.vehicles}
        self.loud |= {v for v, boxes in alone.items() if sum(boxes.scores > 0.7) > self.most_boxes}
        loud = frozenset(frame.vehicles.keys() & self.loud)
        fused = frozenset(frame.vehicles) - loud
        (boxes,) = frame.detect([fused])
        rejected = Boxes.join([alone[v] for v in sorted(loud)])
        support = [Support(Status.CONFIRMED, 1.0, fused)] * len(boxes)
        support += [Support(Status.REJECTED, 0.0, loud, fused)] * len(rejected)
        trust = {v: self.trust(v in loud, vehicle.age_s) for v, vehicle in frame.vehicles.items()}
        boxes = replace(boxes, classes=np.full(len(boxes), BUS))
        return Outcome(boxes, Mode.VERIFIED, fused, trust, support=support, rejected=rejected)

    def trust(self, is_loud, age_s):
        verdict = Verdict.EXCLUDED if is_loud else Verdict.TRUSTED
        offset = Offset(age_s=age_s, placed=not is_loud)
        return Trust(float(not is_loud), 0, 0, verdict, f"seed {self.seed}", offset)
