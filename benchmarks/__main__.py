"""Run ``python -m benchmarks [names]``. A comparison is a module here with a `main`."""

import argparse
import importlib
import pkgutil
from pathlib import Path

modules = pkgutil.iter_modules([str(Path(__file__).parent)])
known = [module.name for module in modules if not module.name.startswith("_")]
parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}; the default is all")
names = parser.parse_args().names or known
for name in names:
    if name not in known:
        parser.error(f"there is no benchmark '{name}'. Choose from {', '.join(known)}.")

for name in names:
    comparison = importlib.import_module(f"benchmarks.{name}")
    print(f"{name}: {comparison.__doc__.splitlines()[0]}", flush=True)
    comparison.main()
    print()
