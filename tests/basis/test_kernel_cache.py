"""Trouble with the cache of kernels costs a compilation, and Ctrl-C survives the compiler."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import colloc

KERNELS = """
import numpy as np
from colloc.support.routines import compiled
from colloc.support.runtime import kernel

@kernel
def times(x):
    return {factor} * x

@kernel
def outer(x):
    return times(x) + 1

@compiled
def fill(context, count, stride, rows, index, inputs, out):
    out[0] = 7.0
"""
ANSWER = """
import numpy as np, kernels
print(kernels.outer(2.0), kernels.fill(1, []).values(np.zeros((1, 1)))[0])
"""
FULL = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
pytestmark = pytest.mark.slow


@pytest.fixture
def run(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS.format(factor=3))
    own = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    own["PYTHONPATH"] = str(Path(colloc.__file__).parent.parent)

    def run(code=ANSWER, **more):
        command, environment = [sys.executable, "-B", "-c", code], os.environ | own | more
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120
        )

    return run


def cut_short(file):
    os.truncate(file, file.stat().st_size // 2)


def zero_some_code(file):
    if file.suffix == ".nbc":
        content = file.read_bytes()
        file.write_bytes(content[:300] + bytes(600) + content[900:])


@pytest.mark.parametrize("damage", [cut_short, zero_some_code])
def test_a_damaged_cache_is_compiled_again_once(damage, run, tmp_path):
    run()
    for file in tmp_path.rglob("*.nb[ic]"):
        damage(file)
    mended, later = run(), run()
    assert mended.stdout == later.stdout == "7.0 7.0\n", mended.stderr
    assert "compiling" in mended.stderr
    assert later.stderr == ""


def test_a_kernel_is_compiled_again_when_a_part_in_another_file_changes(run, tmp_path):
    (package := tmp_path / "own").mkdir()
    part = "from colloc.support.runtime import folded\n@folded\ndef part(x): return {} * x"
    whole = "from colloc.support.runtime import kernel\nfrom own.parts import part\n"
    (package / "whole.py").write_text(whole + "@kernel\ndef whole(x): return part(x) + 1")
    for factor in (3, 4):
        (package / "parts.py").write_text(part.format(factor))
        assert run("from own.whole import whole; print(whole(2))").stdout == f"{2 * factor + 1}\n"


def test_a_cache_that_cannot_be_read_or_cleared_is_named_and_left_out(run, tmp_path):
    run()
    for file in [*tmp_path.rglob("*.nbi")]:
        file.unlink()
        file.mkdir()
    done = run()
    assert done.stdout == "7.0 7.0\n", done.stderr
    assert done.stderr.count("NUMBA_CACHE_DIR") == 1


@pytest.mark.skipif(os.name == "nt", reason="needs a limit on the size of files")
def test_a_full_disk_leaves_no_index_that_points_at_old_code(run, tmp_path):
    run()
    (tmp_path / "kernels.py").write_text(KERNELS.format(factor=30))
    full, later = run(FULL + ANSWER), run()
    assert full.stdout == later.stdout == "61.0 7.0\n", full.stderr
    assert "cannot use its cache" in full.stderr


def test_ctrl_c_inside_the_compiler_stops_the_work_and_harms_no_later_call(run):
    code = """
import ctypes, signal, kernels
from numba.core import event
signal.signal(signal.SIGINT, signal.default_int_handler)

class Press(event.Listener):
    on_start = lambda self, _: ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(2))()
    on_end = lambda self, _: None

try:
    with event.install_listener("numba:compile", Press()):
        kernels.outer(2.0)
except KeyboardInterrupt:
    print("stopped", kernels.outer(2.0))
"""
    assert run(code).stdout == "stopped 7.0\n"


def test_with_the_compiler_off_a_solve_says_that_it_cannot_run(run):
    code = "import colloc as cl; print('imported'); cl.solve(cl.gallery.growth())"
    done = run(code, NUMBA_DISABLE_JIT="1")
    assert done.stdout == "imported\n"
    assert "cannot run with NUMBA_DISABLE_JIT" in done.stderr.splitlines()[-1]
