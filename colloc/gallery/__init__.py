"""Ready-made models. Each function takes keywords only, and returns a `Model` or an `Economy`.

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
from colloc.gallery.careers import keane_wolpin
from colloc.gallery.collateral import sudden_stops
from colloc.gallery.countries import multi_country
from colloc.gallery.equilibrium import aiyagari, huggett
from colloc.gallery.financing import costly_equity
from colloc.gallery.firm import firm_investment
from colloc.gallery.habit import habit_formation
from colloc.gallery.human_capital import ben_porath
from colloc.gallery.illiquid import durables, two_assets
from colloc.gallery.income import income_fluctuation
from colloc.gallery.industry import free_entry, hopenhayn
from colloc.gallery.job_market import job_search
from colloc.gallery.leisure import growth_with_leisure
from colloc.gallery.life_cycle import buffer_stock
from colloc.gallery.markets import krusell_smith, one_asset_hank, pension
from colloc.gallery.portfolio import life_cycle_portfolio
from colloc.gallery.quasi_geometric import quasi_geometric_growth
from colloc.gallery.ramsey import growth
from colloc.gallery.retiring import retirement
from colloc.gallery.sovereign import sovereign_default
from colloc.gallery.sticky_prices import menu_costs
from colloc.gallery.switching import bus_engine, entry_exit, timber
from colloc.gallery.two_asset_economy import two_asset_hank

__all__ = [
    "adjustment_costs",
    "aiyagari",
    "ben_porath",
    "buffer_stock",
    "bus_engine",
    "cake_additive_tastes",
    "cake_eating",
    "cake_endowment",
    "cake_finite",
    "cake_iid_tastes",
    "cake_markov_tastes",
    "cake_stopping",
    "cake_unseen_tastes",
    "costly_equity",
    "durables",
    "entry_exit",
    "firm_investment",
    "free_entry",
    "growth",
    "growth_with_leisure",
    "habit_formation",
    "hopenhayn",
    "huggett",
    "income_fluctuation",
    "job_search",
    "keane_wolpin",
    "krusell_smith",
    "life_cycle_portfolio",
    "menu_costs",
    "multi_country",
    "one_asset_hank",
    "pension",
    "quasi_geometric_growth",
    "retirement",
    "sovereign_default",
    "stochastic_growth",
    "sudden_stops",
    "timber",
    "two_asset_hank",
    "two_assets",
    "two_capitals",
]
