"""`fit_sizes`: one model with each of several numbers of clusters, side by side."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from inference.core.result import solution_of
from inference.core.summary import table_html
from inference.diagnostics.findings import ConvergenceWarning
from inference.engines.base import Engine
from inference.engines.gibbs import CollapsedGibbs
from inference.fitting import Method, resolve_engine, resolve_seed, run
from inference.mdgmm.result.fit import MDGMMFit
from inference.mdgmm.study.statistics import written
from inference.refits.running import each, refit
from inference.text import plural
from ppl_models.data.cells import Cells
from ppl_models.errors import InputError, check_whole, show, warn
from ppl_models.mdgmm.model import MDGMM, check_classes, with_clusters
from ppl_models.model import encode

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Sizes:
    """The fits of several numbers of clusters.

    Attributes:
        table: Each fit's ``statistics``, by ``n_clusters``. A bootstrap adds ``p_value``, which
            tests a size against the one below, and is NaN if there is none.
        fits: Each fit, by its number of clusters.
    """

    table: pd.DataFrame
    fits: dict[int, MDGMMFit]

    def plot(self) -> "Figure":
        """Draw the information criteria, with the entropy and the smallest share beside them."""
        from inference.plots.sizes import plot_sizes

        return plot_sizes(self.table)

    def __repr__(self) -> str:
        return f"{written(self.table).to_string()}\n{_verdict(self.table)}"

    def _repr_html_(self) -> str:
        return f"<div>{table_html(written(self.table))}<p>{_verdict(self.table)}</p></div>"


def fit_sizes(
    model: MDGMM,
    data: Any,
    sizes: Iterable[int],
    method: Method = None,
    *,
    bootstrap: int = 0,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Sizes:
    """Fit an MDGMM with each of several numbers of clusters, and tabulate their statistics.

    Each fit is the one that `fit` gives with that number and the same seed.

    Args:
        model: An `MDGMM`, such as ``MDGMM.latent_classes()``. Each size replaces its own.
        data: A `Table` or a DataFrame.
        sizes: The numbers of clusters, such as ``range(1, 6)``.
        method: An engine, or its name, as in `fit`.
        bootstrap: The number of tables to draw for the likelihood-ratio test of each size against
            the one below. Each is drawn from the smaller fit, with the real table's gaps,
            covariates and known labels, and is fitted with both sizes. With 99, the least
            ``p_value`` is 0.01.
        seed: Gives the same result for any `n_jobs`. By default one is drawn.
        n_jobs: How many starts, or drawn tables, are fitted at once. -1 uses every core.
        progress: Whether to show progress, in a terminal or a notebook.

    Raises:
        InputError: The data or an argument cannot be used.

    Warns:
        ConvergenceWarning: A fit has not converged.
    """
    if not isinstance(model, MDGMM):
        raise InputError(f"fit_sizes takes an MDGMM(...), not {type(model).__name__}.")
    if isinstance(sizes, str) or not isinstance(sizes, Iterable) or not (sizes := list(sizes)):
        raise InputError(f"sizes must be numbers such as range(1, 6), not {show(sizes)}.")
    wanted = sorted({check_whole("Each size", size) for size in sizes})
    engine, seed, cells = resolve_engine(model, method), resolve_seed(seed), encode(model, data)
    check_classes(with_clusters(model, wanted[0]), cells)
    tested = []
    if check_whole("bootstrap", bootstrap, 0):
        if cells.weights is not None:
            raise InputError("The bootstrap test cannot honour sampling weights. Leave it out.")
        tested = [size for size in wanted if size > max(len(cells.schema.roles.classes), 1)]

    fits = {}
    for size in sorted({*wanted, *(size - 1 for size in tested)}):
        result = run(with_clusters(model, size), cells, engine, seed, n_jobs, progress)
        assert isinstance(result, MDGMMFit)
        fits[size] = result
        for message in solution_of(result).warnings():
            warn(f"With {plural(size, 'cluster')}: {message}", ConvergenceWarning)
        if solution_of(result).origin.interrupted:
            tested = []
            break
    kept = {size: own for size, own in fits.items() if size in wanted} or fits
    table = pd.DataFrame(
        [own.statistics for own in kept.values()], pd.Index(kept, name="n_clusters")
    )
    table = table.astype({"parameters": int})
    if bootstrap:
        table["p_value"] = _p_values(model, fits, tested, engine, bootstrap, seed, n_jobs, progress)
    return Sizes(table, kept)


def _p_values(
    model: MDGMM,
    fits: dict[int, MDGMMFit],
    tested: list[int],
    engine: Engine,
    draws: int,
    seed: int,
    n_jobs: int | None,
    progress: bool,
) -> pd.Series:
    """Return ``(1 + #{drawn gain >= real gain}) / (1 + draws)`` (McLachlan, 1987)."""
    # A sampler's statistics are those of its search's mode, so the search alone is repeated.
    method = engine.search if isinstance(engine, CollapsedGibbs) else engine
    found = {}
    try:
        for size in tested:
            null, calls = (
                solution_of(fits[size - 1]),
                {at: ([seed, size, at],) for at in range(draws)},
            )
            shared = model, method, size, null.predictor, null.data.expanded
            gains = each(_gain, shared, calls, f"Testing {size} clusters", n_jobs, progress)
            real = _likelihood(fits[size]) - _likelihood(fits[size - 1])
            found[size] = (1 + sum(gain >= real - 1e-6 for gain in gains.values())) / (1 + draws)
    except KeyboardInterrupt:
        warn("The bootstrap was interrupted, so some sizes have no p_value.", ConvergenceWarning)
    return pd.Series(found, dtype=float)


def _gain(shared: tuple[MDGMM, Method, int, Any, Cells], seed: list[int]) -> float:
    """Draw a table from the smaller fit, and return what one more cluster gains on it."""
    (model, method, size, null, like), rng = shared, np.random.default_rng(seed)
    cells = like.having(np.where(np.isnan(like.values), np.nan, null.simulate(like, rng)))
    smaller, larger = (
        _likelihood(refit(with_clusters(model, own), cells, method, int(rng.integers(2**32))))
        for own in (size - 1, size)
    )
    return larger - smaller


def _likelihood(result: MDGMMFit) -> float:
    return solution_of(result).study.likelihood[0]


def _verdict(table: pd.DataFrame) -> str:
    """Say which size each criterion prefers."""
    best, *others = (int(table[name].idxmin()) for name in ("bic", "aic", "sabic", "icl"))
    last = ", the most that were tried" if best == table.index[-1] and len(table) > 1 else ""
    rest = "AIC is lowest at {}, SABIC at {} and ICL at {}.".format(*others)
    return f"BIC is lowest at {plural(best, 'cluster')}{last}. {rest}"
