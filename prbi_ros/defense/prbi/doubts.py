"""Says which objects are in dispute, so that their frame is not called verified."""

from __future__ import annotations

import math

import numpy as np

from prbi_ros.defense.prbi import medians, notes
from prbi_ros.defense.prbi.past import Past
from prbi_ros.defense.prbi.votes import Votes
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

QUORUM = 3
SURE = 4.6
"""The cost of a sighting with a score of 0.8. Of such boxes, one in 400 is false."""
STEADY = 1.0
"""People and riders seldom reach `SURE`, so a lasting sighting of this cost can dispute too."""
_SETTLED, LIKELY = 0.01, 0.6
"""Between these probabilities an object is in doubt, and below the second it ranks lower."""
_WITHHELD = 0.33
"""Below this it loses over two thirds of its score.

That is a dispute if the ego is sure of it, even where only the past contradicts it."""
_DISSENT = 0.4
"""A box so many lengths from the others, from a vehicle so sure of it, puts it in dispute.

Unless it is the only such, and the others together weigh as much as two sure ones, or as a
quorum against an ego that goes on dissenting."""
_SKID_M_S, _SKID_HITS = 1.5, 4
"""The past contradicts a lone witness whose long object moves sideways faster than this.

It must have been clear of it before, since faint boxes jump about and leave a false velocity."""
_LASTING_SKIDS = 4
"""After so many such frames the object is out of place, until a second vehicle sees it there."""
_RECANTED = 12.0
"""About three plain looks at an empty place, after which honest vehicles seldom find an object."""


def disputes(
    past: Past, votes: Votes, credible: Array, probability: Array, rejected: Array, ego: int
) -> Array:
    """Mark the disputed objects. `ego` is -1 if that is no witness."""
    misplaced = _misplaced(past, votes, credible, rejected, ego)
    return np.asarray(misplaced | _contradicted(past, votes, credible, probability, rejected, ego))


def out_of_nothing(
    saw: loops.Table, credible: loops.Marks, recanted: loops.Floats, probability: loops.Floats
) -> Array:
    """Mark the objects with one witness, which is clear of them against its own earlier looks.

    Where those leave no doubt, it must be sure.
    """
    marks: loops.Marks = np.zeros(len(saw), bool)
    seeing: float
    surest: float
    for row in range(len(saw)):
        if recanted[row] > _RECANTED:
            seeing = surest = 0
            for v in range(len(credible)):
                if credible[v]:
                    seeing, surest = seeing + (saw[row, v] > 0), max(surest, saw[row, v])
            least = notes.CLEAR if probability[row] > _SETTLED else SURE
            marks[row] = seeing == 1 and surest > least
    return np.asarray(marks)


def _contradicted(
    past: Past,
    votes: Votes,
    credible: loops.Marks,
    probability: loops.Floats,
    rejected: loops.Marks,
    ego: loops.Index,
) -> Array:
    """Mark the objects whose existence is in dispute.

    One look against another is common among honest vehicles. It is a dispute if it lasts, or,
    unless a quorum has rejected the object now or before, if it leaves it in doubt or comes again.
    """
    saw: loops.Table = votes.saw
    denied: loops.Table = votes.standing
    had_seen: loops.Table = past.notes.saw
    had_denied: loops.Table = past.notes.denied
    small: loops.Marks = past.tracker.tracks.boxes.are_small()
    marks: loops.Marks = np.zeros(len(saw), bool)
    clear = notes.CLEAR
    seeing: float
    plain: float
    opposed: float
    repeated: float
    sure: float
    steady: float
    denying: float
    firm_for: float
    firm_against: float
    for row in range(len(saw)):
        seeing = sure = steady = denying = plain = opposed = repeated = firm_for = firm_against = 0
        for v in range(len(credible)):
            if credible[v]:
                seeing += saw[row, v] > 0
                sure += saw[row, v] > SURE
                steady += min(saw[row, v], had_seen[row, v]) > STEADY
                denying += denied[row, v] > clear / 2
                plain += denied[row, v] > clear
                opposed += saw[row, v] == 0 and max(denied[row, v], had_denied[row, v]) > clear
                firm_for += notes.firm_sighting(had_seen[row, v])
                firm_against += notes.firm_denial(had_denied[row, v])
                repeated += notes.is_repeated(denied[row, v], had_denied[row, v])
        in_doubt = _SETTLED < probability[row] < LIKELY
        is_close, again = not rejected[row] or opposed < QUORUM, repeated >= seeing
        if sure and plain:
            marks[row] = ((in_doubt or again) and is_close) or min(firm_for, firm_against) > clear
        if ego >= 0 and saw[row, ego] > SURE:
            marks[row] |= probability[row] < _WITHHELD and is_close
        if small[row] and steady:
            marks[row] |= (denying > 0 and in_doubt and not rejected[row]) or (again and is_close)
    return np.asarray(marks)


def _misplaced(
    past: Past, votes: Votes, credible: loops.Marks, rejected: loops.Marks, ego: loops.Index
) -> Array:
    """Mark the objects whose place or shape is in dispute, and keep the notes' counts of that."""
    tracks = past.tracker.tracks
    saw: loops.Table = votes.saw
    had_seen: loops.Table = past.notes.saw
    dissent: loops.Table = votes.dissent
    hits: loops.Rows = tracks.hits
    variances: loops.Table = tracks.motion.vv
    values: loops.Table = tracks.boxes.values
    velocities: loops.Points = tracks.motion.velocity
    shapes: loops.Table = past.notes.shapes
    skidded: loops.Floats = past.notes.skids
    overruled: loops.Floats = past.notes.overruled
    marks: loops.Marks = np.zeros(len(saw), bool)
    seeing: float
    sure: float
    lasting: float
    dissenters: float
    agreeing: float
    for row in range(len(saw)):
        seeing = sure = lasting = dissenters = agreeing = 0
        for v in range(len(credible)):
            if credible[v]:
                seeing += saw[row, v] > 0
                sure += saw[row, v] > SURE
                lasting += saw[row, v] > SURE and had_seen[row, v] > notes.CLEAR
                dissenters += saw[row, v] > SURE and dissent[row, v] > _DISSENT
                agreeing += saw[row, v] if dissent[row, v] <= _DISSENT else 0
        ego_dissents = ego >= 0 and saw[row, ego] > SURE and dissent[row, ego] > _DISSENT
        overruled[row] = overruled[row] + 1 if ego_dissents else 0
        is_outvoted = dissenters == 1 and agreeing > (QUORUM if overruled[row] > 1 else 2) * SURE
        marks[row] = dissenters > 0 and not is_outvoted and hits[row] > 1
        skids = False
        if sure == lasting == 1 and hits[row] > _SKID_HITS:
            length_m, width_m = values[row, 3], values[row, 4]
            # In a turn the velocity lags, as the past's shape does.
            usual = loops.unit(-math.atan2(shapes[row, 1], shapes[row, 0]) / 2)
            now = medians.sideslip(velocities[row] * loops.unit(-values[row, 6]), length_m, width_m)
            lagged = medians.sideslip(velocities[row] * usual, length_m, width_m)
            skids = min(abs(now), abs(lagged)) > _SKID_M_S + 2 * math.sqrt(variances[row, 1])
        skidded[row] = (skidded[row] + (1 if skids else 0)) * (seeing < 2)
        if not rejected[row]:
            marks[row] |= skids or (seeing > 0 and skidded[row] >= _LASTING_SKIDS)
    return np.asarray(marks)
