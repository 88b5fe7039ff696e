"""Time colloc beside its peers, at equal accuracy and on one thread each.

``python -m benchmarks.peers [rows]`` runs some of the rows, and ``--help`` gives the options. The
references and the search for each side's settings are kept under build/peers/cache, so that later
runs only time.

A peer is installed under build/peers on first use, unless COLLOC_PEER_<NAME>, such as
COLLOC_PEER_HARK, names a Python interpreter that has it.
"""

from pathlib import Path


def main(names=(), output=Path("output"), search_only=False):
    """Run the named rows, or all of them, and write the tables and the picture into `output`."""
    # The peers' interpreters import this package too, and they have no colloc.
    from benchmarks.peers import report, rows, sides, timing

    chosen = []
    for name in names or rows.ROWS:
        with sides.workers():
            chosen.append(rows.NAMED[name]())
        if search_only:
            print(report.settings(chosen[-1]), flush=True)
    if search_only:
        return
    timing.measure([race for row in chosen for race in row.races])
    print(*map(report.details, chosen), report.table(chosen), sep="\n")
    report.write(chosen, output)
    print(f"\nThe tables and the picture are in {output}.")
