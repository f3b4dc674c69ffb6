"""Checks what a subclass of the MDGMM makes depend on a row's cluster."""

from typing import Any

import pyro
import torch
from pyro.poutine.util import site_is_subsample

from inference.core.isolation import private_pyro
from ppl_models.data.cells import Cells
from ppl_models.errors import InputError
from ppl_models.mdgmm.model import MDGMM, structure_of
from ppl_models.mdgmm.program import OutcomeCheck

_PLATES = 4  # axes that are left free for plates, to the right of the paths' own


def outcome_sites(model: MDGMM, cells: Cells) -> list[Any]:
    """Return the sites that a subclass adds to the plate of rows.

    The program is run with every path at once, so that `OutcomeCheck` can refuse a wrong plate.
    """
    if type(model).__call__ is MDGMM.__call__:
        return []
    paths = torch.arange(structure_of(model).architecture.n_paths).view(-1, *[1] * _PLATES)
    with private_pyro(0), pyro.validation_enabled(False):
        own = pyro.poutine.trace(MDGMM.__call__).get_trace(model, cells).nodes
        with pyro.poutine.trace() as run, pyro.condition(data={"path": paths}), OutcomeCheck():
            model(cells)
    sites: Any = run.trace.nodes
    added = [site for name, site in sites.items() if site["type"] == "sample" and name not in own]
    return [
        site
        for site in added
        if not site_is_subsample(site) and any(p.name == "row" for p in site["cond_indep_stack"])
    ]


def has_outcomes(model: MDGMM, cells: Cells) -> bool:
    """Whether there are any such sites. One that SVI cannot serve is refused."""
    sites = outcome_sites(model, cells)
    for site in sites:
        if inner := [p.name for p in site["cond_indep_stack"] if p.vectorized and p.name != "row"]:
            raise InputError(
                f"SVI allows no plate inside that of the rows, but your site {site['name']!r} is "
                f"in {inner[0]!r}. Put a row's several values on the last axis, with to_event(1)."
            )
    return bool(sites)
