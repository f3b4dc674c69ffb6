"""The figures of fit that a latent class study prints."""

import math

import numpy as np
import pandas as pd

from inference.mdgmm.evidence import bic
from inference.mdgmm.predictor import Predictor
from ppl_models.data.cells import Cells
from ppl_models.mdgmm.model import Structure


def statistics(
    model: Structure, likelihood: float, rows: float, doubt: float, ratio: float, shares: np.ndarray
) -> pd.Series:
    """Return `MDGMMFit.statistics`, given the rows' summed entropy, ``doubt``, and their `g2`."""
    count = model.n_parameters
    found = {
        "log_likelihood": likelihood,
        "parameters": count,
        "aic": 2 * count - 2 * likelihood,
        "bic": bic(likelihood, count, rows),
        "sabic": bic(likelihood, count, (rows + 2) / 24),
        "icl": bic(likelihood, count, rows) + 2 * doubt,
        "entropy": 1 - doubt / (rows * math.log(max(model.n_clusters, 2))),
        "smallest_share": shares.min(),
        "g2": ratio,
        "df": degrees_of_freedom(model),
    }
    return pd.Series(found, dtype=float, name="statistics")


def degrees_of_freedom(model: Structure) -> float:
    """Return the number of possible rows, less 1 and the parameters.

    That needs columns with a few values each, and no covariates or known labels. Else it is NaN.
    """
    schema = model.encoding.schema
    sizes = [len(own.levels) or (own.trials or -1) + 1 for own in schema.columns]
    if schema.roles.columns or not 0 < math.prod(sizes) < 1e300:
        return math.nan
    return float(math.prod(sizes) - 1 - model.n_parameters)


def g2(mode: Predictor, cells: Cells) -> float:
    """Return ``2 sum observed log(observed / expected)``, over the patterns of the whole rows."""
    if math.isnan(degrees_of_freedom(mode.estimate.model)):
        return math.nan
    whole = cells.take(cells.observed.all(axis=1) & (cells.masses > 0))
    _, first, pattern = np.unique(whole.values, True, True, axis=0)
    return g2_of(np.bincount(pattern.ravel(), whole.masses), mode.log_prob(whole.take(first)))


def g2_of(observed: np.ndarray, log_prob: np.ndarray) -> float:
    """Do the same, given each pattern's count and its log probability. With none it is NaN."""
    if not len(observed):
        return math.nan
    return float(2 * observed @ (np.log(observed / observed.sum()) - log_prob))


def written(table: pd.DataFrame) -> pd.DataFrame:
    """Write fits' statistics as a paper would, without those that the model does not define."""
    digits = {"parameters": 0, "df": 0, "entropy": 3, "smallest_share": 3, "p_value": 3}

    def text(value: float, name: str) -> str:
        if math.isnan(value):
            return ""
        return f"{value:,.{digits.get(name, 2)}f}" if abs(value) < 1e15 else f"{value:.3g}"

    defined = table.dropna(axis=1, how="all")
    return pd.DataFrame(
        {name: [text(value, name) for value in own] for name, own in defined.items()}, table.index
    )
