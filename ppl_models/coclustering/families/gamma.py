"""The gamma distribution, which is the belief about a precision and about a rate."""

import numpy as np
from scipy.special import digamma, gammaincinv, gammaln

from ppl_models.coclustering.families.base import quantile_levels


def log_normaliser(shape: np.ndarray | float, rate: np.ndarray | float) -> np.ndarray:
    """Return the log of the integral of ``x ** (shape - 1) * exp(-rate * x)``."""
    return gammaln(shape) - shape * np.log(rate)


def expected_log(shape: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Return the mean of the logarithm."""
    return digamma(shape) - np.log(rate)


def kl(shape: np.ndarray, rate: np.ndarray, prior_shape: float, prior_rate: float) -> np.ndarray:
    """Return the Kullback-Leibler divergence of one gamma from another."""
    return (
        (shape - prior_shape) * expected_log(shape, rate)
        - (rate - prior_rate) * shape / rate
        - log_normaliser(shape, rate)
        + log_normaliser(prior_shape, prior_rate)
    )


def interval(shape: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Return the ends of the credible interval, on a new first axis."""
    return gammaincinv(shape, quantile_levels(np.ndim(shape))) / rate
