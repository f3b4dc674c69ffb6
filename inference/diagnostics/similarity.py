"""The probabilities that two rows or nodes share a cluster."""

import numpy as np

from inference.diagnostics.chains import spaced

_MOST_COMPARISONS, _LEAST_DRAWS = 4_000_000_000, 200


def of_draws(labels: np.ndarray) -> np.ndarray:
    """Return the (item, item) share of (draw, item) labels in which two are together.

    An item labelled -1 is with no other. Many items take only some evenly spaced draws.
    """
    most = max(_MOST_COMPARISONS // max(labels.shape[1], 1) ** 2, _LEAST_DRAWS)
    labels = labels[spaced(len(labels), min(most, len(labels)))].astype(np.int32)
    apart = -1 - np.arange(labels.shape[1], dtype=np.int32)
    counts = np.zeros((labels.shape[1],) * 2, np.int32)
    for own in np.where(labels < 0, apart, labels):
        counts += own[:, None] == own
    return counts / len(labels)


def of_probabilities(probabilities: np.ndarray) -> np.ndarray:
    """Do the same for independent items, from their (item, cluster) probabilities."""
    found = probabilities @ probabilities.T
    np.fill_diagonal(found, 1)
    return found
