"""The Python blocks of the README and of each page of the manual run, and nothing is left out."""

import re
import sys
import textwrap
from pathlib import Path
from types import ModuleType

import matplotlib.pyplot as plt
import pytest

from colloc import gallery

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^ *```python[^\n]*\n(.*?)^ *```", re.DOTALL | re.MULTILINE)


def blocks(page):
    """Return the page's code, padded so that a traceback gives the line on the page."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, found.start(1)) + textwrap.dedent(found[1])
        for found in BLOCK.finditer(text)
    ]


def test_the_readme_shows_code():
    assert blocks(ROOT / "README.md")


def test_the_readme_links_to_every_page_and_to_nothing_that_is_missing():
    links = set(re.findall(r"\]\(([^)#]+)", PAGES[0].read_text(encoding="utf-8")))
    assert [link for link in links if not (ROOT / link).exists()] == []
    assert {f"docs/{page.name}" for page in PAGES[1:]} - links == {"docs/index.md"}


def test_the_gallery_page_describes_every_model():
    text = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^### `(\w+)`", text, re.MULTILINE)) == sorted(gallery.__all__)


def test_every_model_of_the_gallery_has_its_picture():
    text = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    shown = re.findall(r"\]\(pictures/(\w+)\.png\)", text)
    assert sorted(shown) == sorted(gallery.__all__)
    assert [name for name in shown if not (ROOT / f"docs/pictures/{name}.png").exists()] == []


@pytest.mark.parametrize(
    "page", list(filter(blocks, PAGES)), ids=lambda p: str(p.relative_to(ROOT))
)
def test_the_code_on_a_page_runs_without_error_or_warning(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # As in a user's script, what the page defines belongs to __main__.
    script = ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    try:
        for code in blocks(page):
            exec(compile(code, str(page), "exec"), vars(script))
    finally:
        plt.close("all")
