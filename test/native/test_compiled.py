"""The compiled modules against their own sources, and what happens where there are none."""

import os
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest

from prbi_ros import native
from prbi_ros.native.build import clear_if_stale

PROGRAM = """
import pickle, sys
from prbi_ros import DefenseConfig, RunConfig
from prbi_ros.evaluation.plan import plan_run
from prbi_ros.evaluation.run import compare
from prbi_ros.tracking import tracker

outcomes = []
for settings in eval(sys.argv[1]):
    plan = plan_run(RunConfig().updated({"source.frames": 9, "attack.start": 3, **settings}))
    compare(plan, {"": DefenseConfig()}, None, lambda _, each: outcomes.append(each[""].outcome))
sys.stdout.buffer.write(pickle.dumps((tracker.__file__, outcomes)))
"""
RUNS = [
    {"attack.name": "split", "faults.pose_error": 1.0, "faults.latency_ms": 200.0},
    {"attack.name": "pgd", "attack.start": 0, "source.vehicles": 9, "model.path": "omniscient"},
    {
        "attack.name": "ghost",
        "attack.attackers": 1,
        "model.path": "road-users-1",
        "source.scene": "bus_stop",
    },
]


def python(*arguments, cwd=None, **variables):
    command = [sys.executable, *arguments]
    return subprocess.run(
        command, env=os.environ | variables, cwd=cwd, capture_output=True, check=True
    )


def numbers(outcome):
    boxes, trusts = outcome.boxes, outcome.trust.values()
    return [
        *np.column_stack([boxes.values, boxes.scores, boxes.velocities, boxes.ids]).flat,
        *(support.probability for support in outcome.support),
        *(x for t in trusts for x in (t.benign_probability, t.offset.x_m, t.offset.clock_s)),
        outcome.similarity,
    ]


def words(outcome):
    supports = [(s.status, s.seen_by, s.denied_by) for s in outcome.support]
    return outcome.mode, outcome.fused, outcome.excluded, supports


def test_the_compiled_modules_give_the_answers_of_their_sources():
    (plain_file, plain), (quick_file, quick) = (
        pickle.loads(python("-c", PROGRAM, repr(RUNS), PRBI_COMPILED=switch).stdout)
        for switch in "01"
    )
    assert plain_file.endswith(".py") and not quick_file.endswith(".py")
    assert len(plain) == 27 and any(outcome.excluded for outcome in plain)
    for a, b in zip(plain, quick, strict=True):
        assert words(a) == words(b)
        assert numbers(a) == pytest.approx(numbers(b), abs=1e-6, nan_ok=True)


@pytest.fixture
def install(tmp_path):
    """A copy of the package that holds its compiled code, as a wheel does."""
    package = tmp_path / "prbi_ros"
    shutil.copytree(native.SOURCES, package, ignore=shutil.ignore_patterns("weights", "compiled"))
    shutil.copytree(native.compiled(), native.folder_in(package))
    return package


def imported_without_a_compiler(package):
    program = "from prbi_ros.tracking import tracker; print(tracker.__file__)"
    home = package.parent
    done = python("-c", program, cwd=home, PYTHONPATH="", XDG_CACHE_HOME=str(home), CC="no-such-cc")
    return done.stdout.decode().strip(), done.stderr.decode()


def test_an_install_with_its_compiled_code_needs_no_compiler(install):
    file, warnings = imported_without_a_compiler(install)
    assert file.startswith(str(install / "compiled")) and warnings == ""


def test_an_edited_source_is_never_hidden_by_old_compiled_code(install):
    with (install / "defense" / "prbi" / "votes.py").open("a") as source:
        source.write("EDITED = True\n")
    file, warnings = imported_without_a_compiler(install)
    assert file == str(install / "tracking" / "tracker.py")
    assert "too slow for a vehicle: the compiler no-such-cc is missing" in warnings


def test_a_changed_declaration_has_every_module_compiled_again(tmp_path):
    scratch, declaration = tmp_path / "scratch", tmp_path / "notes.pxd"
    made, kept = scratch / "prbi_ros" / "objects.c", []
    for text in ("cdef double A", "cdef double A", "cdef double B"):
        declaration.write_text(text)
        clear_if_stale(scratch, [declaration])
        kept.append(made.exists())
        made.parent.mkdir(exist_ok=True)
        made.touch()
    assert kept == [False, True, False]
