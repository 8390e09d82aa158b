"""`PointCloud2`."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.intensity import FIELDS, scaled

CLOUD = "sensor_msgs/msg/PointCloud2"
_DATATYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), 1))


def points_of(cloud: Any) -> Array:
    """Return a `PointCloud2` of any layout as N x 3 float32. Points that are NaN stay in it."""
    if cloud.width * cloud.height == 0:
        return np.empty((0, 3), np.float32)
    return stacked_xyz(_records(cloud, "xyz"))


def intensity_of(cloud: Any) -> Array | None:
    """Return each point's intensity from 0 to 1, or None if no field of it can be read."""
    names = {field.name.lower(): field.name for field in cloud.fields}
    if cloud.width * cloud.height:
        for name in (names[known] for known in FIELDS if known in names):
            with suppress(PrbiError):
                return scaled(_records(cloud, [name])[name])
    return None


def _records(cloud: Any, names: Sequence[str]) -> Array:
    point, row_bytes = cloud_layout(cloud, names)
    shape, strides = (cloud.height, cloud.width), (row_bytes, cloud.point_step)
    return np.ndarray(shape, point, cloud.data, strides=strides)


def cloud_layout(cloud: Any, names: Sequence[str] = "xyz") -> tuple[np.dtype[Any], int]:
    """Check a cloud that has points. Return those fields of one, and the bytes from row to row."""
    fields = {field.name: field for field in cloud.fields}
    formats, offsets = [], []
    for name in names:
        if name not in fields:
            raise PrbiError(f"the cloud has no field {name}, only {list(fields)}")
        offset, datatype = fields[name].offset, fields[name].datatype
        if datatype not in _DATATYPES:
            raise PrbiError(f"the cloud's field {name} has the unknown datatype {datatype}")
        number = np.dtype((">" if cloud.is_bigendian else "<") + _DATATYPES[datatype])
        if offset + number.itemsize > cloud.point_step:
            raise PrbiError(f"the cloud's field {name} ends beyond its point_step")
        formats.append(number)
        offsets.append(offset)
    size, row_bytes = len(cloud.data), cloud.width * cloud.point_step
    if size < row_bytes * cloud.height:
        raise PrbiError(f"the cloud has {size} of its {row_bytes * cloud.height} bytes")
    # Some drivers leave row_step at zero, or at the size of the whole cloud.
    if row_bytes < cloud.row_step and size == cloud.row_step * cloud.height:
        row_bytes = cloud.row_step
    return np.dtype({"names": list(names), "formats": formats, "offsets": offsets}), row_bytes


def stacked_xyz(points: Array) -> Array:
    """Return records with the fields x, y and z as N x 3 float32."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.stack([points[name].astype(np.float32).ravel() for name in "xyz"], axis=1)
