"""What setup.cfg declares is what the source imports. `.ci/packaging` tries real installs."""

import ast
import configparser
import re
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
SETUP = configparser.ConfigParser()
SETUP.read(ROOT / "setup.cfg", encoding="utf-8")
EXTRAS = SETUP["options.extras_require"]
REQUIRED = SETUP["options"]["install_requires"]
# `interpolation` imports these without declaring them.
INDIRECT = {"packaging", "legacy-cgi"}


def names(requirements):
    return set(re.findall(r"^[\w-]+", requirements, re.MULTILINE))


def imported(folder):
    """Return the third-party packages that a folder imports, inside functions too."""
    modules = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                modules.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                modules.add(node.module)
    return {name.partition(".")[0] for name in modules} - sys.stdlib_module_names - {"colloc"}


def test_the_library_requires_what_it_imports_and_nothing_else():
    optional = names(EXTRAS["plot"]) | names(EXTRAS["data"]) | names(EXTRAS["sampling"])
    assert imported("colloc") - optional == names(REQUIRED) - INDIRECT


def test_every_requirement_has_a_lowest_version():
    lines = "\n".join([REQUIRED, *EXTRAS.values()]).splitlines()
    assert [line for line in lines if line and ">=" not in line.partition(";")[0]] == []


def test_every_folder_of_source_is_a_package_that_a_build_finds():
    folders = {path.parent for path in (ROOT / "colloc").rglob("*.py")}
    assert [folder for folder in folders if not (folder / "__init__.py").exists()] == []
