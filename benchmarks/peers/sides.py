"""Where a task runs: in this process, or in a peer's own environment."""

import contextlib
import json
import os
import subprocess
import sys
import time
import venv
from pathlib import Path

import numpy as np

from benchmarks.peers.worker import encode, perform

ROOT = Path(__file__).parents[2]
REQUIREMENTS = {
    "sequence_jacobian": ["sequence-jacobian==1.0.0", "numpy", "scipy", "numba"],
    "hark": ["econ-ark==0.17.2"],
    "compecon": ["compecon==2024.5.19", "numpy<2", "ipython", "sympy"],
}


def interpreter(peer):
    """Return a Python that has the peer, and install one if there is none."""
    if given := os.environ.get(f"COLLOC_PEER_{peer.upper()}"):
        return given
    home, wanted = ROOT / "build" / "peers" / peer, REQUIREMENTS[peer]
    python, receipt = home / "bin" / "python", home / "installed.txt"
    if not receipt.exists() or receipt.read_text().split() != wanted:
        print(f"Installing {wanted[0]} in {home}", flush=True)
        venv.create(home, with_pip=True, clear=True)
        pip = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*pip, *wanted], check=True)
        receipt.write_text("\n".join(wanted))
    return python


def here(task):
    """Return a side: a function from settings to the task's seconds and answer."""
    return lambda settings, read=True: perform(task, settings, read)


def afresh(module, task, python=sys.executable):
    """Return a side that starts a new process for every call, and gives no answer."""

    def run(settings, read=False):
        code = f"from benchmarks.peers.{module} import {task}; {task}(**{settings!r})"
        start = time.perf_counter()
        subprocess.run([python, "-c", code], cwd=ROOT, check=True)
        return time.perf_counter() - start, None

    return run


class Peers(contextlib.ExitStack):
    """A long-lived process for each peer, started on first use and ended on exit."""

    def __init__(self):
        super().__init__()
        self._workers = {}

    def side(self, peer, task):
        """Return a side like that of `here`, for a task in the module ``with_<peer>``."""
        if peer not in self._workers:
            module = f"benchmarks.peers.with_{peer}"
            command = [interpreter(peer), "-m", "benchmarks.peers.worker", module]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            self._workers[peer] = self.enter_context(subprocess.Popen(command, cwd=ROOT, **pipes))
        worker = self._workers[peer]

        def run(settings, read=True):
            print(encode([task, settings, read]), file=worker.stdin, flush=True)
            if not (reply := worker.stdout.readline()):
                raise RuntimeError(f"{peer} stopped in its task '{task}'. Its message is above.")
            seconds, answer = json.loads(reply)
            return seconds, np.array(answer)

        return run
