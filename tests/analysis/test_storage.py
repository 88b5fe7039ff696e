"""A saved solution comes back unchanged, and only for the model that was solved."""

import functools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import colloc as cl
from colloc import load, save
from tests.analysis.answers import assert_same_answers

FIXTURES = Path(__file__).parents[1] / "fixtures"


# The files in FIXTURES belong to the next two models. Change neither, and never write them anew.
def growth():
    return cl.Model(
        states={
            "k": cl.Spline(0.05, 0.5, 20),
            "z": cl.MarkovChain([0.9, 1.1], [[0.8, 0.2], [0.3, 0.7]]),
        },
        controls={"c": cl.Interval(0, "output")},
        definitions={"output": lambda k, z, alpha: z * k**alpha},
        reward=cl.CRRA("c", 1),
        transitions={"k": lambda output, c: output - c},
        discount="beta",
        params={"alpha": 0.3, "beta": 0.9},
    )


def sale():
    return cl.Model(
        states={"price": cl.Linear(0, 1, 5)},
        controls={"act": cl.Choice(["keep", "sell"])},
        shocks={"offer": cl.Shock([0.25, 0.75], [0.5, 0.5])},
        reward=lambda price, act: np.where(act == "sell", price, 0.0),
        transitions={"price": "offer"},
        discount=lambda act: np.where(act == "sell", 0.0, 0.9),
        horizon=3,
        terminal=lambda price: price,
    )


@functools.cache
def solved(make):
    return cl.solve(make())


@pytest.fixture
def path(tmp_path):
    save(solved(growth), tmp_path / "growth.npz")
    return tmp_path / "growth.npz"


@pytest.mark.parametrize(
    "method",
    [
        cl.Collocation(transform=None, scan=np.int64(9)),
        cl.ValueIteration(howard="full"),
        cl.GridSearch(monotone=True),
        cl.TimeIteration(),
        cl.EndogenousGrid(),
        cl.EndogenousGrid(form="value"),
    ],
    ids=repr,
)
@pytest.mark.parametrize("ending", [{}, {"horizon": 3, "terminal": cl.CRRA("output", 1)}])
def test_every_method_comes_back_to_the_bit(method, ending, tmp_path):
    solution = cl.solve(growth().replace(**ending), method)
    save(solution, tmp_path / "file")
    assert_same_answers(solution, load(tmp_path / "file", growth().replace(**ending)))


def test_a_failed_solution_stays_failed(path):
    save(cl.solve(growth(), cl.ValueIteration(), max_iter=1, throw=False), path)
    assert not load(path, growth()).converged


@pytest.mark.parametrize(
    "name", ["1_collocation", "1_endogenous_grid", "2_collocation", "3_collocation"]
)
def test_growth_files_of_each_format_give_the_closed_form_for_their_model_alone(name):
    solution = load(FIXTURES / f"format{name}.npz", growth())
    assert solution.policy("c", k=0.2, z=1.1) == pytest.approx(0.73 * 1.1 * 0.2**0.3, rel=1e-3)
    with pytest.raises(cl.ModelError, match="the definition 'output'"):
        load(FIXTURES / f"format{name}.npz", growth().replace(definitions={"output": "k"}))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_finite_horizon_file_of_each_format_gives_the_reservation_price(version):
    solution = load(FIXTURES / f"format{version}_finite_choice.npz", sale())
    assert solution.policy("act", price=[0.44, 0.46], t=2).tolist() == ["keep", "sell"]
    assert solution.value(price=0, t=1) == pytest.approx(0.9 * (0.45 + 0.75) / 2)


def states(**changes):
    return {"states": dict(growth().states) | changes}


@pytest.mark.parametrize(
    ("make", "changes", "message"),
    [
        (growth, {"params": {"alpha": 0.3, "beta": 0.91}}, "'beta' was 0.9, and is now 0.91"),
        (growth, {"horizon": 4}, "horizon: None in the file, 4"),
        (growth, states(k=cl.Spline(0.05, 0.5, 21)), "basis for 'k'"),
        (growth, states(k=cl.Spline(0.05, 0.5, 20, power=2)), "other nodes"),
        (growth, states(z=cl.MarkovChain([0.9, 1.1], np.eye(2))), "matrix of 'z'"),
        (growth, {"reward": cl.CRRA("c", 2)}, "gamma in the reward"),
        (growth, {"reward": lambda c: np.log(c)}, "kind of reward"),
        (growth, {"controls": {"c": cl.Interval(0.01, "output")}}, "lower bound of 'c'"),
        (growth, {"transitions": {"k": lambda output, c: output - c + 1e-7}}, "transition of 'k'"),
        (growth, {"present_bias": 0.9}, "present_bias"),
        (sale, {"terminal": lambda price: price**2}, "terminal value at price="),
        (sale, {"discount": lambda act, t: (act == "keep") * (0.8 if t == 1 else 0.9)}, "t=1"),
        (sale, {"shocks": {"offer": cl.Shock([0.25, 0.75], [0.4, 0.6])}}, "probability of"),
        (sale, {"controls": {"act": cl.Choice(["sell", "keep"])}}, "value of 'act'"),
    ],
)
@pytest.mark.filterwarnings("ignore:the basis is too coarse")
def test_another_model_is_refused_with_what_differs(make, changes, message, tmp_path):
    save(solved(make), tmp_path / "file")
    with pytest.raises(cl.ModelError, match=message):
        load(tmp_path / "file", make().replace(**changes))


def test_a_function_may_be_rewritten_if_it_computes_the_same(path):
    output = {"output": lambda z, k, alpha: np.exp(np.log(z) + alpha * np.log(k))}
    solution = load(path, growth().replace(definitions=output))
    assert solution.policy("c", k=0.2, z=1.1) == pytest.approx(0.73 * 1.1 * 0.2**0.3, rel=1e-3)


@pytest.mark.parametrize(
    ("ends", "follows"), [((0.05, 0.5), False), ((0.04, 0.55), False), ((0.04, 0.55), True)]
)
def test_a_refined_solution_brings_its_basis_if_that_covers_the_domain(ends, follows, path):
    given = cl.Spline(0.05, 0.5, 20)
    model = growth().replace(**states(k=(lambda alpha: given) if follows else given))
    solution = cl.solve(growth().replace(**states(k=cl.Spline(*ends, 31, power=2))))
    save(solution, path)
    with pytest.raises(cl.ModelError, match="basis for 'k'"):
        load(path, model)
    solution.accuracy = 1e-5
    save(solution, path)
    loaded = load(path, model)
    assert_same_answers(solution, loaded)
    assert loaded.accuracy == 1e-5
    for beyond in (cl.Spline(0.05, 0.6, 20), cl.Spline(0.03, 0.5, 20)):
        with pytest.raises(cl.ModelError, match="basis for 'k'"):
            load(path, growth().replace(**states(k=beyond)))


def test_a_truncated_file_is_refused(path):
    content = path.read_bytes()
    for length in (0, 1, 100, len(content) // 2, len(content) - 1):
        path.write_bytes(content[:length])
        with pytest.raises(cl.ModelError, match="cut short"):
            load(path, growth())


def test_a_changed_byte_is_refused_or_harmless(path):
    content, original, refused = path.read_bytes(), load(path, growth()), 0
    for at in [*range(0, len(content), 499), *range(len(content) - 300, len(content), 7)]:
        path.write_bytes(content[:at] + bytes([content[at] ^ 0x55]) + content[at + 1 :])
        try:
            assert_same_answers(original, load(path, growth()))
        except cl.ModelError:
            refused += 1
    assert refused > 30


def test_a_newer_format_asks_for_an_upgrade(path):
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    metadata = json.loads(str(arrays["metadata"])) | {"version": 5}
    np.savez(path, **arrays | {"metadata": json.dumps(metadata)})
    with pytest.raises(cl.ModelError, match="format 5.*Upgrade"):
        load(path, growth())


@pytest.mark.parametrize(
    "write",
    [
        lambda path: path.write_text("k,c\n1,2\n"),
        lambda path: np.savez(path, x=np.ones(3)),
        lambda path: np.savez(path, metadata=np.array({"pickled": True})),
    ],
)
def test_a_foreign_file_is_refused(write, path):
    write(path)
    with pytest.raises(cl.ModelError, match="not a solution"):
        load(path, growth())


def test_swapped_arguments_are_explained(path):
    with pytest.raises(cl.ModelError, match="a Solution, then a path"):
        save(path, load(path, growth()))
    with pytest.raises(cl.ModelError, match="a path, then a Model"):
        load(growth(), path)


STALLED_SAVE = """
import sys
import numpy as np
import colloc as cl
from colloc import save

write, written = np.lib.format.write_array, []

def stall(*args, **options):
    write(*args, **options)
    written.append(1)
    if len(written) == 3:
        print("midway", flush=True)
        sys.stdin.read()

solution = cl.solve(cl.gallery.cake_eating())
np.lib.format.write_array = stall
save(solution, sys.argv[1])
"""


def test_a_save_that_is_killed_midway_leaves_the_earlier_file_whole(path):
    before, command = path.read_bytes(), [sys.executable, "-c", STALLED_SAVE, str(path)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=FIXTURES.parents[1], text=True, **pipes) as child:
        said = child.stdout.readline()
        child.kill()
        child.wait()
    assert said == "midway\n"
    assert child.returncode != 0
    assert path.read_bytes() == before
