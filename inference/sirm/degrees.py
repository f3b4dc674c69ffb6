"""Whether a relation's degrees are uneven enough to call for degree correction."""

import numpy as np

from ppl_models.data.pairs import Pairs

UNEVEN = 0.3


def unevenness(data: Pairs) -> float:
    """Return the degrees' deviation over their mean, less what random links would give.

    With two domains, or links in and out, it is the larger of the two.
    """
    chance, found = 1 - len(data.links) / data.n_observed, 0.0
    for degree, seen in data.coverage():
        even = degree.sum() * seen / seen.sum()
        excess = max(np.mean((degree - even) ** 2) - degree.mean() * chance, 0)
        found = max(found, np.sqrt(excess / max(np.mean(even**2), 1e-18)))
    return float(found)


def verdict(data: Pairs) -> tuple[bool, str]:
    """Return whether the degrees are uneven, and a sentence that says why."""
    figure = unevenness(data)
    word, side = ("uneven", "above") if figure > UNEVEN else ("even", "within")
    return figure > UNEVEN, (
        f"The degrees are {word}: beyond chance they vary by {figure:.0%} of their mean, "
        f"{side} the limit of {UNEVEN:.0%}."
    )
