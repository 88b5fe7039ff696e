"""Showing objects in a notebook as they print in a terminal."""

import html


class Printable:
    """Keeps the columns of a `repr` aligned in a notebook."""

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
