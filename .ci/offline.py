"""Read a built manual from its files with no network: ``offline.py SITE CHROMIUM``."""

import re
import sys
from pathlib import Path

from playwright.sync_api import Page, sync_playwright
from playwright.sync_api import TimeoutError as Timeout

DOCS = Path(__file__).parents[1] / "docs"
CODE = re.compile(r"```.*?```|`[^`]*`", re.DOTALL)
EQUATION = re.compile(r"\$\$.+?\$\$|\$.+?\$", re.DOTALL)
# A word, and a page that a search for it must offer.
SEARCHES = {"MacQueen": "methods.html", "den_haan_marcet": "api.html"}

# A browser that does not lay out MathML leaves it inline, like any unknown element.
DRAWN = """() => [...document.querySelectorAll("article math")].filter(
    m => getComputedStyle(m).display.includes("math") && m.getBoundingClientRect().height > 0
).length"""
PROSE = """() => {
    const article = document.querySelector("article").cloneNode(true);
    article.querySelectorAll("pre, code").forEach(code => code.remove());
    return article.textContent;
}"""


def equation_faults(page: Page, source: Path) -> list[str]:
    written = len(EQUATION.findall(CODE.sub("", source.read_text(encoding="utf-8"))))
    faults = [f"raw TeX, {tex}" for tex in re.findall(r"\\\S+", page.evaluate(PROSE))[:1]]
    if (drawn := page.evaluate(DRAWN)) != written:
        faults.append(f"{drawn} of {written} equations are drawn")
    return faults


def request_faults(url: str) -> list[str]:
    return [f"the site asks for {url}"] if url.startswith("http") else []


def search_faults(page: Page, word: str, target: str) -> list[str]:
    try:
        box = page.get_by_role("textbox", name="Search")
        box.click()
        box.press_sequentially(word)
        page.locator(f".md-search-result a[href*='/{target}']").first.click()
        page.wait_for_url(f"**/{target}*")
    except Timeout as error:
        return [f"a search for {word} does not lead to {target}: {error.message.splitlines()[0]}"]
    return []


def main(site: Path, chromium: str) -> list[str]:
    faults: list[str] = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)

        def new_page(scripts: bool) -> Page:
            page = browser.new_page(offline=True, java_script_enabled=scripts)
            page.on("pageerror", lambda error: faults.append(f"a script fails: {error.message}"))
            page.on("request", lambda request: faults.extend(request_faults(request.url)))
            return page

        # Equations need no script, and with scripts each page would index the whole manual.
        page = new_page(scripts=False)
        for source in sorted(DOCS.glob("*.md")):
            page.goto((site / f"{source.stem}.html").as_uri())
            faults += [f"{source.name}: {fault}" for fault in equation_faults(page, source)]
        page = new_page(scripts=True)
        for word, target in SEARCHES.items():
            page.goto((site / "index.html").as_uri())
            faults += search_faults(page, word, target)
    return list(dict.fromkeys(faults))


if __name__ == "__main__":
    if found := main(Path(sys.argv[1]).resolve(), sys.argv[2]):
        sys.exit("\n".join(found))
    print("Offline, every equation is drawn and the search finds its pages.")
