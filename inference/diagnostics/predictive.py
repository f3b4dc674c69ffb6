"""Posterior predictive checks: statistics of the data beside those of replicated data."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

FALSE_ALARM = 0.01
"""The chance that any statistic fails when the model is right, were the statistics normal."""


def check_table(
    names: Sequence[tuple[str, str]], observed: np.ndarray, replicated: np.ndarray, units: int
) -> pd.DataFrame:
    """Judge each (statistic, subject), given its value and its (draw, statistic) replicates.

    ``low`` and ``high`` bound the replicates' 95% interval. A statistic fails when it lies outside
    every replicate, and further from their mean than chance allows among so many statistics.
    A share of ``units`` rows or nodes has a spread of at least one of them, so that one rare case
    is no failure. Statistics that are undefined in the data or in a replicate are left out.
    """
    defined = np.isfinite(observed) & np.isfinite(replicated).all(axis=0)
    observed, replicated = observed[defined], replicated[:, defined]
    mean, spread = replicated.mean(axis=0), replicated.std(axis=0, ddof=1)
    kept = [name for name, keep in zip(names, defined, strict=True) if keep]
    spread = np.maximum(spread, [name.startswith("share") / units for name, _ in kept])
    score = (observed - mean) / np.maximum(spread, 1e-6 * np.abs(mean) + 1e-9)
    limit = stats.t.isf(FALSE_ALARM / (2 * max(len(observed), 1)), len(replicated) - 1)
    inside = (replicated.min(axis=0) <= observed) & (observed <= replicated.max(axis=0))
    low, high = np.quantile(replicated, [0.025, 0.975], axis=0)
    return pd.DataFrame(kept, columns=["statistic", "subject"]).assign(
        observed=observed,
        expected=mean,
        low=low,
        high=high,
        z=score,
        passed=inside | (np.abs(score) <= limit),
    )
