"""References and searches kept on disk, each under a digest of its inputs.

The digest does not cover code. After a change to colloc or to a task, use ``--again``. Every timing
measures its errors anew, so old settings can be slow or be reported as short, but cannot cheat.
"""

import hashlib
import pickle

from benchmarks.peers.sides import HOME
from benchmarks.peers.worker import encode

stale_parts = set()
_written = set()


def cached(part, inputs, compute):
    """Return the result of `compute`, from the folder `part` if it was found for these `inputs`."""
    digest = hashlib.sha256(encode(inputs).encode()).hexdigest()[:20]
    path = HOME / "cache" / part / f"{digest}.pickle"
    if not path.exists() or (part in stale_parts and path not in _written):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".draft")
        draft.write_bytes(pickle.dumps(compute()))
        draft.replace(path)
        _written.add(path)
    return pickle.loads(path.read_bytes())


def reference(side, settings):
    """Return a side's answer, computed once. What colloc computes goes stale with colloc."""
    part = "colloc" if side.library == "colloc" else "references"
    return cached(part, [side, settings], lambda: side(settings)[1])
