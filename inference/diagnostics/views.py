"""Agreement between two sets of views."""

import numpy as np
from sklearn.metrics import adjusted_rand_score


def agreement(
    views: np.ndarray, labels: np.ndarray, other_views: np.ndarray, other_labels: np.ndarray
) -> tuple[float, float]:
    """Return the adjusted Rand index of the features' views, and of the row clusters.

    Each solution is a view for every feature, and (view, row) labels. The second figure compares
    each view of the first with its best match in the other, and weighs it by its features.
    """
    matches = [max(adjusted_rand_score(own, other) for other in other_labels) for own in labels]
    sizes = np.bincount(views, minlength=len(labels))
    return adjusted_rand_score(views, other_views), float(np.average(matches, weights=sizes))
