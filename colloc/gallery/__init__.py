"""Ready-made models. Each function takes keywords only, and returns a `Model`.

The economic keywords become the model's `params`, so ``with_params`` changes them later. `n` is
the size of the basis. Each file uses the public interface alone: copy one to start your own.
"""

from colloc.gallery.adjustment import adjustment_costs
from colloc.gallery.brock_mirman import stochastic_growth
from colloc.gallery.cake import cake_eating, cake_endowment, cake_iid_tastes, cake_markov_tastes
from colloc.gallery.cake_variants import (
    cake_additive_tastes,
    cake_finite,
    cake_stopping,
    cake_unseen_tastes,
)
from colloc.gallery.capitals import two_capitals
from colloc.gallery.countries import multi_country
from colloc.gallery.equilibrium import aiyagari, huggett
from colloc.gallery.firm import firm_investment
from colloc.gallery.habit import habit_formation
from colloc.gallery.human_capital import ben_porath
from colloc.gallery.income import income_fluctuation
from colloc.gallery.job_market import job_search
from colloc.gallery.leisure import growth_with_leisure
from colloc.gallery.portfolio import life_cycle_portfolio
from colloc.gallery.quasi_geometric import quasi_geometric_growth
from colloc.gallery.ramsey import growth
from colloc.gallery.retiring import retirement
from colloc.gallery.switching import bus_engine, entry_exit, timber

__all__ = [
    "adjustment_costs",
    "aiyagari",
    "ben_porath",
    "bus_engine",
    "cake_additive_tastes",
    "cake_eating",
    "cake_endowment",
    "cake_finite",
    "cake_iid_tastes",
    "cake_markov_tastes",
    "cake_stopping",
    "cake_unseen_tastes",
    "entry_exit",
    "firm_investment",
    "growth",
    "growth_with_leisure",
    "habit_formation",
    "huggett",
    "income_fluctuation",
    "job_search",
    "life_cycle_portfolio",
    "multi_country",
    "quasi_geometric_growth",
    "retirement",
    "stochastic_growth",
    "timber",
    "two_capitals",
]
