"""A cached kernel is reused only while it is whole and all that it uses is unchanged."""

import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from lossq._utils import jit

FILES = {
    "__init__.py": "",
    "deep/__init__.py": "",
    "deep/constants.py": "SCALE = 2.0\nSHIFT = 1.0\n",
    "deep/inner.py": """
from lossq._utils.jit import njit
from .constants import SCALE

@njit
def scaled(x):
    '''Multiply.'''
    return SCALE * x
""",
    "outer.py": """
from typing import NamedTuple
from lossq._utils.jit import njit
from .deep import constants
from .deep.inner import scaled

class Pair(NamedTuple):
    first: float
    second: float

@njit
def kernel(pair):
    return scaled(pair.first) + constants.SHIFT
""",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for name, text in FILES.items():
        (tmp_path / "kernels" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "kernels" / name).write_text(text)
    return tmp_path / "kernels"


def run():
    """Import the package afresh; return the kernel's value, and whether it came from the cache."""
    for name in [name for name in sys.modules if name.partition(".")[0] == "kernels"]:
        del sys.modules[name]
    importlib.invalidate_caches()
    outer = importlib.import_module("kernels.outer")
    return outer.kernel(outer.Pair(10.0, 100.0)), bool(outer.kernel.stats.cache_hits)


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_any_change_to_what_a_kernel_uses_recompiles_it(package):
    assert [run(), run()] == [(21, False), (21, True)]
    edit(package / "deep/inner.py", "Multiply.", "Multiply by the scale.")
    assert run() == (21, True)
    edit(package / "deep/constants.py", "SCALE = 2.0", "SCALE = 3.0")
    assert run() == (31, False)
    edit(package / "deep/constants.py", "SHIFT = 1.0", "SHIFT = 5.0")
    assert run() == (35, False)
    edit(package / "deep/inner.py", "SCALE * x", "SCALE + x")
    assert run() == (18, False)
    edit(package / "outer.py", "first: float\n    second", "second: float\n    first")
    assert run() == (108, False)


@pytest.mark.parametrize("kept", [0, 20, 1000])
def test_a_truncated_file_is_compiled_again(package, kept):
    run()
    for path in package.rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:kept])
    assert [run(), run()] == [(21, False), (21, True)]


@pytest.mark.parametrize("installed", [False, True])
def test_only_a_clone_keeps_compiled_code_beside_its_source(package, installed, tmp_path):
    """pip removes only the files that it installed, and their byte code."""
    home = Path(jit.__file__).parent
    shutil.copytree(home, tmp_path / "lossq/_utils")
    (tmp_path / "lossq/__init__.py").touch()
    if not installed:
        (tmp_path / "lossq/pyproject.toml").touch()
    settings = {name: str(tmp_path / "user") for name in ("XDG_CACHE_HOME", "HOME")}
    code = "from kernels.deep.inner import scaled; scaled(1.0)"
    environment = os.environ | settings | {"NUMBA_CACHE_DIR": ""}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=True)
    (stored,) = tmp_path.rglob("*.nbc")
    assert stored.is_relative_to(tmp_path / "user" if installed else package)
