"""Use a colloc that was installed without extras. The one argument is the path of its README."""

import pkgutil
import re
import sys
from importlib import import_module
from pathlib import Path

import colloc as cl


def check_that_it_names(extra, call):
    try:
        call()
    except ImportError as error:
        assert f"`{extra}`" in str(error) or f"[{extra}]" in str(error), error
        print(error)
    else:
        raise AssertionError(f"The extra `{extra}` was not missed.")


package = Path(cl.__file__).parent
assert package.is_relative_to(sys.prefix), f"{package} is not the installed copy."
assert (package / "py.typed").is_file()
for module in pkgutil.walk_packages(cl.__path__, "colloc."):
    import_module(module.name)

readme = Path(sys.argv[1]).read_text(encoding="utf-8")
code = re.search(r"^```python\n(.*?)^```", readme, re.DOTALL | re.MULTILINE)[1]
names = {"__name__": "__main__"}
# The README's picture alone may need an extra.
exec(re.sub(r"(?m)^.*\bplot\(.*$", "", code), names)
solution = names["solution"]

check_that_it_names("plot", lambda: cl.plot(solution))
check_that_it_names("data", cl.simulate(solution, 5, seed=0).to_frame)

# Only a Smolyak basis loads `interpolation`, which does not declare all that it imports.
assert len(cl.Smolyak([0, 0], [1, 1], 2).nodes) == 13
