"""Ready-made models. Each function takes keywords only, and returns a `Model`.

The economic keywords become the model's `params`, so ``with_params`` changes them later. `n` is
the size of the basis. Each file uses the public interface alone: copy one to start your own.
"""

from colloc.gallery.brock_mirman import stochastic_growth
from colloc.gallery.cake import cake_eating, cake_endowment, cake_iid_tastes, cake_markov_tastes
from colloc.gallery.firm import firm_investment
from colloc.gallery.income import income_fluctuation
from colloc.gallery.ramsey import growth

__all__ = [
    "cake_eating",
    "cake_endowment",
    "cake_iid_tastes",
    "cake_markov_tastes",
    "firm_investment",
    "growth",
    "income_fluctuation",
    "stochastic_growth",
]
