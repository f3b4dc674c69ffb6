"""The other groupings that a search found, and how they are set beside the answer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from inference.core.solution import Progress
from inference.core.story import Exhibit
from inference.diagnostics.partitions import agreement
from inference.diagnostics.traits import title
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.models import estimate_of
from inference.mdgmm.result.names import heading
from inference.mdgmm.result.portrait import Portrait
from inference.text import plural
from ppl_models.mdgmm.defaults import MOST_COPIES
from ppl_models.mdgmm.model import MDGMM, structure_of
from ppl_models.stored import stored

_NAMED = 3  # columns
_MUCH = 0.15  # of a column's variation


@stored("mdgmm alternative")
@dataclass(frozen=True, eq=False)
class Alternative:
    """A mode of the search, as it stood. Its rows are labelled only when someone asks."""

    model: MDGMM
    sites: dict[str, np.ndarray]
    progress: Progress
    engine: str

    @property
    def estimate(self) -> Estimate:
        """Its values, with the clusters in the search's order."""
        return estimate_of(structure_of(self.model), self.sites)


def sentences(answer: Portrait, others: Sequence[Portrait]) -> list[str]:
    """Give the answer and each alternative a line that says what it rests on."""
    found = [f"This answer groups the rows by {_basis(answer)}."] * bool(answer.labels.any())
    for number, own in enumerate(others, 1):
        clusters = plural(own.probabilities.shape[1], "cluster")
        line = f"Alternative {number} makes {clusters} by {_basis(own)}."
        if answer.labels.any():
            alike = f"{_agreement(answer, own):z.2f}"
            leaning = f", and rests {shift}" if (shift := _shift(answer, own)) else ""
            line += f" It agrees with this answer at {alike}{leaning}."
        found.append(line)
    return found if others else []


def exhibits(answer: Portrait, others: Sequence[Portrait]) -> list[Exhibit]:
    """Set the groupings side by side, and cross each alternative with the answer."""
    if not others:
        return []
    names = ["this answer", *(f"alternative {number}" for number in range(1, len(others) + 1))]
    lines = [
        {
            "rests on": _basis(own) if own.labels.any() else "",
            "beside this answer": _shift(answer, own) if answer.labels.any() else "",
            "cluster sizes": ", ".join(f"{share:.0%}" for share in own.shares),
            "agreement": f"{_agreement(answer, own):z.2f}",
        }
        for own in (answer, *others)
    ]
    note = (
        "The search also found these. Agreement is the adjusted Rand index with this answer: 1 for "
        "the same groups, and 0 for unrelated ones. If one suits your question better, make it "
        "the answer with --alternative, its number, and the same --seed."
    )
    found = [Exhibit("Other ways to group the rows", note, pd.DataFrame(lines, names))]
    for name, own in zip(names[1:], others if answer.labels.any() else (), strict=False):
        rows = pd.Series(answer.cells.copies).groupby([answer.labels, own.labels]).sum()
        table = rows.unstack(fill_value=0).map("{:,}".format).add_prefix("its cluster ", axis=1)
        table.index = [heading(cluster, answer.names) for cluster in table.index]
        note = f"The number of rows that each cluster of this answer shares with each of {name}."
        table = table.rename_axis(index="this answer", columns=None)
        found.append(Exhibit(f"This answer against {name}", note, table))
    return found


def _agreement(answer: Portrait, other: Portrait) -> float:
    rows = answer.cells.copied_rows(MOST_COPIES)
    return agreement(answer.labels[rows], other.labels[rows])


def _basis(portrait: Portrait) -> str:
    """Name the columns of which the clusters account for most."""
    return _leading(portrait, portrait.importance, 0.0)


def _shift(answer: Portrait, other: Portrait) -> str:
    """Name the columns that matter much more, and much less, than in the answer."""
    change = other.importance - answer.importance
    sides = {"more": _leading(other, change, _MUCH), "less": _leading(other, -change, _MUCH)}
    return "; ".join(f"{side} on {names}" for side, names in sides.items() if names)


def _leading(portrait: Portrait, shares: np.ndarray, least: float) -> str:
    least, columns = max(least, shares.max() / 2), portrait.cells.schema.columns
    best = [at for at in np.argsort(-shares, kind="stable")[:_NAMED] if shares[at] >= least]
    if not best:
        return ""
    *most, last = (title(columns[at].name) for at in best)
    return f"{', '.join(most)} and {last}" if most else last
