"""The wire format of feature maps: 8-bit levels of the covered cells, deflated.

Version 2 of the payload puts the sender's list of boxes before them. Version 3, in `budget.py`,
sends only the cells that matter.
"""

from __future__ import annotations

import math
import zlib
from functools import partial
from typing import cast

import numpy as np

from prbi_ros.errors import PacketError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Coverage, Grid
from prbi_ros.geometry.poses import Array
from prbi_ros.perception import budget
from prbi_ros.perception.listing import list_bytes, read_list
from prbi_ros.perception.packet import FeatureMap, FeaturePacket, FeatureSpec

ENCODING = "int8-deflate/1"
LISTED_ENCODING = "int8-deflate/2"
BUDGETED_ENCODING = "int8-deflate/3"
_ENCODINGS = (ENCODING, LISTED_ENCODING, BUDGETED_ENCODING)
STEP_RMS = 1 / 8
LIMIT_RMS = 127 * STEP_RMS
"""No feature on the wire is larger than this many RMS, whatever its sender does."""
MAX_COORDINATE_M = 1e8
_PAYLOAD_SHARE = 0.57  # of the raw size: with its other fields, a built-in message is under 20 KB
_ACCEPTED_BYTES = 19_000
_OTHER_FIELDS_BYTES = 216
"""Of a serialised `BevFeature`, with its padding and a frame id of 32 bytes, but not its names."""
_MAX_COARSENING = 32
_MAX_MOUNTING_M = 50.0


def max_payload_bytes(spec: FeatureSpec) -> int:
    """Return the size of the largest payload that is sent or accepted.

    A receiver's own budget does not bind its peers, whose radios may allow more.
    """
    most = max(int(_PAYLOAD_SHARE * spec.channels * spec.cells**2), 4096)
    return min(most, max(spec.message_bytes, _ACCEPTED_BYTES)) if spec.message_bytes else most


def pack(
    features: FeatureMap, spec: FeatureSpec, vehicle_id: str, stamp_ns: int, sequence: int
) -> FeaturePacket:
    """Quantise and compress, within `spec.message_bytes` if that is set."""
    if spec.message_bytes:
        encoding = BUDGETED_ENCODING
        names = len(f"{vehicle_id}{spec.model_id}{encoding}".encode())
        room = min(spec.message_bytes - _OTHER_FIELDS_BYTES - names, max_payload_bytes(spec))
        fitted = budget.fit(features, spec, STEP_RMS * spec.rms, room)
    else:
        encoding = ENCODING if features.listed is None else LISTED_ENCODING
        fitted = _whole(features, spec)
    return FeaturePacket(
        vehicle_id=vehicle_id,
        stamp_ns=stamp_ns,
        sequence=sequence,
        map_from_lidar=features.map_from_lidar,
        ground_z=features.ground_z,
        grid=features.coverage.grid,
        model_id=spec.model_id,
        channels=spec.channels,
        encoding=encoding,
        step=fitted.step,
        coverage=fitted.coverage,
        payload=fitted.payload,
    )


def unpack(packet: FeaturePacket, spec: FeatureSpec) -> FeatureMap:
    """Check an untrusted packet and decode it, in bounded time and memory.

    Raises a `PacketError` whose cause is model, shape, pose, size, encoding or payload.
    """
    _check_format(packet, spec)
    _check_place(packet, spec)
    scaled = partial(_scaled, step=packet.step, limit=LIMIT_RMS * spec.rms)
    if packet.encoding == BUDGETED_ENCODING:
        sent = budget.Fitted(packet.step, packet.coverage, packet.payload)
        values, mask, clear, listed = budget.read(sent, spec, scaled)
    else:
        levels, mask, listed = _read_whole(packet, spec)
        values, clear = scaled(levels), None
    return FeatureMap(
        cast("Array", values),
        Coverage(packet.grid, mask, clear),
        packet.map_from_lidar,
        packet.ground_z,
        listed,
        packet.stamp_ns / 1e9,
        shows_list=packet.encoding != BUDGETED_ENCODING or spec.draws_lists,
    )


def _scaled(levels: Array, step: float, limit: float) -> Array:
    """Return the values that levels stand for, held within the wire's range."""
    values = levels.astype(np.float32)
    values *= np.float32(step)
    if max(-int(levels.min(initial=0)), int(levels.max(initial=0))) * step > limit:
        np.clip(values, -limit, limit, out=values)
    return values


def _whole(features: FeatureMap, spec: FeatureSpec) -> budget.Fitted:
    """Send every covered cell. A map too noisy for the size limit is quantised more coarsely."""
    mask = features.coverage.mask
    limit = LIMIT_RMS * spec.rms
    sent = mask | spec.dense
    if features.listed is None:
        mask = sent  # in version 1, the covered cells are those that are sent
    covered = np.clip(features.values[:, sent], -limit, limit)
    step = STEP_RMS * spec.rms
    listed = b"" if features.listed is None else list_bytes(features.listed)
    while True:
        deflater = zlib.compressobj(strategy=zlib.Z_RLE)
        levels = np.rint(covered / step).astype(np.int8)
        payload = deflater.compress(levels.tobytes()) + deflater.flush()
        if len(listed) + len(payload) <= max_payload_bytes(spec):
            return budget.Fitted(step, np.packbits(mask).tobytes(), listed + payload)
        step *= 2


def _read_whole(packet: FeaturePacket, spec: FeatureSpec) -> tuple[Array, Array, Boxes | None]:
    bits = np.unpackbits(np.frombuffer(packet.coverage, np.uint8), count=spec.cells**2).view(bool)
    is_listed = packet.encoding == LISTED_ENCODING
    listed, deflated = read_list(packet.payload) if is_listed else (None, packet.payload)
    sent = bits | (spec.dense and is_listed)
    size = spec.channels * int(np.count_nonzero(sent))
    if len(raw := budget.inflate(deflated, size)) != size:
        raise PacketError("payload", f"does not inflate to the {size} bytes that coverage implies")
    covered = np.frombuffer(raw, np.int8).reshape(spec.channels, len(raw) // spec.channels)
    # Moving each cell's levels as one item is several times quicker than indexing their rows.
    levels = np.zeros(spec.cells**2, f"V{spec.channels}")
    levels[sent] = covered.T.copy().view(levels.dtype)[:, 0]
    image = levels.view(np.int8).reshape(spec.cells, spec.cells, spec.channels).transpose(2, 0, 1)
    return image, bits.reshape(spec.cells, spec.cells), listed


def _check_format(packet: FeaturePacket, spec: FeatureSpec) -> None:
    if packet.model_id != spec.model_id:
        raise PacketError("model", f"made by {packet.model_id[:64]!r}, not {spec.model_id!r}")
    shape = (packet.channels, packet.grid.cells, packet.grid.cell_m)
    expected = (spec.channels, spec.cells, spec.cell_m)
    if shape != expected:
        raise PacketError("shape", f"(channels, cells, cell size) is {shape}, not {expected}")
    if packet.encoding not in _ENCODINGS:
        known = " or ".join(map(repr, _ENCODINGS))
        raise PacketError("encoding", f"{packet.encoding[:64]!r} is not {known}")
    is_budgeted = packet.encoding == BUDGETED_ENCODING
    if not is_budgeted and len(packet.coverage) != math.ceil(spec.cells**2 / 8):
        raise PacketError("shape", f"{len(packet.coverage)} bytes of coverage do not fit the grid")
    if (size := len(packet.payload) + is_budgeted * len(packet.coverage)) > max_payload_bytes(spec):
        raise PacketError("size", f"{size} bytes, over {max_payload_bytes(spec)}")
    if not 0 < packet.step <= _MAX_COARSENING * STEP_RMS * spec.rms:
        raise PacketError("encoding", f"quantisation step {packet.step} is out of range")


def _check_place(packet: FeaturePacket, spec: FeatureSpec) -> None:
    pose, grid = packet.map_from_lidar, packet.grid
    numbers = (*pose.ravel().tolist(), grid.x, grid.y, grid.yaw, packet.ground_z)
    if not all(abs(number) <= MAX_COORDINATE_M for number in numbers):
        raise PacketError("pose", f"a coordinate is NaN or beyond {MAX_COORDINATE_M:g} m")
    if abs(pose[2, 3] - packet.ground_z) > _MAX_MOUNTING_M:
        raise PacketError("pose", f"the road is over {_MAX_MOUNTING_M:g} m from the LiDAR")
    if math.hypot(grid.x - pose[0, 3], grid.y - pose[1, 3]) > spec.cell_m:
        raise PacketError("pose", "the grid is not centred on the sender")
    if spec.snapped and grid != Grid.snapped(np.array([grid.x, grid.y]), spec.cell_m, spec.cells):
        raise PacketError("pose", "the grid is not on the map's lattice")
