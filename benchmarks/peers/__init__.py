"""Time colloc beside its peers, at equal accuracy.

``python -m benchmarks.peers [rows]`` runs some of the rows. A peer is installed under build/peers
on first use, unless COLLOC_PEER_SEQUENCE_JACOBIAN, COLLOC_PEER_HARK or COLLOC_PEER_COMPECON names
a Python interpreter that has it.
"""

from pathlib import Path


def main(names=(), output=Path("output")):
    """Run the named rows, or all of them, and write the table and the picture into `output`."""
    # The peers' interpreters import this package too, and they have no colloc.
    from benchmarks.peers import report, rows, sides

    results = []
    with sides.Peers() as peers:
        for name in names or rows.ROWS:
            results.append(rows.ROWS[name](peers))
            print(report.details(results[-1]), flush=True)
    print(report.table(results))
    report.write(results, output)
    print(f"\nThe table and the picture are in {output}.")
