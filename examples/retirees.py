"""Why do the old keep their wealth? Estimate risk aversion and a bequest motive, by medians.

Retirees face medical bills, which rise with age and sickness, and public aid puts a floor under
their cash, as in De Nardi, French and Jones (2010). The poorer save against the bills, and the
richer for their heirs, so the two groups tell the motives apart. Then the floor is cut by 30%.

The file has a row for each person and age, and these columns among any others:

    person   an identifier
    age      70, 72, ..., 98. People may enter at any of these.
    sick     1 in bad health, and else 0
    cash     wealth and two years' income, after medical bills, in dollars
"""

import matplotlib.pyplot as plt
import numpy as np
from panel_reader import OUTPUT, Amount, panel_of_command_line
from scipy.special import expit

import colloc as cl

AGES = range(70, 100, 2)
COLUMNS = {"person": str, "age": AGES, "sick": range(2), "cash": Amount(1000, 2_000_000)}
BOUNDS = {"gamma": (1.5, 8), "estate": (1, 30)}

# A period is two years, and money is in thousands of dollars.
MODEL = cl.Model(
    states={
        "x": cl.Spline(1, 2500, 150, power=3),
        "sick": cl.MarkovChain([0, 1], [[0.8, 0.2], [0.25, 0.75]]),
    },
    controls={"savings": cl.Interval(0, "x")},
    shocks={"bill": cl.lognormal(7, mean_log=1.0, sd_log=1.0)},
    definitions={"c": lambda x, savings: x - savings},
    reward=cl.CRRA("c", "gamma"),
    # One who is sure to die leaves `estate` dollars of each that she spends above 400 / estate.
    bequest=lambda savings, gamma, estate: (
        estate**gamma * (savings + 400) ** (1 - gamma) / (1 - gamma)
    ),
    transitions={
        "x": lambda t, savings, next_sick, bill, floor: np.maximum(
            1.04 * savings + 36 - bill * np.exp(0.12 * t + 0.6 * next_sick), floor
        )
    },
    survival=lambda t, sick: expit(3.0 - 0.2 * t - 0.8 * sick),
    discount=0.94,
    horizon=len(AGES),
    params={"gamma": 3.5, "estate": 7.0, "floor": 10.0},
)


def retirees(seed, people=1500):
    """Simulate five interviews with three cohorts, who are 70, 76 and 82 at the first."""
    rng = np.random.default_rng([seed, 1])
    first = {
        "t": 3 * rng.integers(3, size=people),
        "x": rng.lognormal(5.2, 1.1, people).clip(10, 2000),
        "sick": rng.integers(2, size=people),
    }
    rows = (
        cl.simulate(cl.solve(MODEL), 5, agents=people, initial=first, seed=seed)
        .to_frame()
        .reset_index()
    )
    return rows.assign(person=rows.agent, age=70 + 2 * rows.t, cash=1000 * rows.x)


def medians(rows):
    """Return median cash by cohort, half of its first wealth, and interview after the first."""
    return rows[rows.wave.between(1, 4)].groupby(["cohort", "rich", "wave"]).x.median()


def estimate(panel, seed=0):
    rows = panel[["person", "sick"]].assign(t=(panel.age - 70) // 2, x=panel.cash / 1000)
    first = rows.groupby("person")[["t", "x"]].transform("first")
    rows = rows.assign(
        cohort=70 + 6 * (first.t // 3).clip(upper=2), rich=first.x > 200, wave=rows.t - first.t
    )
    start = MODEL.with_params(gamma=3.0, estate=6.0)
    distance = cl.Moments.from_data(
        start,
        medians,
        rows,
        list(BOUNDS),
        panel="person",
        given=["sick", "alive"],
        seed=seed + 10**6,
    )
    return cl.estimate(distance, bounds=BOUNDS)


def extra_saving(solution):
    """Return the rise in mean savings by age under the lower floor, of those with 100 at 70."""
    lower = cl.solve(solution.model.with_params(floor=0.7 * solution.model.params["floor"]))
    before, after = (cl.stationary(s, initial={"x": 100}) for s in (solution, lower))
    return 1000 * (after.mean("savings") - before.mean("savings"))


if __name__ == "__main__":
    fit = estimate(panel_of_command_line(__doc__, COLUMNS, retirees))
    band = fit.band(extra_saving)
    print(f"\n{fit}\n\nWith a floor 30% lower, those who had $100,000 at 70 keep more:")
    for age, value, lower, upper in list(zip(AGES, *band, strict=True))[1::3]:
        print(f"  at {age}  {value:7,.0f}  (95% band {lower:,.0f} to {upper:,.0f})")

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    cohort, rich, wave = np.array(fit.moments.names).T
    for group in np.unique(cohort + rich):
        own = cohort + rich == group
        ages, colour = (cohort + 2 * wave)[own], f"C{(group - 70) // 6}"
        left.plot(ages, fit.moments.targets[own], "o", ages, fit.moments.values[own], color=colour)
    left.set(title="Median cash: data (dots) and model", xlabel="age", ylabel="thousand dollars")
    right.plot(AGES, band.value)
    right.fill_between(AGES, band.lower, band.upper, alpha=0.3)
    right.set(title="Extra saving under a lower floor", xlabel="age", ylabel="dollars")
    figure.savefig(OUTPUT / "retirees.png", dpi=120)
