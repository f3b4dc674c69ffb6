"""`from_draws`: a whole result from the user's own inference."""

import time
from collections.abc import Mapping
from dataclasses import replace
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from inference.core.isolation import one_thread
from inference.core.result import AnyFit, solution_of
from inference.core.solution import Origin
from inference.diagnostics.findings import ConvergenceWarning
from inference.engines.given import Given
from inference.fitting import engines_of, versions
from ppl_models import MDGMM, SIRM, MultipleCoClustering
from ppl_models.errors import warn
from ppl_models.model import Model, encode

if TYPE_CHECKING:
    from inference.coclustering.result.fit import CoClusteringFit
    from inference.mdgmm.result.fit import MDGMMFit
    from inference.sirm.result.fit import SIRMFit

Sites = Mapping[str, Any]

_FOLDERS = {MDGMM: "mdgmm", SIRM: "sirm", MultipleCoClustering: "coclustering"}


@overload
def from_draws(model: MDGMM, data: Any, draws: Sites) -> "MDGMMFit": ...
@overload
def from_draws(model: SIRM, data: Any, draws: Sites) -> "SIRMFit": ...
@overload
def from_draws(model: MultipleCoClustering, data: Any, draws: Sites) -> "CoClusteringFit": ...
@overload
def from_draws(model: Model[Any], data: Any, draws: Sites) -> AnyFit: ...
def from_draws(model: Model[Any], data: Any, draws: Sites) -> AnyFit:
    """Make a whole result from draws of a program's sites, whatever made them.

    The result is like a sampler's. Its clusters are numbered alike in every draw, and its summary
    gives R-hat and ESS. Sites that the program derives are ignored, and it names any others that
    it does not keep.

    Args:
        model: The model whose program was run. An `MDGMM` needs its number of clusters, so a fit's
            ``model`` serves best.
        data: The data on which it was run.
        draws: A tensor or an array for each site, with the axes (chain, draw) and then the site's
            own. The MDGMM needs its parameters' sites, and draws each row's ``path`` if that is not
            given. The other two models need their assignments and any learned hyperparameters, and
            draw their blocks given those.

    Raises:
        InputError: A site is absent, or its shape or values are not the program's.

    Warns:
        ConvergenceWarning: The draws fail R-hat or ESS.
    """
    result = result_of(model, data, draws)
    for message in solution_of(result).warnings():
        warn(message, ConvergenceWarning)
    return result


def result_of(
    model: Model[Any], data: Any, draws: Any, seed: int = 0, seconds: float | None = None
) -> AnyFit:
    """Do the work of `from_draws`, without its warnings. ``seconds`` is what the draws took."""
    engines_of(model)  # refuses what is no model
    folder, began = (
        next(own for kind, own in _FOLDERS.items() if isinstance(model, kind)),
        time.perf_counter(),
    )
    build = resolve_name(f"inference.{folder}.from_draws:from_draws")
    with one_thread():
        result = build(model, encode(model, data), Given(draws), np.random.default_rng(seed))
    seconds = time.perf_counter() - began if seconds is None else seconds
    origin = Origin(repr(model), "from_draws()", seed, seconds, versions=versions())
    return type(result)(replace(solution_of(result), origin=origin))
