"""The file that says what a folder of ONNX graphs holds."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.boxes import BICYCLE, BUS, CAR, MOTORCYCLE, PEDESTRIAN, TRUCK
from prbi_ros.perception.config import FUSIONS
from prbi_ros.perception.fields import Fields
from prbi_ros.perception.packet import FeatureSpec
from prbi_ros.perception.shipped import MANIFEST

FORMAT = "prbi-onnx"
FORMAT_VERSION = 1
_CLASSES = (CAR, TRUCK, BUS, MOTORCYCLE, BICYCLE, PEDESTRIAN)
_MOST_ID_CHARACTERS = 64


@dataclass(frozen=True)
class Anchors:
    """How to read a decoder that gives a box for every anchor."""

    classes: tuple[int, ...]
    min_score: float
    max_iou: float


@dataclass(frozen=True)
class Manifest:
    """What one fusion of a folder needs. Its files exist, and match their checksums."""

    path: Path
    spec: FeatureSpec
    view_multiple: int
    encoder: Path
    fusion: Path
    decoder: Path
    weights: Path | None
    """The same network for torch, which only attacks use."""
    anchors: Anchors | None
    refiner: Path | None
    """Only the sparse graphs, those of the detector of all road users, have one."""


def read_manifest(folder: Path, fusion: str) -> Manifest:
    """Read a folder's manifest, or say what is wrong with it or with the files that it names."""
    top = _parsed(folder / MANIFEST)
    _check_format(top)
    spec, fusions, sums = _spec(top), top.group("fusions"), top.group("sha256", {})
    sums.skip(*sums.names())
    for name in fusions.names():
        if name not in FUSIONS:
            raise fusions.error(name, f"must be named one of {', '.join(FUSIONS)}")
    if not fusions.names():
        raise top.error("fusions", "is empty")
    if fusion not in fusions:
        held = " or ".join(fusions.names())
        raise PrbiError(f"{folder} has no {fusion} fusion; set the fusion to {held}")
    fusions.skip(*fusions.names())
    parts = fusions.group(fusion)
    multiple = top.whole("view_multiple", 2, spec.cells, 2)
    if multiple % 2 or spec.cells % multiple:
        raise top.error("view_multiple", f"must be even, and divide the {spec.cells} cells")
    manifest = Manifest(
        top.path,
        spec,
        multiple,
        _file(top, "encoder", sums),
        _file(parts, "fusion", sums),
        _file(parts, "decoder", sums),
        _file(parts, "weights", sums) if "weights" in parts else None,
        _anchors(top.group("anchors")) if "anchors" in top else None,
        _file(top, "refiner", sums) if top.flag("sparse", False) else None,
    )
    top.refuse_the_rest()
    return manifest


def _parsed(path: Path) -> Fields:
    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys = [key for key, _ in pairs]
        if twice := [key for key in keys if keys.count(key) > 1]:
            raise ValueError(f"the key {twice[0]!r:.60} is given twice")
        return dict(pairs)

    try:
        return Fields(json.loads(path.read_bytes(), object_pairs_hook=once_each), path)
    except PrbiError:
        raise
    except OSError as error:
        raise PrbiError(f"{path} cannot be read: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise PrbiError(f"{path} is truncated, or not valid JSON: {error}") from None


def _check_format(top: Fields) -> None:
    if top.value("format", None) != FORMAT:
        raise top.error("format", f"is not {FORMAT!r}, so this is not a model's manifest")
    if (version := top.whole("format_version", 1, 10**6)) != FORMAT_VERSION:
        raise top.error(
            "format_version",
            f"is {version}, and this release reads version {FORMAT_VERSION}; upgrade prbi_ros",
        )


def _spec(top: Fields) -> FeatureSpec:
    features = top.group("features")
    spec = FeatureSpec(
        features.text("model_id"),
        features.whole("channels", 1, 4096),
        features.whole("cells", 2, 1024),
        features.number("cell_m", 0.05, 10.0),
        features.number("rms", 1e-6, 1e6, 1.0),
        features.flag("snapped", True),
        features.flag("dense", False),
    )
    if spec.cells % 2:
        raise features.error("cells", "must be even")
    if len(spec.model_id) > _MOST_ID_CHARACTERS:
        raise features.error("model_id", f"is over {_MOST_ID_CHARACTERS} characters long")
    return spec


def _anchors(fields: Fields) -> Anchors:
    classes = fields.wholes("classes", 0, 255)
    if not set(classes) <= set(_CLASSES):
        raise fields.error("classes", f"must be among {_CLASSES}")
    return Anchors(classes, fields.number("min_score", 0.01, 0.99), fields.number("max_iou", 0, 1))


def _file(fields: Fields, key: str, sums: Fields) -> Path:
    name = fields.text(key)
    if Path(name).name != name or "\0" in name:
        raise fields.error(key, f"must name a file beside the manifest, not {name!r:.60}")
    path = fields.path.with_name(name)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise fields.error(key, f"names {name}, which cannot be read: {error.strerror}") from None
    if name in sums and hashlib.sha256(content).hexdigest() != sums.text(name).lower():
        raise PrbiError(
            f"{path} is damaged, or from another export: it does not match its sha256 in {MANIFEST}"
        )
    return path
