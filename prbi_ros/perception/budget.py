"""Version 3 of the payload: the cells that matter, within a budget of bytes.

`coverage` is the side of a block of cells in one byte, then the deflated `gaps` of the blocks in
which the mask differs from the row before. The clear cells may follow in the same form.

`payload` is a byte that says whether the list is to be drawn into the features, a short list of
boxes, the number of gap bytes in four, and then, deflated: the levels of a usual cell, the gaps
between the cells that are sent, and their levels channel by channel. Every other covered cell is a
usual one.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from prbi_ros.errors import PacketError, PrbiError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import halved
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.footprints import footprints
from prbi_ros.perception.gaps import changes_of, gaps_of, mask_of, places_of
from prbi_ros.perception.listing import SHORT_BYTES, best_first, read_short_list, short_list_bytes
from prbi_ros.perception.packet import Cells, FeatureMap, FeatureSpec
from prbi_ros.perception.road_users.votes import MOST_CANDIDATES, Candidates, without_doubts

_BLOCKS = (1, 2, 4, 8, 16)
_COVERAGE_SHARE, _LIST_SHARE, _DRAWN_LIST_SHARE = 0.4, 0.42, 0.92
"""The most that each takes of the room, and of what the coverage leaves."""
_LEAST_BODY = 24
_NEAR_BOX_M = 0.4
_NEAR_BOX_GAIN = 8
_COUNT_BYTES = 4
_RAW_DEFLATE = -15
_USUAL_SAMPLES = 256


@dataclass(frozen=True)
class Fitted:
    """The fields of a packet that its encoding decides."""

    step: float
    coverage: bytes
    payload: bytes


def fit(features: FeatureMap, spec: FeatureSpec, step: float, room: int) -> Fitted:
    """Fit coverage, list, features and clear cells into `room` bytes, in that order of need."""
    fitted, unsaid = _fit_features(features, spec, step, room)
    if (clear := features.coverage.clear) is None:
        return fitted
    room -= len(fitted.coverage) + len(fitted.payload)
    second = _mask_bytes(halved(clear & ~unsaid), _BLOCKS[1:], room)
    return replace(fitted, coverage=fitted.coverage + second)


def _fit_features(
    features: FeatureMap, spec: FeatureSpec, step: float, room: int
) -> tuple[Fitted, Array]:
    """Fit all but the clear cells. Also mark the cells of the boxes that the list leaves out.

    Coverage that does not fit is sent in blocks, and a block counts only if all of it was seen.
    Features are first halved in precision. Then the listed boxes stand in for their cells, if the
    model allows it. Last, the cells most like a usual one are left out, those near a box last.
    """
    given, listed = features.as_cells(), features.listed
    places, flat = given.places, given.values
    carried = np.flatnonzero((features.coverage.mask | spec.dense).take(places))
    usual = np.zeros(spec.channels, np.float32)
    if len(carried) and features.cells is None:
        samples = np.sort(flat[:, carried[:: len(carried) // _USUAL_SAMPLES + 1]], axis=1)
        usual = samples[:, samples.shape[1] // 2]
    unusual = np.zeros(len(places), np.float32)
    unusual[carried] = np.abs(flat.take(carried, axis=1) - usual[:, None]).max(axis=0)
    cells = carried[unusual[carried] > step / 2]

    def body(chosen: Array, coarse: float) -> bytes:
        chosen = chosen[places[chosen].argsort()]
        values = np.column_stack([usual, flat[:, chosen]]).clip(-127 * step, 127 * step)
        levels, gaps = np.rint(values / coarse).astype(np.int8), gaps_of(places[chosen])
        raw = levels[:, 0].tobytes() + gaps + levels[:, 1:].tobytes()
        return len(gaps).to_bytes(_COUNT_BYTES, "little") + _deflate(raw)

    coverage, head, unsaid = _heading(features, spec, room, _LIST_SHARE)
    for coarse in (step, 2 * step) if len(cells) < room else ():
        if len(coverage) + 1 + len(head) + len(rest := body(cells, coarse)) <= room:
            return Fitted(coarse, coverage, bytes([False]) + head + rest), unsaid
    drawn = spec.draws_lists and listed is not None and len(cells) <= MOST_CANDIDATES
    if drawn:
        coverage, head, unsaid = _heading(features, spec, room, _DRAWN_LIST_SHARE)
    if listed is not None:
        boxes = best_first(listed)[0].values
        near = footprints(boxes, spec.cells, spec.cell_m, _NEAR_BOX_M).take(places)
        cells = cells[~near[cells]] if drawn else cells
        unusual *= 1 + _NEAR_BOX_GAIN * near
    room, coarse = room - len(coverage) - 1 - len(head), step if drawn else 2 * step
    cells = cells[np.argsort(-unusual[cells], kind="stable")[:room]]
    while len(rest := body(cells, coarse)) > room:
        if not len(cells):
            raise PrbiError(f"model.message_bytes leaves no room for {spec.channels} channels")
        cells = cells[: len(cells) * max(room, 0) // len(rest)]
    return Fitted(coarse, coverage, bytes([drawn]) + head + rest), unsaid


def _heading(
    features: FeatureMap, spec: FeatureSpec, room: int, share: float
) -> tuple[bytes, bytes, Array]:
    """Return the coverage, and a list that takes at most this share of the room that it leaves.

    Also mark the cells of the boxes that are left out. The sender must not deny what it saw.
    """
    mask, listed, most = features.coverage.mask, features.listed, int(_COVERAGE_SHARE * room)
    if spec.draws_lists:  # such a cell is covered again if it is sent
        mask = without_doubts(mask, features)
    coverage, unsaid = _coverage_bytes(mask, most), np.zeros_like(mask)
    if listed is None:
        return coverage, short_list_bytes(None, spec), unsaid
    count = int(share * (room - len(coverage))) // SHORT_BYTES
    while len((parts := best_first(listed, count))[1]):
        unsaid = footprints(parts[1].values, spec.cells, spec.cell_m)
        coverage = _coverage_bytes(mask & ~unsaid, most)
        fitting = max(room - len(coverage) - _LEAST_BODY, 0) // SHORT_BYTES
        if count <= fitting:
            break
        count = fitting
    return coverage, short_list_bytes(parts[0], spec), unsaid


def read(
    sent: Fitted, spec: FeatureSpec, scaled: Callable[[Array], Array]
) -> tuple[Array | Cells, Array, Array | None, Boxes | None]:
    """Undo `fit` on untrusted bytes. Return all cells' `scaled` levels, mask, clear and list."""
    listed, rest = read_short_list(sent.payload[1:], spec)
    if sent.payload[0] > (spec.draws_lists and listed is not None):
        raise PacketError("payload", "asks for a list to be drawn, which this one cannot be")
    area, channels = spec.cells**2, spec.channels
    gap_bytes = int.from_bytes(rest[:_COUNT_BYTES], "little")
    raw = inflate(rest[_COUNT_BYTES:], channels + area * (channels + 1), _RAW_DEFLATE)
    cells = places_of(raw[channels : channels + gap_bytes], area)
    if len(raw) != channels + gap_bytes + channels * len(cells):
        raise PacketError("payload", f"does not hold the levels of its {len(cells)} cells")
    mask, clear = _read_coverage(sent.coverage, spec.cells)
    if sent.coverage[0] > 1 and listed is not None:
        mask |= footprints(listed.values, spec.cells, spec.cell_m)
    sent_values = scaled(np.frombuffer(raw, np.int8))
    usual, values = sent_values[:channels], sent_values[channels + gap_bytes :]
    named = Cells(cells, values.reshape(channels, len(cells)), spec.cells)
    if sent.payload[0] and listed is not None:
        places, drawn = Candidates.listed(listed).cells()
        levels = np.rint(np.minimum(drawn.T, 127 * sent.step, dtype=float) / sent.step)
        named = named.over(places[:, 1] * spec.cells + places[:, 0], scaled(levels))
    image = named.on(usual, mask | spec.dense) if usual.any() else named
    if not spec.dense:
        mask.flat[named.places] = True
    return image, mask, clear, listed


def _coverage_bytes(mask: Array, room: int) -> bytes:
    return _mask_bytes(mask, _BLOCKS, room) or bytes([_BLOCKS[-1]]) + _deflate(b"")


def _mask_bytes(blocks: Array, sides: tuple[int, ...], room: int) -> bytes:
    """Code a mask in the smallest blocks that fit, if any. It comes in blocks of the first side."""
    for side in sides:
        coded = bytes([side]) + _deflate(changes_of(blocks))
        if len(coded) <= room:
            return coded
        blocks = halved(blocks)
    return b""


def _read_coverage(coverage: bytes, cells: int) -> tuple[Array, Array | None]:
    mask, rest = _read_mask(coverage, cells)
    clear, rest = _read_mask(rest, cells) if rest else (None, rest)
    if rest:
        raise PacketError("shape", f"{len(rest)} bytes follow the two masks of the coverage")
    return mask, clear


def _read_mask(coverage: bytes, cells: int) -> tuple[Array, bytes]:
    """Return the first mask, and the bytes after it."""
    if not coverage or coverage[0] not in _BLOCKS:
        raise PacketError("shape", f"the coverage does not start with a block size of {_BLOCKS}")
    block = coverage[0]
    side = -(-cells // block)
    changes, rest = _inflate_first(coverage[1:], side**2, _RAW_DEFLATE)
    blocks = mask_of(changes, side)
    if block > 1:
        blocks = blocks.repeat(block, 1).repeat(block, 0)
    return np.ascontiguousarray(blocks[:cells, :cells]), rest


def _deflate(raw: bytes) -> bytes:
    deflater = zlib.compressobj(wbits=_RAW_DEFLATE, strategy=zlib.Z_RLE)
    return deflater.compress(raw) + deflater.flush()


def inflate(deflated: bytes, most: int, window_bits: int = zlib.MAX_WBITS) -> bytes:
    """Inflate one whole untrusted stream of at most so many bytes."""
    raw, rest = _inflate_first(deflated, most, window_bits)
    if rest:
        raise PacketError("payload", f"{len(rest)} bytes follow its deflated stream")
    return raw


def _inflate_first(deflated: bytes, most: int, window_bits: int) -> tuple[bytes, bytes]:
    inflater = zlib.decompressobj(window_bits)
    try:
        raw = inflater.decompress(deflated, most + 1)
    except zlib.error as error:
        raise PacketError("payload", f"corrupt ({error})") from None
    if len(raw) > most or not inflater.eof:
        raise PacketError("payload", f"does not inflate to at most the {most} bytes that it may")
    return raw, inflater.unused_data
