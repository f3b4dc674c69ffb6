"""Checks what a subclass of the MDGMM makes depend on a row's cluster."""

from typing import Any

import pyro
import torch
from pyro.poutine.util import prune_subsample_sites

from inference.core.isolation import private_pyro
from ppl_models.data.cells import Cells
from ppl_models.errors import InputError
from ppl_models.mdgmm.model import MDGMM, structure_of


def has_outcomes(model: MDGMM, cells: Cells) -> bool:
    """Whether a subclass adds any site to the plate of rows.

    The program is run with every path at once, on an axis of its own. A site outside that plate
    must not take on the axis. Pyro would then pair each row's cluster with every row's outcome.
    """
    if type(model).__call__ is MDGMM.__call__:
        return False
    paths = torch.arange(structure_of(model).architecture.n_paths)[:, None]
    with private_pyro(0), pyro.validation_enabled(False):
        own = pyro.poutine.trace(MDGMM.__call__).get_trace(model, cells).nodes
        program = pyro.condition(model, {"path": paths})
        trace: Any = prune_subsample_sites(pyro.poutine.trace(program).get_trace(cells))
    added = [
        site for name, site in trace.nodes.items() if site["type"] == "sample" and name not in own
    ]
    inside = [site for site in added if any(p.name == "row" for p in site["cond_indep_stack"])]
    for site in added:
        shape, dims = site["fn"].batch_shape, [plate.dim for plate in site["cond_indep_stack"]]
        outside = not any(site is other for other in inside)
        if outside and len(paths) > 1 and shape[-2:-1] == (len(paths),) and -2 not in dims:
            raise InputError(
                f"Your site {site['name']!r} depends on the rows' clusters, but is outside the "
                "model's plate of rows, where Pyro cannot match each row with its own cluster. "
                "Draw it in a function of (cluster, rows), and pass that as outcome= to "
                "super().__call__."
            )
    return bool(inside)
