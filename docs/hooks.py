"""What MkDocs adds to the plain pages: the API reference, sources, and what works offline."""

import json
import re
from html import unescape
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

import colloc
from colloc import gallery

ROOT = Path(__file__).parents[1]
# The target of a link that leaves docs/, whether inline or by reference.
LINK_OUT = re.compile(r"(?<=\]\(|: )\.\./([^)#\s]+)[^)\s]*")
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)

# Browsers refuse to start a worker from a file, but start one from text. Search has the only one.
WORKER_FROM_TEXT = """window.Worker = class extends Worker {
  constructor() { super(URL.createObjectURL(new Blob([%s], {type: "text/javascript"}))); }
};
"""
UNSEARCHED = "---\nsearch: {exclude: true}\n---\n"

SECTIONS = {
    "model": "Models",
    "basis": "Bases",
    "shocks": "Chains and shocks",
    "methods": "Solving",
    "search": "Solving",
    "solving": "Solving",
    "solution": "Solutions",
    "accuracy": "Checks",
    "population": "Simulation and distributions",
    "plots": "Plots and files",
    "storage": "Plots and files",
    "estimation": "Calibration and estimation",
    "observed": "Calibration and estimation",
    "economy": "Economies",
    "errors": "Errors",
}
# Users get these from functions and never import them, so `colloc.__all__` leaves them out.
RESULTS = [
    "solution.solution.ValueFunction",
    "methods.matrices.Matrices",
    "population.paths.Paths",
    "population.distribution.Distribution",
    "accuracy.diagnosis.Report",
    "accuracy.residuals.Verdict",
    "estimation.sensitivity.Sensitivity",
    "estimation.fit.Estimate",
    "estimation.fit.Search",
    "estimation.bands.Band",
    "estimation.sweep.Results",
    "estimation.worker.Failure",
    "economy.equilibrium.Equilibrium",
    "economy.path.Transition",
    "economy.start.Start",
    "economy.welfare.Welfare",
    "economy.fluctuations.Fluctuations",
    "economy.series_likelihood.SeriesLikelihood",
    "population.evolve.Evolution",
]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Write the polyfill, and give a page to each file of the repository that is linked to."""
    (worker,) = (file for file in files.javascript_files() if "/workers/search." in file.src_uri)
    polyfill = WORKER_FROM_TEXT % json.dumps(worker.content_string)
    files.append(File.generated(config, config.extra["polyfills"][0], content=polyfill))

    pages = files.documentation_pages()
    for path in {path for page in pages for path in LINK_OUT.findall(page.content_string)}:
        source = ROOT / path
        if source.is_dir():
            code = "".join(f"{file.name}\n" for file in sorted(source.glob("*.py")))
        else:
            code = source.read_text(encoding="utf-8")
        content = f"{UNSEARCHED}# `{path}`\n\n````{source.suffix[1:]}\n{code}````\n"
        unlisted = InclusionLevel.NOT_IN_NAV
        files.append(File.generated(config, _page_of(path), content=content, inclusion=unlisted))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Fill in the reference, and keep links inside the site."""
    if page.file.src_uri == "api.md":
        return markdown.replace("<!-- reference -->", _reference())
    return LINK_OUT.sub(lambda link: _page_of(link[1]), markdown)


def on_page_content(html: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Render the equations, and drop the marks that open literal blocks in docstrings."""
    return EQUATION.sub(_mathml, html).replace("<p>::</p>", "").replace("::</p>", ":</p>")


def _mathml(equation: re.Match[str]) -> str:
    tag, tex = equation.groups()
    mathml = convert(unescape(tex), display="block" if tag == "div" else "inline")
    return f'<{tag} class="equation">{mathml}</{tag}>'


def _page_of(path: str) -> str:
    return f"source/{Path(path).as_posix()}.md"


def _reference() -> str:
    sections: dict[str, list[str]] = {title: [] for title in SECTIONS.values()}
    for name in colloc.__all__:
        module = getattr(colloc, name).__module__
        sections[SECTIONS[module.split(".")[1]]].append(f"{module}.{name}")
    sections["Results"] = [f"colloc.{path}" for path in RESULTS]
    sections["Gallery"] = [f"colloc.gallery.{name}" for name in gallery.__all__]
    return "\n\n".join(
        "\n\n".join([f"## {title}", *(f"::: {path}" for path in paths)])
        for title, paths in sections.items()
    )
