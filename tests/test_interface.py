"""The interface: `interface.txt` only grows, and every line of it still holds.

After adding to the interface, run this file as a script to add the new lines.
"""

import ast
import dataclasses
import inspect
from pathlib import Path

import colloc as cl
from colloc import gallery

PINNED = Path(__file__).with_name("interface.txt")


def signature(function):
    bare = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in bare.parameters.values()]
    return str(bare.replace(parameters=parameters, return_annotation=bare.empty))


def members(kind, instance=None):
    names = {*dir(kind), *getattr(instance, "__dict__", ())}
    names |= {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    foreign = [base for base in kind.__mro__ if not base.__module__.startswith("colloc")]
    inherited = {name for base in foreign for name in dir(base)}
    for name in sorted(n for n in names - inherited if not n.startswith("_")):
        member = getattr(kind, name, None)
        yield f"{kind.__name__}.{name}{signature(member) if inspect.isroutine(member) else ''}"


def results():
    """Return one of each object that users get from a call, or with attributes of its own."""
    saver, buses = cl.solve(gallery.income_fluctuation(n=20, n_income=3)), gallery.bus_engine()
    paths = cl.simulate(saver, 200, seed=0)
    fleet = cl.simulate(cl.solve(buses), 100, agents=30, seed=0)
    likelihood = cl.Likelihood(buses, fleet, ["replacement_cost"])
    steady = cl.equilibrium(
        gallery.krusell_smith(n=25, n_income=2, beta=0.95).replace(unknowns={"K": (0.8, 3)}), n=50
    )
    boom = cl.transition(steady, {"Z": 0.9}, periods=100, linear=True)
    cycle = cl.fluctuations(
        steady, {"Z": {"rho": "rho_Z", "innovation_sd": 0.01}}, params={"rho_Z": 0.5}
    )
    series = cycle.likelihood(cycle.simulate(10, seed=0), ["Y"], free=["rho_Z"])
    history = cl.evolve(saver, {"y": [1.0, 1.0]})
    return [
        *(steady, boom, boom.welfare(), cycle, series, history),
        *(saver, saver.value, paths, cl.stationary(saver, n=200), cl.diagnose(saver)),
        *(cl.den_haan_marcet(saver, paths), cl.sensitivity(saver, "beta"), cl.matrices(buses)),
        *(likelihood, cl.estimate(likelihood), cl.ConvergenceError("")),
    ]


def interface():
    made = {type(result): result for result in results()}
    lines = []
    for name in cl.__all__:
        public = getattr(cl, name)
        built_by_users = public not in (cl.Solution, cl.ModelError, cl.CollocWarning)
        lines.append(name + (signature(public) if built_by_users else ""))
        lines += members(public, made.pop(public, None)) if inspect.isclass(public) else []
    for kind, instance in made.items():
        lines += members(kind, instance)
    return lines + [
        f"gallery.{name}{signature(getattr(gallery, name))}" for name in gallery.__all__
    ]


def keywords(line):
    """Return a line's name and positional arguments, and its keywords with their defaults."""
    name, _, rest = line.partition("(")
    arguments = ast.parse(f"def f({rest}: pass").body[0].args
    defaults = (default and ast.unparse(default) for default in arguments.kw_defaults)
    found = dict(zip((a.arg for a in arguments.kwonlyargs), defaults, strict=True))
    arguments.kwonlyargs = arguments.kw_defaults = []
    return (name, ast.unparse(arguments)), found


def test_the_public_interface_is_pinned_and_takes_every_call_that_it_ever_took():
    present, pinned = interface(), PINNED.read_text(encoding="utf-8").splitlines()
    assert [line for line in present if line not in pinned] == []
    by_name = {line.partition("(")[0]: line for line in present}
    for earlier in set(pinned) - set(present):
        (head, old), (new_head, new) = (
            keywords(earlier),
            keywords(by_name[earlier.partition("(")[0]]),
        )
        assert head == new_head
        assert all(name in new and default in (None, new[name]) for name, default in old.items())
        assert all(new[name] for name in new.keys() - old.keys())


def test_the_package_offers_nothing_beside_its_listed_names_and_its_subpackages():
    others = [name for name in vars(cl) if not name.startswith("_") and name not in cl.__all__]
    assert all(inspect.ismodule(getattr(cl, name)) for name in others)


if __name__ == "__main__":
    lines = [*PINNED.read_text(encoding="utf-8").splitlines(), *interface()]
    PINNED.write_text("\n".join(dict.fromkeys(lines)) + "\n", encoding="utf-8")
