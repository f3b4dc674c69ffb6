"""A sampler's draws of an MDGMM."""

from dataclasses import dataclass

import numpy as np

from inference.diagnostics.chains import spaced
from inference.mdgmm.averaging import Average
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.models import estimate_of
from inference.mdgmm.predictor import Predictor
from ppl_models.stored import stored

_MOST_AVERAGED, _LEAST_AVERAGED, _AVERAGED_ROWS = 100, 12, 200_000


def averaged_draws(rows: int) -> int:
    """Return the draws that a prediction averages: fewer where many rows pin the parameters."""
    return min(max(_AVERAGED_ROWS // rows, _LEAST_AVERAGED), _MOST_AVERAGED)


@stored("mdgmm sample")
@dataclass(frozen=True, eq=False)
class Sample:
    """(chain, draw, ...) arrays, with the labels and the factors' axes of the fit's mode.

    Attributes:
        sites: The program's free parameter sites.
        clusters: Each row's cluster.
        series: What the chains were judged on.
        holders: If each draw fills only the clusters that it needs: the one that holds most of the
            rows of each of the fit's.
        turning: The log prior that each draw lost when its factors were turned.
    """

    sites: dict[str, np.ndarray]
    clusters: np.ndarray
    series: dict[str, np.ndarray]
    holders: np.ndarray | None = None
    turning: np.ndarray | None = None

    def __len__(self) -> int:
        return self.clusters.shape[0] * self.clusters.shape[1]

    def predictor(self, mode: Predictor, draw: int) -> Predictor:
        """Return one of the draws, counted through the chains."""
        at = divmod(draw, self.clusters.shape[1])
        sites = {name: values[at] for name, values in self.sites.items()}
        model = mode.estimate.model
        if self.holders is not None:
            model = model.resized(len(sites["tail_weights"]))
        return Predictor(estimate_of(model, sites))

    def of_clusters(self, mode: Predictor, draw: int) -> Estimate:
        """Return a draw's values for the fit's own clusters."""
        estimate = self.predictor(mode, draw).estimate
        if self.holders is None:
            return estimate
        return estimate.reported(self.holders[divmod(draw, self.clusters.shape[1])])

    def average(self, mode: Predictor) -> Average:
        """Return evenly spaced draws to predict with."""
        chosen = spaced(len(self), min(averaged_draws(self.clusters.shape[2]), len(self)))
        return Average([self.predictor(mode, at) for at in chosen], mode.estimate.model.n_clusters)
