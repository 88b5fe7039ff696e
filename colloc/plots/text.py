"""Labels that Matplotlib draws as they are spelt."""

from __future__ import annotations

from typing import Any

import numpy as np


def literal(labels: Any) -> Any:
    """Escape each dollar in a text or an array of texts: two would enclose a formula."""
    from matplotlib import rcParams

    if not rcParams["text.parse_math"]:
        return labels
    if isinstance(labels, str):
        return labels.replace("$", r"\$")
    array = np.asarray(labels)
    return np.char.replace(array, "$", r"\$") if array.dtype.kind == "U" and array.size else labels
