"""Bayesian clustering models as Pyro programs, and the data that they describe."""

from typing import TYPE_CHECKING

from ppl_models.lazy import lazy_exports

if TYPE_CHECKING:
    from ppl_models import datasets
    from ppl_models.coclustering.model import MultipleCoClustering
    from ppl_models.data.read_relation import read_relation
    from ppl_models.data.read_table import read_table
    from ppl_models.data.relation import Relation
    from ppl_models.data.table import Table
    from ppl_models.errors import DataWarning, InputError
    from ppl_models.mdgmm.model import MDGMM
    from ppl_models.mdgmm.priors import Priors
    from ppl_models.sirm.model import SIRM

__version__ = "0.3.0"

__all__ = [
    "MDGMM",
    "SIRM",
    "DataWarning",
    "InputError",
    "MultipleCoClustering",
    "Priors",
    "Relation",
    "Table",
    "datasets",
    "read_relation",
    "read_table",
]

__getattr__, __dir__ = lazy_exports(__name__)
