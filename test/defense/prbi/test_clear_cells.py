"""Places that a vehicle does not cover, but where it saw that no car stands."""

from dataclasses import replace

import numpy as np
import pytest

from prbi_ros import Boxes
from prbi_ros.geometry.boxes import CAR, PEDESTRIAN

SOUTH = np.tile(np.arange(80)[:, None] < 54, (1, 80))
BESIDE = ~SOUTH & (np.abs(np.arange(80) - 39.5) > 1)
CAR_M, PERSON_M = (4.5, 1.9, 1.6), (0.6, 0.6, 1.7)


@pytest.mark.parametrize(
    ("clear", "kind", "size_m", "is_kept"),
    [
        (None, CAR, CAR_M, True),
        (~SOUTH, CAR, CAR_M, False),
        (BESIDE, CAR, CAR_M, True),
        (~SOUTH, PEDESTRIAN, PERSON_M, True),
        (~SOUTH, PEDESTRIAN, CAR_M, False),
    ],
    ids=["unseen", "crossed", "passed on both sides", "a person", "a car called a person"],
)
def test_only_a_large_object_is_denied_by_clear_cells(prbi, road, clear, kind, size_m, is_kept):
    claimed = Boxes.of([0, 22, 0.8, *size_m, np.pi / 2], scores=[0.98], classes=[kind])
    for i in range(12):
        lies = {"v1": lambda boxes: Boxes.join([boxes, claimed])} if i >= 5 else {}
        frame = road().frame(i, 2, lies, {"v0": SOUTH} | ({} if lies else {"v1": SOUTH}))
        ego = frame.vehicles["v0"]
        ego = replace(ego, coverage=replace(ego.coverage, clear=clear))
        boxes = prbi.run(replace(frame, vehicles={**frame.vehicles, "v0": ego})).boxes
        score = boxes.scores[boxes.xy[:, 1] > 15].max(initial=0)
        assert is_kept or score < 0.3
    assert (score > 0.5) == is_kept
