"""The gallery's models with discrete choices or a last period, against other answers."""

import numpy as np
import pytest
from scipy.optimize import brentq, fixed_point, root
from scipy.special import softmax
from scipy.stats import lognorm

import colloc as cl
from colloc import gallery
from tests.slow import slow

CAKES = np.linspace(0.1, 1, 10)[:, None]
TASTES = np.array([0.8, 1.2])
STICKY = np.array([[0.9, 0.1], [0.1, 0.9]])


def switches(x, choice):
    return x[np.flatnonzero(np.diff(choice))]


@pytest.mark.parametrize("gamma", [0.5, 1, 1 + 1e-9, 2, 20])
def test_a_finite_cake_is_shared_among_the_periods_left(gamma):
    solution = cl.solve(gallery.cake_finite(gamma=gamma, horizon=6))
    shares = 1 / np.cumsum(0.95 ** (np.arange(6) / gamma))[::-1]
    assert solution.policy("c", w=CAKES, t=range(6)) == pytest.approx(CAKES * shares, rel=1e-6)


def test_a_whole_cake_is_kept_until_the_taste_is_high():
    solution = cl.solve(gallery.cake_stopping())
    patience = 0.95 * np.sqrt(0.98)
    worth = np.array([patience * 0.3 * 1.2 / (1 - patience * 0.7), 1.2])
    assert solution.value(w=CAKES, taste=TASTES) == pytest.approx(2 * CAKES**0.5 * worth, rel=1e-5)
    assert (solution.policy("eat", w=CAKES, taste=TASTES) == [0, 1]).all()


def test_an_additive_taste_moves_the_value_and_not_the_policy():
    solution = cl.solve(gallery.cake_additive_tastes())
    c = (1 - 0.95**2) * CAKES
    assert solution.policy("c", w=CAKES, taste=TASTES) == pytest.approx(c * [1, 1], rel=1e-4)
    gap = np.diff(solution.value(w=CAKES, taste=TASTES))
    assert gap == pytest.approx(0.4 / (1 - 0.95 * 0.8), rel=1e-4)


def test_an_unseen_taste_counts_by_its_forecast():
    # V = -a**2 / w turns the Bellman equation into one for a.
    now = np.sqrt(STICKY @ TASTES)
    a = fixed_point(
        lambda a: now + np.sqrt(0.95 * STICKY @ a**2),
        now,
        method="iteration",
        xtol=1e-12,
        maxiter=5000,
    )
    c = cl.solve(gallery.cake_unseen_tastes()).policy("c", w=CAKES, last_taste=TASTES)
    assert c == pytest.approx(CAKES * now / a, rel=1e-6)


@pytest.mark.parametrize("separation", [0, 0.05, 0.5])
def test_offers_are_accepted_above_the_reservation_wage(separation):
    utility = -1 / lognorm.ppf((np.arange(50) + 0.5) / 50, 0.3)
    lasting = 0.95 * (1 - separation)
    reservation = brentq(
        lambda u: u + 1 / 0.6 - lasting / (1 - lasting) * np.maximum(utility - u, 0).mean(), -9, 0
    )
    solution = cl.solve(gallery.job_search(separation=separation))
    assert (solution.policy("accept", rank=range(50)) == (utility > reservation)).all()


def test_timber_is_cut_at_the_published_size():
    solution, stock = cl.solve(gallery.timber()), np.linspace(0, 0.5, 10001)
    assert switches(stock, solution.policy("cut", stock=stock)) == pytest.approx([0.3067], abs=2e-4)
    age = np.arange(1, 50)
    rotations = 0.9**age * (0.5 * (1 - 0.9**age) - 0.2) / (1 - 0.9**age)
    assert solution.value(stock=0) == pytest.approx(rotations.max(), abs=1e-5)
    # The published figure is itself an approximation, 2e-5 above the best rotation.
    assert solution.value(stock=0) == pytest.approx(0.06729, abs=2e-5)


@pytest.mark.parametrize(("active", "threshold"), [(0, 2.10), (1, -2.30)])
def test_a_firm_enters_and_leaves_at_the_published_profits(active, threshold):
    profit = np.linspace(-5, 5, 5001)
    operate = cl.solve(gallery.entry_exit()).policy("operate", profit=profit, active=active)
    assert switches(profit, operate) == pytest.approx([threshold], abs=0.01)


def test_a_very_patient_bus_company_takes_few_newton_steps():
    assert cl.solve(gallery.bus_engine(beta=0.9999)).iterations <= 15


@pytest.mark.parametrize("beta", [0, 0.95, 0.9999])
def test_the_bus_model_is_the_logit_fixed_point(beta):
    mileage, moves = np.arange(90), np.zeros((90, 90))
    for step, count in enumerate([1682, 2555, 55]):
        moves[mileage, np.minimum(mileage + step, 89)] += count / 4292

    def options(v):
        keep = -0.002293 * mileage + beta * moves @ v
        return np.array([keep, np.full(90, keep[0] - 10.075)])

    value = root(lambda v: np.logaddexp(*options(v)) - v, np.zeros(90), method="lm", tol=1e-14).x
    solution = cl.solve(gallery.bus_engine(beta=beta))
    assert solution.value(mileage=mileage) == pytest.approx(value, rel=1e-7)
    chances = solution.probabilities("replace", mileage=mileage)
    assert chances == pytest.approx(softmax(options(value), axis=0).T, rel=1e-6)


@pytest.fixture(scope="module", params=[5, slow(10)])
def retiring(request):
    return cl.solve(gallery.retirement(horizon=request.param))


def test_consumption_jumps_four_times_with_four_periods_to_come(retiring):
    m = np.linspace(1, 120, 5951)
    c = retiring.policy("c", m=m, retired=0, t=retiring.model.horizon - 5)
    assert m[:-1][np.diff(c) < -0.5] == pytest.approx([32.4088, 50.3738, 68.3798, 86.4259], abs=0.1)


def test_workers_retire_above_the_closed_form_threshold(retiring):
    last = retiring.model.horizon - 1
    for later in (1, 2, 4, last):
        threshold = 20 / np.expm1(1 / np.sum(0.98 ** np.arange(later + 1)))
        m = threshold + np.array([-0.02, 0.02])
        assert retiring.policy("work", m=m, retired=0, t=last - later).tolist() == [1, 0], later


def test_the_retired_stay_so_and_eat_their_wealth_like_a_cake(retiring):
    m, t = np.array([1.0, 30, 150]), retiring.model.horizon - 5
    assert not retiring.policy("work", m=m, retired=1, t=t).any()
    for given in [{"retired": 1}, {"retired": 0, "work": 0}]:
        c = retiring.policy("c", m=m, t=t, **given)
        assert c == pytest.approx(m / np.sum(0.98 ** np.arange(5)), rel=1e-6)


@pytest.mark.parametrize("scale", [1e-6, 0.05])
def test_taste_shocks_add_at_most_log_two_scales_a_period_to_a_worker(retiring, scale):
    smooth, m = cl.solve(gallery.retirement(horizon=3, taste_scale=scale)), np.linspace(5, 120, 47)
    sharp = retiring.value(m=m, retired=0, t=retiring.model.horizon - 3)
    gain = smooth.value(m=m, retired=0, t=0) - sharp
    assert gain.min() > -1e-5
    assert gain.max() < 3 * scale * np.log(2) + 1e-5
    # In the last period work brings no pay, so only the shock can make it worth while.
    last = smooth.probabilities("work", m=50, retired=0, t=2)
    assert last == pytest.approx(softmax([0, -1 / scale]), rel=1e-6, abs=1e-300)
