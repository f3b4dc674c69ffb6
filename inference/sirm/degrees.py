"""Whether a relation's degrees are uneven enough to call for degree correction."""

import numpy as np

from ppl_models.data.pairs import Pairs

UNEVEN = 0.3


def unevenness(data: Pairs) -> float:
    """Return the degrees' deviation over their mean, less what random links would give.

    With two domains, or links in and out, it is the larger of the two.
    """
    ends = [np.bincount(data.links[:, end], minlength=data.shape[end]) for end in (0, 1)]
    chance, found = 1 - len(data.links) / data.n_observed, 0.0
    for degree in ends if data.directed else data.degrees():
        excess = max(degree.var() - degree.mean() * chance, 0)
        found = max(found, excess**0.5 / max(degree.mean(), 1e-9))
    return float(found)


def verdict(data: Pairs) -> tuple[bool, str]:
    """Return whether the degrees are uneven, and a sentence that says why."""
    figure = unevenness(data)
    word, side = ("uneven", "above") if figure > UNEVEN else ("even", "within")
    return figure > UNEVEN, (
        f"The degrees are {word}: beyond chance they vary by {figure:.0%} of their mean, "
        f"{side} the limit of {UNEVEN:.0%}."
    )
