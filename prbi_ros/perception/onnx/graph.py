"""One ONNX graph on ONNX Runtime, and the choice of its provider."""

from __future__ import annotations

import logging
import os
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.config import ModelConfig

Shape = tuple[int | None, ...]
"""None is any length."""

_SUFFIX = "ExecutionProvider"
_CPU, _CUDA, _TENSORRT = (f"{name}{_SUFFIX}" for name in ("CPU", "CUDA", "Tensorrt"))
_REMOTE = f"Azure{_SUFFIX}"
"""It only calls web services, and leaves a whole network to the CPU."""
_ONLY_FATAL = 4


def runtime() -> Any:
    """Import ONNX Runtime, without the reports that it would send to its makers."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    try:
        import onnxruntime
    except ImportError as error:
        raise PrbiError(
            f"an ONNX model needs ONNX Runtime ({error}); install the extra, prbi_ros[onnx], or "
            "your platform's own build of onnxruntime"
        ) from None
    return onnxruntime


def providers(device: str, built: Sequence[str]) -> list[tuple[str, dict[str, str]]]:
    """Return the providers that `model.device` asks for, out of those that the runtime has."""
    named = {full.removesuffix(_SUFFIX).lower(): full for full in built if full != _REMOTE}
    name, colon, index = device.lower().partition(":")
    if device == "auto":
        name = "cuda" if "cuda" in named else "cpu"
    chosen = named.get(name.removesuffix(_SUFFIX.lower()))
    if chosen is None or (colon and not index.isdecimal()):
        raise PrbiError(
            f"the device {device!r} cannot be used: this ONNX Runtime has only {', '.join(named)}"
        )
    options = {"device_id": index} if index and chosen != _CPU else {}
    cuda = _CUDA, {**options, "use_tf32": "0"}  # TF32 keeps 10 bits, and so differs from a CPU
    if chosen == _TENSORRT and _CUDA in built:
        return [(chosen, options), cuda]
    return [cuda if chosen == _CUDA else (chosen, options)]


class Graph:
    """Whatever goes wrong in it is a `PrbiError` that names its file."""

    def __init__(self, path: Path, config: ModelConfig) -> None:
        self.path = path
        wanted = providers(config.device, runtime().get_available_providers())
        self.provider = wanted[0][0]
        self._session = self._open(wanted, config.threads)
        if self.provider not in self._session.get_providers():
            raise PrbiError(
                f"the device {config.device!r} cannot be used: {self.provider} did not start. "
                "Check its driver and libraries, or set the device to cpu"
            )
        self.inputs: dict[str, list[Any]] = {i.name: i.shape for i in self._session.get_inputs()}
        self.outputs = [output.name for output in self._session.get_outputs()]

    def require(self, one_of: Collection[str], optional: Collection[str]) -> None:
        """Refuse a graph with an input that nobody would give it, or without a main one."""
        if self.inputs.keys().isdisjoint(one_of) or self.inputs.keys() - {*one_of, *optional}:
            raise PrbiError(
                f"{self.path} takes {', '.join(self.inputs) or 'nothing'}, but must take "
                f"{' or '.join(one_of)}" + "".join(f", and may take {name}" for name in optional)
            )

    def run(self, given: Mapping[str, Array], wanted: Mapping[str, Shape]) -> list[Array]:
        """Feed it those of `given` that it takes, and return the `wanted` outputs as float32."""
        feed = {name: given[name] for name in self.inputs}
        try:
            outputs = self._session.run(list(wanted), feed)
        except Exception as error:  # its errors share no narrower type
            shapes = ", ".join(f"{name} {_text(array.shape)}" for name, array in feed.items())
            raise PrbiError(f"{self.path} fails on {shapes}: {_reason(error)}") from None
        for (name, shape), output in zip(wanted.items(), outputs, strict=True):
            found = np.shape(output)
            if len(found) != len(shape) or any(
                length not in (None, actual) for length, actual in zip(shape, found, strict=True)
            ):
                raise PrbiError(
                    f"{self.path} gives {name} as {_text(found)}, and the manifest implies "
                    f"{_text(shape)}"
                )
        return [np.asarray(output, np.float32) for output in outputs]

    def _open(self, wanted: Sequence[tuple[str, dict[str, str]]], threads: int) -> Any:
        if self.provider == _CPU:
            return self._session_on(wanted, threads, cpu_helps=True)
        try:
            return self._session_on(wanted, threads, cpu_helps=False)
        except PrbiError:
            session = self._session_on(wanted, threads, cpu_helps=True)
        if self.provider in session.get_providers():
            logging.getLogger(__name__).warning(
                "%s: %s leaves some operators to the CPU", self.path, self.provider
            )
        return session

    def _session_on(self, wanted: Sequence[Any], threads: int, cpu_helps: bool) -> Any:
        options = runtime().SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = threads, _ONLY_FATAL
        # Between frames the cores belong to the rest of the vehicle.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        options.add_session_config_entry("session.disable_cpu_ep_fallback", str(int(not cpu_helps)))
        options.enable_mem_pattern = False  # it would keep memory for every size of group
        _register_arena()
        options.add_session_config_entry("session.use_env_allocators", "1")
        try:
            return runtime().InferenceSession(str(self.path), options, wanted, enable_fallback=0)
        except Exception as error:
            raise PrbiError(
                f"{self.path} cannot be loaded on {self.provider}: {_reason(error)}"
            ) from None


@cache
def _register_arena() -> None:
    """Give all graphs one pool of memory. With none, their aligned blocks fragment the heap.

    The pool grows by doubling. Grown only as needed, it would keep a block for each larger cloud.
    """
    ort = runtime()
    cpu = ort.OrtMemoryInfo(
        "Cpu", ort.OrtAllocatorType.ORT_ARENA_ALLOCATOR, 0, ort.OrtMemType.DEFAULT
    )
    ort.create_and_register_allocator(cpu, ort.OrtArenaCfg({}))


def _text(shape: Shape) -> str:
    return " x ".join("any" if length is None else str(length) for length in shape) or "one value"


def _reason(error: Exception) -> str:
    return " ".join(str(error).rpartition(" : ")[2].split())[:400]
