"""Kernels compile with a notice, and work where no cache can be written."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import colloc


def test_a_package_that_cannot_keep_its_kernels_says_so_and_still_works(tmp_path):
    package = tmp_path / "colloc"
    source = Path(colloc.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in each cache folder's place stops even a user who ignores permissions.
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    ours = ("NUMBA_CACHE_DIR", "PYTHONPATH")
    environment = {name: value for name, value in os.environ.items() if name not in ours}
    environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    code = (
        "import colloc; print(colloc.__file__, colloc.Spline(0, 1, 4).evaluate([0, 1, 2, 3], 0.5))"
    )
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert run.stdout.split() == [str(package / "__init__.py"), "1.5"], run.stderr
    assert "compiling" in run.stderr
    assert "NUMBA_CACHE_DIR" in run.stderr
