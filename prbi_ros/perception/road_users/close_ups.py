"""Each candidate's own voxels, moved and mirrored so that all are seen from the same corner.

The encoder must learn a shape at every place and heading on its grid. The refiner learns it once.
None of this needs torch, so it serves ONNX Runtime too.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.perception.road_users.columns import COLUMNS, columns_in
from prbi_ros.perception.road_users.nearby import merged
from prbi_ros.perception.road_users.pillars import CELL_M, SLABS, Pillars
from prbi_ros.perception.road_users.silhouettes import ACROSS, DEPTHS, ROWS, silhouettes
from prbi_ros.perception.road_users.terms import KIND, OFFSET, SIZE, TURN, box_values, with_chances
from prbi_ros.perception.road_users.votes import Candidates, voted

GUESS = 20
SILHOUETTE = DEPTHS * ROWS * ACROSS
SURENESS, RAY, HALVES = 10, slice(11, 13), slice(13, 15)
"""In a guess: how sure its yaw is, the way from the sensor, and half its length and width."""
_MARGIN_M, _MARGIN_SHARE = 0.55, 0.25
"""Around a candidate's box, with that share of its length or width."""


@dataclass(frozen=True, eq=False)
class CloseUps:
    """One row for each candidate. In its own frame the sensor lies at a negative x and y."""

    centres: Array
    axes: Array
    """Each frame's x axis. Like the centres, it is complex, and in the frame of the grid."""
    mirrored: Array
    guesses: Array
    """N x `GUESS`: the encoder's terms, and how the sensor looks at the place."""
    places: Array
    """N x `COLUMNS` x 2, in metres."""
    slabs: Array
    """N x `COLUMNS` x 2 bytes, with a bit for each slab that has a point."""
    traces: Array
    """N x `TRACES`, from the best cell that voted for it."""
    silhouettes: Array
    """N x `SILHOUETTE` bits, in bytes."""

    @classmethod
    def of(cls, votes: Array, traces: Array, cells: Array, pillars: Pillars) -> CloseUps:
        """Look at each object that the encoder's cells (N x 2) voted for."""
        terms, leaders = voted(votes, cells)
        boxes = box_values(terms, -pillars.sensor[:2] * CELL_M)
        x, y, _, length, width, _, yaw = boxes.T
        centres, axes = x + 1j * y + complex(*pillars.sensor[:2]) * CELL_M, np.exp(1j * yaw)
        rays = (x + 1j * y) / axes
        axes, rays = (np.where(rays.real < 0, -each, each) for each in (axes, rays))
        halves = np.column_stack([length, width]) * (0.5 + _MARGIN_SHARE) + _MARGIN_M
        places, slabs, counts = columns_in(pillars, centres, axes, halves)
        places[rays.imag < 0, :, 1] *= -1
        outlines = silhouettes(pillars.returns, pillars.sensor[2], boxes)
        outlines[rays.imag < 0] = outlines[rays.imag < 0, ..., ::-1]
        reach = np.abs(rays) + 1e-6
        guesses = np.column_stack(
            [
                4 * terms[:, 0] - 2,
                terms[:, KIND],
                terms[:, SIZE],
                2 * np.hypot(*terms[:, TURN].T) - 1,
                rays.real / reach,
                np.abs(rays.imag) / reach,
                length / 2,
                width / 2,
                reach / 16 - 2,
                np.log(reach + 1) - 3,
                np.log(counts + 1) - 2.5,
                np.full(len(terms), np.log(pillars.sensor[2] / 2)),
                np.full(len(terms), np.log(pillars.ground.sum() + 100) - 7.5),
            ]
        ).astype(np.float32)
        traces = traces[leaders].astype(np.float16)
        outlines = np.packbits(outlines.reshape(-1, SILHOUETTE), axis=1)
        return cls(centres, axes, rays.imag < 0, guesses, places, slabs, traces, outlines)

    def __len__(self) -> int:
        return len(self.centres)

    def __getitem__(self, rows: Array) -> CloseUps:
        return CloseUps(*(getattr(self, field.name)[rows] for field in fields(self)))

    def inputs(self, distinct: bool = False) -> dict[str, Array]:
        """Return the refiner's inputs.

        With `distinct`, each column comes once, as a row of its own and with its owner's number.
        A table then says which rows are each candidate's.
        """
        places, slabs, indices = self.places, self.slabs, {}
        if distinct:
            spots = places.view(np.complex64)[..., 0]
            is_new = np.ones(spots.shape, bool)
            is_new[:, 1:] = spots[:, 1:] != spots[:, :-1]
            rows = np.flatnonzero(is_new)
            places, slabs = (x.reshape(-1, 1, 2).take(rows, 0) for x in (places, slabs))
            table = is_new.cumsum().reshape(is_new.shape) - 1
            indices = {"owners": rows // COLUMNS, "distinct": table}
        inputs = {
            "guesses": self.guesses,
            "places": places,
            "traces": self.traces,
            "slabs": np.unpackbits(slabs.ravel()).reshape(*slabs.shape[:2], SLABS),
            "silhouettes": np.unpackbits(self.silhouettes.ravel()).reshape(-1, SILHOUETTE),
        }
        return {name: x.astype(np.float32) for name, x in inputs.items()} | indices

    def local(self, boxes: Array) -> Array:
        """Move one box for each candidate (N x 7) into that one's frame."""
        moved, signs = boxes.copy(), np.where(self.mirrored, -1, 1)
        away = (boxes[:, 0] + 1j * boxes[:, 1] - self.centres) / self.axes
        moved[:, 0], moved[:, 1] = away.real, signs * away.imag
        moved[:, 6] = signs * (boxes[:, 6] - np.angle(self.axes))
        return moved

    def placed(self, refined: Array) -> Candidates:
        """Return the candidates that the refiner's terms describe."""
        terms, signs = with_chances(refined), np.where(self.mirrored, -1j, 1j)
        for part, turn, shift in (OFFSET, self.axes, self.centres), (TURN, self.axes**2, 0):
            moved = (terms[:, part.start] + signs * terms[:, part.start + 1]) * turn + shift
            terms[:, part] = np.column_stack([moved.real, moved.imag])
        return Candidates(merged(terms[np.argsort(-terms[:, 0], kind="stable")])[0])
