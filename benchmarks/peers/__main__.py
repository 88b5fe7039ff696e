"""Run ``python -m benchmarks.peers [rows]``."""

import argparse
from pathlib import Path

from benchmarks.peers import cache, main
from benchmarks.peers.rows import NAMED

parser = argparse.ArgumentParser(prog="python -m benchmarks.peers")
parser.add_argument("rows", nargs="*", help=f"any of {', '.join(NAMED)}; the default is all")
parser.add_argument("--output", type=Path, default=Path("output"), help="the folder for results")
parser.add_argument("--search-only", action="store_true", help="find the settings, and do not time")
parser.add_argument(
    "--again",
    action="append",
    default=[],
    choices=["colloc", "peers", "references"],
    help="replace this part of the cache for the chosen rows; may be repeated",
)
arguments = parser.parse_args()
for name in arguments.rows:
    if name not in NAMED:
        parser.error(f"there is no row '{name}'. Choose from {', '.join(NAMED)}.")
cache.stale_parts.update(arguments.again)
main(arguments.rows, arguments.output, arguments.search_only)
