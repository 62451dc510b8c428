"""The cache of compiled kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bulletswarm

CALLER = """
from bulletswarm.callee import half
from bulletswarm.kernels import kernel

@kernel
def fall():
    return half()
"""
CALLEE = """
from bulletswarm.constants import GRAVITY
from bulletswarm.kernels import inlined

@inlined
def half():
    return GRAVITY / 2
"""


@pytest.fixture
def package(tmp_path):
    """The real decorator in a package of three small modules."""
    package = tmp_path / "bulletswarm"
    package.mkdir()
    shutil.copy(Path(bulletswarm.__file__).with_name("kernels.py"), package)
    files = {"__init__": "", "caller": CALLER, "callee": CALLEE, "constants": "GRAVITY = 9.0"}
    for name, text in files.items():
        (package / f"{name}.py").write_text(text)
    return package


def call(package, **variables):
    """The kernel's value, whether it came from the cache, and the warnings."""
    code = "from bulletswarm.caller import fall; print(fall(), bool(fall.stats.cache_hits))"
    done = subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=package.parent,
        env=os.environ | {"NUMBA_CACHE_DIR": ""} | variables,
        capture_output=True,
        text=True,
        check=True,
        timeout=300,
    )
    return done.stdout.strip(), done.stderr


def test_a_changed_constant_of_a_callee_is_compiled_anew_and_other_changes_are_not(package):
    assert call(package) == ("4.5 False", "")
    (package / "plots.py").write_text("COLOR = 'red'")
    assert call(package) == ("4.5 True", "")
    (package / "constants.py").write_text("GRAVITY = 3.0")
    assert call(package) == ("1.5 False", "")
    assert len(list(package.glob("__pycache__/*/*"))) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="sets Linux's cache folder")
def test_with_no_writable_folder_it_runs_and_says_so_once(package):
    (package / "__pycache__").touch()  # a file in the way stops root too
    (package / "caller.py").write_text(CALLER + CALLER)
    output, warnings = call(package, XDG_CACHE_HOME=str(package / "__pycache__"))
    assert output == "4.5 False"
    assert warnings.count("No cache folder can be written") == 1
