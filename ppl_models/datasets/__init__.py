"""Small real data sets, and simulators that return their truth."""

from typing import TYPE_CHECKING

from ppl_models.lazy import lazy_exports

if TYPE_CHECKING:
    from ppl_models.datasets.networks import karate_club, simulate_relation, southern_women
    from ppl_models.datasets.tables import penguins, simulate_table
    from ppl_models.datasets.views import simulate_views

__all__ = [
    "karate_club",
    "penguins",
    "simulate_relation",
    "simulate_table",
    "simulate_views",
    "southern_women",
]

__getattr__, __dir__ = lazy_exports(__name__)
