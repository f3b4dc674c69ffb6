"""What `compare` returns."""

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

from inference.core.result import solution_of
from inference.core.summary import number, table_html
from inference.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Fits of the same visible data, scored on the same hidden data.

    Attributes:
        table: A row for each fit, best first. ``elpd`` is the mean log predictive density of a
            hidden cell or pair, and ``se`` its standard error. ``difference`` is from the best
            fit, with its paired ``difference_se``. ``seconds`` leaves out the scoring.
            ``agreement`` is the adjusted Rand index with the best fit's partition.
            With a sampler among a model's fits, ``distance`` is the mean absolute difference from
            an independent run's probabilities that two rows or nodes share a cluster.
            ``distance_floor`` is that run's own Monte Carlo error, and a sampler as good ends at
            about 1.4 times it. Of several samplers, the best converged is run again.
        history: Each ``fit``'s ``elpd`` and ``distance`` by ``seconds``, once it has started.
        fits: The results, by name. They have not seen the hidden data.
        held_out: How much was hidden, in words.
    """

    table: pd.DataFrame
    history: pd.DataFrame
    fits: dict[str, Any]
    held_out: str

    def plot(self) -> "Figure":
        """Draw the held-out score and any distance against time, and the scores' differences."""
        from inference.plots.comparison import plot_comparison

        methods = {name: solution_of(fit).origin.method for name, fit in self.fits.items()}
        return plot_comparison(self.table, self.history, methods)

    @property
    def _heading(self) -> str:
        return " ".join([f"Scored on {self.held_out}.", *architectures(self.fits)])

    def __repr__(self) -> str:
        table = self.table.to_string(float_format=number)
        return printable(f"{self._heading}\n{table}\n{verdict(self.table)}")

    def _repr_html_(self) -> str:
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(self._heading)}</p>'
            f"{table_html(self.table)}<p>{escape(verdict(self.table))}</p></div>"
        )


def architectures(fits: dict[str, Any]) -> list[str]:
    """Say which architecture each fit has, where a search chose one."""
    names: dict[str, list[str]] = {}
    for name, fit in fits.items():
        names.setdefault(solution_of(fit).architecture(), []).append(name)
    return [f"The architecture of {', '.join(own)}: {kind}." for kind, own in names.items() if kind]


def verdict(table: pd.DataFrame) -> str:
    """Say whether the best fit of a comparison's table is clearly best."""
    best, rest = table.index[0], table.iloc[1:]
    level = rest.index[-rest["difference"] <= 2 * rest["difference_se"]]
    if not len(rest):
        return "There is no other fit to compare with."
    if not len(level):
        return f"{best} predicts best, by more than two standard errors."
    return f"{best} scores highest, but is within two standard errors of {', '.join(level)}."
