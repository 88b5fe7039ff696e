"""Where a task runs: in a process with one thread, in its library's own environment."""

import contextlib
import json
import os
import select
import subprocess
import sys
import time
import venv
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.peers.worker import encode

ROOT = Path(__file__).parents[2]
HOME = ROOT / "build" / "peers"
REQUIREMENTS = {
    "sequence_jacobian": ["sequence-jacobian==1.0.0", "numpy", "scipy", "numba"],
    "hark": ["econ-ark==0.17.2"],
    "compecon": ["compecon==2024.5.19", "numpy<2", "ipython", "sympy"],
    "dcegm": ["dcegm==0.1.3", "pandas"],
}
ONE_THREAD = {
    "COLLOC_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "JAX_PLATFORMS": "cpu",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1",
}

_workers = {}


class NoAnswer(Exception):
    """A library failed at some settings, or warned that its answer is in doubt."""


class TooSlow(NoAnswer):
    """A task was cut off."""


def interpreter(library):
    """Return a Python that has the library, and install one if there is none."""
    if library not in REQUIREMENTS:
        return sys.executable
    if given := os.environ.get(f"COLLOC_PEER_{library.upper()}"):
        return given
    home, wanted = HOME / library, REQUIREMENTS[library]
    python, receipt = home / "bin" / "python", home / "installed.txt"
    if not receipt.exists() or receipt.read_text().split() != wanted:
        print(f"Installing {wanted[0]} in {home}", flush=True)
        venv.create(home, with_pip=True, clear=True)
        pip = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*pip, *wanted], check=True)
        receipt.write_text("\n".join(wanted))
    return python


def start(library, *arguments, **pipes):
    """Start the library's Python with one thread."""
    environment = os.environ | ONE_THREAD
    # An installed peer has its bytecode, and colloc in a checkout must not start without.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    return subprocess.Popen([interpreter(library), *arguments], cwd=ROOT, env=environment, **pipes)


@contextlib.contextmanager
def workers():
    """End, on exit, the process that each library starts on first use."""
    try:
        yield
    finally:
        while _workers:
            with _workers.popitem()[1] as worker:
                worker.kill()


class Side(NamedTuple):
    """A task in the module ``with_<library>``. A call returns its seconds and its answer."""

    library: str
    task: str

    def __call__(self, settings, patience=None):
        if self.library not in _workers:
            module = f"benchmarks.peers.with_{self.library}"
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            _workers[self.library] = start(
                self.library, "-m", "benchmarks.peers.worker", module, **pipes
            )
        worker = _workers[self.library]
        print(encode([self.task, settings]), file=worker.stdin, flush=True)
        if patience and not select.select([worker.stdout], [], [], patience)[0]:
            with _workers.pop(self.library):
                worker.kill()
            raise TooSlow(f"It takes over {patience} s.")
        if not (reply := worker.stdout.readline()):
            raise RuntimeError(f"{self.library} stopped in '{self.task}'. Its message is above.")
        seconds, answer = json.loads(reply)
        if seconds is None:
            raise NoAnswer(answer)
        return seconds, answer if isinstance(answer, dict) else np.array(answer)


class NewProcess(Side):
    """A side whose time includes starting Python and importing the library."""

    def __call__(self, settings):
        code = (
            f"from benchmarks.peers.with_{self.library} import {self.task} as task\n"
            f"import sys; sys.stdout.buffer.write(task(**{settings!r}).tobytes())"
        )
        began = time.perf_counter()
        process = start(self.library, "-c", code, stdout=subprocess.PIPE)
        answer, _ = process.communicate()
        seconds = time.perf_counter() - began
        if process.returncode:
            raise RuntimeError(f"{self.library} stopped in '{self.task}'. Its message is above.")
        return seconds, np.frombuffer(answer)
