"""The priors of either model's free sites, as Pyro's distributions."""

from ppl_models.mdgmm.deep import program as layered
from ppl_models.mdgmm.factor_mixture import program as mixture
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.model import Structure
from ppl_models.mdgmm.program import Distributions, Sites


def site_priors(model: Structure, sites: Sites | None = None) -> Distributions:
    """Return them in the program's order. One that depends on others reads them from ``sites``."""
    if isinstance(model, FactorMixture):
        return mixture.site_priors(model, sites)
    return layered.site_priors(model)
