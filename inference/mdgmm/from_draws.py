"""An MDGMM's result from draws of its program's sites."""

from typing import Any

import numpy as np
import pyro

from inference.core.isolation import private_pyro
from inference.engines.given import Given
from inference.mdgmm.chain import Sampler
from inference.mdgmm.distinct import Distinct
from inference.mdgmm.drawn import Drawn, sampler_of
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.expectation import e_step
from inference.mdgmm.extension import outcome_sites
from inference.mdgmm.models import estimate_of
from inference.mdgmm.result.building import Search
from inference.mdgmm.result.fit import MDGMMFit
from ppl_models.data.cells import Cells
from ppl_models.errors import InputError
from ppl_models.mdgmm.model import MDGMM, check_classes, resolve, structure_of
from ppl_models.mdgmm.site_priors import site_priors

_POSITIVE = ("weights", "variance", "gaps", "dispersion")
_OF_RESULTS = ("response", "row_cluster", "n_clusters", "table", "cluster")


def from_draws(model: MDGMM, cells: Cells, given: Given, rng: np.random.Generator) -> MDGMMFit:
    """Build the result. Its point estimate is the draw with the highest posterior density."""
    if cells.weights is not None:
        raise InputError("Sampling weights give no posterior, so from_draws cannot honour them.")
    check_classes(model, cells)
    model = resolve(model, cells)
    outcome_sites(model, cells)  # refuses one in the wrong plate
    structure, copies = structure_of(model), cells.expanded
    sampler = sampler_of(structure, structure.encoding.design(copies))
    drawn, likelihood, best = read_draws(sampler, given, rng)
    series = {
        n: given.by_chain(v) for n, v in ({"log_likelihood": likelihood} | drawn.series()).items()
    }
    with private_pyro(0):
        sites = pyro.poutine.trace(MDGMM.__call__).get_trace(model, copies.take(slice(2))).nodes
    ours = [*sites, *_OF_RESULTS]
    progress = given.progress(series, ours)
    search = Search.about(model, cells, best, rng)
    renumber = not given.foreign([*series, *ours])  # the user's own sites may follow the numbers
    return drawn.fit(search, sampler.first(best), series, progress, renumber)


def read_draws(
    sampler: Sampler[Any], given: Given, rng: np.random.Generator
) -> tuple[Drawn, np.ndarray, Estimate]:
    """Return the draws, each one's log-likelihood, and the one with the highest density.

    The rows' paths are the given ones, or else are drawn given each draw's parameters.
    """
    structure, design = sampler.structure, sampler.design
    shapes = {name: tuple(own.event_shape) for name, own in site_priors(structure).items()}
    given.require(shapes)
    sites = {name: _site(given, name, shape) for name, shape in shapes.items()}
    count, n_paths = len(next(iter(sites.values()))), structure.architecture.n_paths
    paths, likelihood, density = np.empty((count, design.n_rows), np.int16), *np.empty((2, count))
    records, table = [], Distinct.of(design)
    for at in range(count):
        own = estimate_of(structure, {name: values[at] for name, values in sites.items()})
        posterior = e_step(own.form, table.design)
        if not np.isfinite(posterior.log_density).all():
            chain, draw = divmod(at, given.lead[1])
            raise InputError(
                f"Draw {draw} of chain {chain} gives some rows no density. Has that chain diverged?"
            )
        below = posterior.probabilities(np.arange(n_paths)).cumsum(axis=1)[table.places, :-1]
        paths[at] = (rng.random((design.n_rows, 1)) >= below).sum(axis=1)
        likelihood[at] = table.design.weights @ posterior.log_density
        density[at] = likelihood[at] + own.log_prior(design.n_rows)
        no_rows = np.zeros(0, np.intp), np.zeros((own.form.shift.shape[1], 0))
        records.append(sampler.from_mode(own, *no_rows)[0])
    if "path" in given:
        drawn = given.read("path", (design.n_rows,))
        if not np.isin(drawn, np.arange(n_paths)).all():
            raise InputError(f"The site 'path' must hold whole numbers from 0 to {n_paths - 1}.")
        paths[:] = drawn
    trace = records[0]._make(map(np.array, zip(*records, strict=True)))
    best = estimate_of(structure, {name: v[density.argmax()] for name, v in sites.items()})
    return Drawn(sampler, trace, paths), likelihood, best


def _site(given: Given, name: str, shape: tuple[int, ...]) -> np.ndarray:
    values = given.read(name, shape, name.endswith(_POSITIVE)).astype(float)
    if name.endswith("weights") and not np.allclose(values.sum(axis=-1), 1, atol=1e-4):
        raise InputError(f"The site {name!r} must sum to 1 along its last axis.")
    return values.clip(1e-100) if name.endswith(_POSITIVE) else values
