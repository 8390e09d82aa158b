"""Compiles the modules that have a `.pxd` file. CMake and pip both run this.

Usage: python -m prbi_ros.native.build PACKAGE [SCRATCH]

PACKAGE is the folder of a built `prbi_ros`. With a lasting SCRATCH, only what changed is compiled.
"""

from __future__ import annotations

import os
import shutil
import sys
import sysconfig
from pathlib import Path
from tempfile import TemporaryDirectory

from Cython.Build import cythonize
from setuptools import Distribution, Extension

from prbi_ros import native

_SHARED = "prbi_ros.native._shared"
"""Cython's own code for arrays, once for all modules."""
_DIRECTIVES = {"language_level": 3, "infer_types": True, "cpow": True}
"""Bounds checks stay on, since the loops run on what untrusted vehicles send. `cdivision` stays
off, since it would make 1 / 60 zero."""
_FLAGS = ["-O2", "-g0", "-fno-plt", "-fno-math-errno", "-ffp-contract=off", "-DCYTHON_CCOMPLEX=0"]
"""No fused multiply-add, so that every processor rounds as Python does."""


def build(package: Path, scratch: Path) -> None:
    """Put the compiled code where `native.compiled` looks for it."""
    _check_tools()
    folder, jobs = native.folder_in(package), min(os.cpu_count() or 1, 8)
    clear_if_stale(scratch, native.declarations())
    os.chdir(native.SOURCES.parent)
    sources = [module.relative_to(native.SOURCES.parent) for module in native.modules()]
    extensions = [Extension(".".join(s.with_suffix("").parts), [str(s)]) for s in sources]
    extensions = cythonize(
        [*extensions, Extension(_SHARED, [str(scratch / "_shared.c")])],
        build_dir=str(scratch),
        compiler_directives=_DIRECTIVES,
        shared_utility_qualified_name=_SHARED,
        nthreads=jobs,
        quiet=True,
    )
    for extension in extensions:
        extension.extra_compile_args = _FLAGS
        extension.depends.append(__file__)
    options = {"build_lib": str(scratch / "lib"), "build_temp": str(scratch), "parallel": jobs}
    distribution = Distribution({"ext_modules": extensions, "options": {"build_ext": options}})
    distribution.run_command("build_ext")

    partial = folder.with_suffix(".partial")
    for output in map(Path, distribution.get_command_obj("build_ext").get_outputs()):
        target = partial / output.relative_to(scratch / "lib" / "prbi_ros")
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(output, target)
    shutil.rmtree(folder, ignore_errors=True)
    partial.rename(folder)


def clear_if_stale(scratch: Path, declarations: list[Path]) -> None:
    """Forget what was compiled under other declarations. Cython misses who uses those."""
    text, kept = b"".join(map(Path.read_bytes, declarations)), scratch / "declarations"
    if kept.exists() and kept.read_bytes() == text:
        return
    for made in ("prbi_ros", "lib"):
        shutil.rmtree(scratch / made, ignore_errors=True)
    scratch.mkdir(parents=True, exist_ok=True)
    kept.write_bytes(text)


def _check_tools() -> None:
    compiler = (os.getenv("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
    if not shutil.which(compiler):
        sys.exit(f"the compiler {compiler} is missing")
    if not Path(sysconfig.get_path("include"), "Python.h").is_file():
        sys.exit("Python's headers are missing")


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        build(*(Path(argument).resolve() for argument in [*sys.argv[1:], temporary][:2]))
