from dataclasses import replace

import numpy as np
import pytest

from prbi_ros import Boxes, PrbiError


def test_rows_of_another_length_are_refused_and_not_regrouped():
    with pytest.raises(PrbiError, match=r"N x 7, not \(7, 5\)"):
        Boxes.of(np.ones((7, 5)))


def test_a_number_or_a_loop_gives_sets_of_one_box():
    boxes = Boxes.of(np.arange(21).reshape(3, 7), ids=[4, 5, 6])
    assert [box.ids.tolist() for box in boxes] == [[4], [5], [6]]
    assert boxes[-1].xy.tolist() == [[14, 15]]


def test_a_program_that_knows_no_classes_can_replace_the_other_fields():
    one, three = Boxes.of(np.ones(7)), Boxes.of(np.ones((3, 7)))
    fields = {name: getattr(three, name) for name in ("values", "scores", "ids", "velocities")}
    assert replace(one, **fields)[1:].classes.tolist() == [1, 1]


def test_other_classes_never_turn_into_cars_unnoticed():
    with pytest.raises(PrbiError, match="3 boxes are given 1 classes"):
        replace(Boxes.of(np.ones(7), classes=[7]), values=np.ones((3, 7)))


def test_one_box_says_of_many_points_which_it_holds():
    box = Boxes.of([(0, 0, 0.8, 4, 2, 1.5, np.pi / 2)])
    assert box.contain(np.array([[0, 1.9], [1.9, 0], [0.9, 0]])).tolist() == [True, False, True]
