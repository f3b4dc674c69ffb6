"""The MDGMM as a scikit-learn estimator."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from inference.fitting import fit
from ppl_models.data.cells import to_frame
from ppl_models.data.table import Table, as_cells
from ppl_models.data.weights import read_weights
from ppl_models.errors import InputError
from ppl_models.mdgmm.model import MDGMM

__all__ = ["MDGMMClusterer"]


class MDGMMClusterer(ClusterMixin, BaseEstimator):
    """Clusters a mixed table with the MDGMM, in a ``Pipeline`` or a ``GridSearchCV``.

    Args:
        n_clusters: A number, or "auto".
        types: Types for any of the columns, as in `Table`. An array's are named by position.
        method: An engine or its name, as in `fit`.
        n_jobs: How many starts run at once.
        random_state: An integer, which is `fit`'s seed; a ``RandomState``; or None for NumPy's
            global one.

    Attributes:
        labels_: Each training row's cluster.
        n_clusters_: The number of clusters.
        result_: The whole result, with its profiles and plots.
    """

    def __init__(
        self,
        n_clusters: Any = "auto",
        *,
        types: Any = None,
        method: Any = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.types = types
        self.method = method
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "MDGMMClusterer":
        """Fit to a DataFrame, a `Table`, an array or a list of rows. ``y`` is ignored.

        ``sample_weight`` holds sampling weights, as in `Table`. A weight of 2 is not a row twice.
        """
        seed = self.random_state
        if seed is None or isinstance(seed, np.random.RandomState):
            seed = check_random_state(seed).randint(2**31)
        frame = self._frame(X, reset=True)
        if isinstance(X, Table) and self.types:
            raise InputError("A Table has its own types. Leave types out, or pass its frame.")
        if not isinstance(X, Table):
            table = as_cells(Table(frame, self.types, weights=sample_weight))
        elif sample_weight is None:
            table = as_cells(X)
        else:
            table = replace(as_cells(X), weights=read_weights(frame, sample_weight))
        self.result_ = fit(
            MDGMM(self.n_clusters),
            table,
            self.method,
            seed=seed,
            n_jobs=self.n_jobs,
            progress=False,
        )
        self.labels_ = self.result_.labels.to_numpy().copy()
        self.n_clusters_ = self.result_.n_clusters
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return each row's likeliest cluster."""
        return self.predict_proba(X).argmax(axis=1)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return each row's probability of each cluster."""
        frame = self._frame(X, reset=False)
        return self.result_.predict_proba(frame).to_numpy().copy()

    def score_samples(self, X: Any) -> np.ndarray:
        """Return each row's log density."""
        frame = self._frame(X, reset=False)
        return self.result_.log_prob(frame).to_numpy().copy()

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the rows' mean log density. ``y`` is ignored."""
        return float(np.average(self.score_samples(X), weights=sample_weight))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        """Check the input as scikit-learn does, but leave a frame's dtypes alone."""
        if not reset:
            check_is_fitted(self)
        if isinstance(X, Table):
            X = X.frame
        elif isinstance(X, list | tuple):  # NumPy would turn mixed rows into text
            X = np.array(X, dtype=object)
        if not hasattr(X, "columns"):
            X = check_array(X, dtype=None, ensure_all_finite=False, ensure_min_samples=1 + reset)
        validate_data(self, X, reset=reset, skip_check_array=True)
        frame = to_frame(X)
        if reset:
            self._columns = frame.columns
        return frame.set_axis(self._columns, axis=1)
