"""pandas, which only `to_frame` needs."""

from typing import Any


def pandas() -> Any:
    """Return the library, or say how to get it."""
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError(
            "to_frame needs pandas. Install colloc's `data` extra, or run: pip install pandas"
        ) from error
    return pd
