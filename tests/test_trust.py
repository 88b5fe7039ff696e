"""A slice of `make trust`: one or two models of each family that stays in its domain."""

import dataclasses

import numpy as np
import pytest

import trust
from tests.slow import slow_unless
from trust import Outcome, report
from trust.families import APPLIED, CLASSIC, jumps
from trust.references.retirement import Worker, solve_worker
from trust.references.search import best_savings
from trust.runner import judge_case
from trust.scoring import TOLERANCE
from trust.spoiling import SPOILERS

COSTLY = {"life_cycle", "portfolio", "priced_debt", "s_shaped", "seen_shock", *APPLIED}
SLICE = [(family, 1) for family in CLASSIC] + [(family, 2) for family in trust.STAYING]
QUICK = [(family, 2) for family in trust.STAYING if family not in COSTLY]


@pytest.mark.parametrize(("family", "seed"), slow_unless(QUICK, SLICE))
def test_a_random_model_is_solved_rightly_and_without_a_warning(family, seed):
    case = trust.draw(family, seed)
    methods = [method for method in ("default", "time", "egm") if case.fits(method)]
    verdicts = {method: trust.judge(case, method) for method in methods}
    assert {v.outcome for v in verdicts.values()} == {Outcome.RIGHT}, (case.description, verdicts)


def test_the_measure_notices_the_answer_to_another_model():
    case = trust.draw("growth", 1)
    other = dataclasses.replace(case, model=case.model.replace(discount=0.99 * case.model.discount))
    assert trust.judge(other).outcome in (Outcome.SILENTLY_WRONG, Outcome.WARNED)


def test_the_references_search_finds_the_best_of_all_savings():
    random = np.random.default_rng(0)
    cash, costs, later = random.uniform(-1, 3, 200), random.uniform(0, 2, 300), random.random(300)
    c = cash[:, None] - costs
    values = np.where(c > 0, -1 / c, -np.inf) + later
    value, index = best_savings(cash, costs, later, 2.0)
    np.testing.assert_array_equal(value, values.max(axis=1))
    np.testing.assert_array_equal(index[value > -np.inf], values.argmax(axis=1)[value > -np.inf])


def test_only_the_states_beside_a_jump_are_left_out():
    # Work costs log 2 and pays 1 tomorrow, so it is best while (w + 1) / w exceeds the root of 2.
    pay, one = np.array([[[0.0], [1.0]]] * 2), np.ones((1, 1))
    worker = Worker(1.0, 1.0, 1.0, np.ones(2), np.log([2, 2]), 0 * pay, one, pay, one[0], True)
    wealth = np.array([0.9, 0.98, 1.02, 1.1]) / (np.sqrt(2) - 1)
    with np.errstate(invalid="ignore"):  # The value is -inf at no wealth.
        decide = solve_worker(worker, 5, 20_000)
    found = jumps.targets(jumps.decisions(decide, [0], jumps.margins(wealth, 1)), "work")
    np.testing.assert_array_equal(found["work"].values.ravel(), [1, np.nan, np.nan, 0])
    c = [(wealth[0] + 1) / 2, np.nan, np.nan, wealth[3] / 2]
    np.testing.assert_allclose(found["c"].values.ravel(), c, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("family", APPLIED)
def test_a_reference_with_jumps_hardly_moves_when_its_grids_are_doubled(family):
    assert trust.draw(family, 2).reference_error() < TOLERANCE / 4


def test_the_measure_notices_a_wrong_multiplier_beside_a_right_policy():
    case = trust.draw("capped_spending", 1)
    slack = case.model.constraints["cap"]
    rescaled = case.model.replace(
        definitions={**case.model.definitions, "slack": slack},
        constraints={"cap": lambda slack: 2 * slack},
    )
    verdict = trust.judge(dataclasses.replace(case, model=rescaled))
    assert verdict.outcome is Outcome.SILENTLY_WRONG
    assert verdict.message.startswith("[cap]")


@pytest.mark.parametrize(
    ("family", "seed"),
    [
        ("resource", 891733838),  # Newton's method averages widely on its way, and need not.
        ("resource", 20034),  # A state with no feasible choice, in an infinite interval.
        ("savings", 634755859),  # Log utility plunges at the natural limit.
        ("savings", 20015),  # Bounds cross by rounding there.
        ("kinked_rate", 331717633),  # One gap in a thousand holds the error.
        ("kinked_rate", 210142020),  # The error lies where many nodes share the visits.
        ("stochastic_growth", 891733853),  # A concave model's error is confined to a corner.
        ("bankruptcy", 237603856),  # An untested Newton step would pass over a step in the price.
        ("bankruptcy", 237603860),
    ],
)
def test_a_hard_model_is_solved_rightly(family, seed):
    case = trust.draw(family, seed)
    for method in filter(case.fits, ("default", "egm")):
        assert trust.judge(case, method).outcome is Outcome.RIGHT, method


@pytest.mark.parametrize(
    ("family", "seed", "method", "basis"),
    [
        ("s_shaped", 7008, "value", "narrow"),  # A better steady state lies beyond the domain.
        ("s_shaped", 882979732, "value", "narrow"),  # The same, behind a generous bound.
        ("inventory", 448757137, "default", "narrow"),  # A large order would leave the domain.
        ("life_cycle", 882979752, "egm", "narrow"),  # Paths leave in middle age alone.
        ("seen_shock", 111417522, "value", "narrow"),  # They leave after one rare draw alone.
        ("option", 7008, "default", "narrow"),  # A wider domain has a far larger range of values.
        ("riskless_income", 632135707, "default", None),  # The debt limit moves with age.
        ("riskless_income", 882979728, "time", None),  # Only the monotone scheme converges.
        ("risky_wealth", 7019, "time", None),  # One end comes into doubt as the other leaves it.
        ("risky_wealth", 237603838, "time", None),  # A wider solve is wrong by just as much.
        ("kinked_rate", 7014, "value", "coarse"),  # The limit binds at the first node alone.
        ("capped_spending", 7024, "egm", "coarse"),  # Only the multiplier is off.
        ("buffer_stock", 632135719, "time", "coarse"),  # Twice the nodes miss the same kink.
    ],
)
def test_an_error_that_hides_from_one_test_is_mended_or_warned_of(family, seed, method, basis):
    case = trust.draw(family, seed)
    verdict = trust.judge(SPOILERS[basis](case) if basis else case, method)
    assert verdict.outcome in (Outcome.RIGHT, Outcome.FALSE_ALARM, Outcome.WARNED)


def test_a_share_that_a_small_error_in_consumption_moves_far_is_mended():
    assert trust.judge(trust.draw("portfolio", 331717648), "time").outcome is Outcome.RIGHT


def test_diagnose_flags_the_rounding_that_solve_forgives():
    verdict = trust.judge(trust.draw("capped_spending", 998184628), "grid", diagnose=True)
    assert verdict.wrong
    assert verdict.flagged


def test_the_score_of_diagnose_fails_on_a_miss_and_on_false_alarms():
    records = [
        r for r in judge_case(("stochastic_growth", 101), ["default"]) if r.verdict.diagnosis
    ]
    right, wrong = (next(r for r in records if r.verdict.wrong is w) for w in (False, True))
    assert (right.basis, wrong.basis) == ("as drawn", "coarse")
    assert report.diagnose_holds(records)
    assert "| coarse | 1 of 1 |" in report.diagnoses(records)
    for record, other in [(right, wrong), (wrong, right)]:
        swapped = dataclasses.replace(record.verdict, diagnosis=other.verdict.diagnosis)
        assert not report.diagnose_holds([dataclasses.replace(record, verdict=swapped)])


@pytest.mark.parametrize(
    ("family", "seed", "method"),
    [
        ("savings", 2935670, "egm"),  # Only a finer solve's paths come near the natural limit.
        ("bankruptcy", 2935677, "default"),  # Twice the nodes leave a price step misplaced.
    ],
)
@pytest.mark.slow
def test_a_coarse_basis_is_mended_where_only_finer_ones_show_the_error(family, seed, method):
    assert (
        trust.judge(SPOILERS["coarse"](trust.draw(family, seed)), method).outcome is Outcome.RIGHT
    )
