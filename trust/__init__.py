"""How often colloc is right, on random models whose answers are known by other means.

`draw` makes a case from a family and a seed, and `judge` solves and scores it.
`python -m trust` does so for thousands, and prints the tables.
"""

from trust.case import Case, Target
from trust.families import FAMILIES, LEAVING, STAYING, draw
from trust.scoring import METHODS, Outcome, Verdict, judge

__all__ = [
    "FAMILIES",
    "LEAVING",
    "METHODS",
    "STAYING",
    "Case",
    "Outcome",
    "Target",
    "Verdict",
    "draw",
    "judge",
]
