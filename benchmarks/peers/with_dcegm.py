"""dcegm's task. It compiles once for each grid, with the parameters left as arguments."""

import contextlib
import functools

import dcegm
import jax
import numpy as np
from dcegm import toy_models

jax.config.update("jax_enable_x64", True)


@functools.cache
def compiled(n, top, power):
    name = "dcegm_paper_retirement_with_shocks"
    params, specs, config = toy_models.load_example_params_model_specs_and_config(name)
    config["continuous_states"]["assets_end_of_period"] = top * np.linspace(0, 1, n) ** power
    functions = toy_models.load_example_model_functions("dcegm_paper")
    with contextlib.redirect_stdout(None):
        model = dcegm.setup_model(model_config=config, model_specs=specs, **functions)
    solve = model.get_solve_func()

    @jax.jit
    def if_working(params, periods, cash):
        work = np.zeros(len(cash), int)
        states = {"period": periods, "lagged_choice": work, "assets_begin_of_period": cash}
        return solve(params).policy_and_value_for_states_and_choices(states=states, choices=work)

    return params, if_working


def retirement(cash, **grid):
    params, if_working = compiled(**grid)
    periods, points = np.repeat(np.arange(24), len(cash)), np.tile(cash, 24)
    # Converting to NumPy waits for JAX to finish.
    solve = lambda: np.reshape(np.array(if_working(params, periods, points)), (2, 24, -1))
    solve()
    return solve
