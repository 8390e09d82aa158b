"""What the defense notes beside each track: who saw the object, who denied it, and its shape."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array

PLAIN_DENIAL = 4.5
"""The cost of an honest vehicle missing an object in plain view: it does so once in 90 looks."""
_SIGHTING = (2.2, 1.6, 0.1, 6.5)
"""The cost of a false box is a * logit(score) + b, within bounds. Fitted on the simulator."""
_SMALL_DOUBT = 1.0
"""That of a person or a rider is so much less, since street furniture looks like them."""
_LEARNING, _FORGETTING = 0.3, 0.02
_WAVERING, _FIRM_SIGHTING, _FIRM_DENIAL = 2.75, 13.0, 4.5
"""A running cost blames nobody up to the first, and at its highest is worth the others."""
_PRESENCE_RATE = 0.4
_SHAPE_RATE = 0.15


def sighting_costs(boxes: Boxes) -> Array:
    """Return what each box would cost an honest vehicle were it false."""
    slope, offset, least, most = _SIGHTING
    scores = boxes.scores.clip(0.01, 0.99)
    costs = slope * np.log(scores / (1 - scores)) + offset - _SMALL_DOUBT * boxes.are_small()
    return np.asarray(costs.clip(least, most))


@dataclass(frozen=True, eq=False)
class Notes:
    """One row for each track. The past is a witness through what each vehicle said before."""

    saw: Array
    """Tracks x vehicles: the running cost of its sightings. All the past is worth one look."""
    denied: Array
    presence: Array
    """How often the object was lately detected. It is 0 while it is in dispute."""
    refuted: Array
    shapes: Array
    """A slow mean, in the terms of `consensus.shape_terms`."""
    skids: Array
    """The frames in which a lone witness has moved it sideways, since two last saw it."""

    @classmethod
    def empty(cls) -> Notes:
        """Return the notes on no track."""
        return cls.first(np.empty((0, 0)), np.empty((0, 4)))

    @classmethod
    def first(cls, denied: Array, shapes: Array) -> Notes:
        """Return the notes on new objects, whose places some vehicles had just seen empty."""
        none = np.zeros(len(denied))
        return cls(np.zeros_like(denied), denied, none, none > 0, shapes, none)

    def __getitem__(self, rows: Array) -> Notes:
        return Notes(*[getattr(self, column.name)[rows] for column in fields(self)])

    def __add__(self, other: Notes) -> Notes:
        names = [column.name for column in fields(self)]
        return Notes(*[np.concatenate([getattr(self, n), getattr(other, n)]) for n in names])

    def firm(self) -> tuple[Array, Array]:
        """Return the costs of the sightings and denials that were clear and lasting.

        Only those can blame a vehicle. An odd object makes many honest ones waver at once.
        """
        saw, denied = (
            most * (np.maximum(past - _WAVERING, 0) / (top - _WAVERING)) ** 2
            for past, top, most in (
                (self.saw, _SIGHTING[-1], _FIRM_SIGHTING),
                (self.denied, PLAIN_DENIAL, _FIRM_DENIAL),
            )
        )
        return saw, denied

    def for_vehicles(self, columns: list[int]) -> Notes:
        """Rearrange the vehicles. Column -1 is one that has said nothing yet."""
        saw, denied = (
            np.pad(past, ((0, 0), (0, 1)))[:, columns] for past in (self.saw, self.denied)
        )
        return replace(self, saw=saw, denied=denied)

    def after(
        self,
        saw: Array,
        denied: Array,
        contested: Array,
        refuted: Array,
        shapes: Array,
        skids: Array,
    ) -> Notes:
        """Take in a frame's votes. A vehicle takes back its word only where another agrees.

        But one that sees an object now is not held to having missed it at the limit of its sight.
        """
        seen = np.asarray(saw.any(axis=1))

        def mean(past: Array, now: Array, contrary: Array, slips: Array | bool) -> Array:
            cast = contrary > 0
            agreed = (cast.sum(axis=1, keepdims=True) > 1) & ~contested[:, None]
            moves = (now > past) | (cast & (agreed | slips))
            return np.asarray(past + (now - past) * np.where(moves, _LEARNING, _FORGETTING))

        looked_for = seen | denied.any(axis=1)
        presence = self.presence + (seen - self.presence) * looked_for * _PRESENCE_RATE
        return Notes(
            mean(self.saw, saw, denied, False),
            mean(self.denied, denied, saw, self.denied < _WAVERING),
            presence * ~refuted,
            refuted,
            self.shapes + (shapes - self.shapes) * (_SHAPE_RATE * seen[:, None]),
            skids,
        )
