"""Run ``python -m benchmarks.peers [rows]``."""

import argparse
from pathlib import Path

from benchmarks.peers import main
from benchmarks.peers.rows import ROWS

parser = argparse.ArgumentParser(prog="python -m benchmarks.peers")
parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)}; the default is all")
parser.add_argument("--output", type=Path, default=Path("output"), help="the folder for results")
arguments = parser.parse_args()
for name in arguments.rows:
    if name not in ROWS:
        parser.error(f"there is no row '{name}'. Choose from {', '.join(ROWS)}.")
main(arguments.rows, arguments.output)
