"""What a fit knows of all the rows of a Dask frame, of which it holds only a sample."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from inference.diagnostics.profiles import summed_profiles
from inference.diagnostics.traits import level_scores
from ppl_models.data.cells import Schema
from ppl_models.stored import stored


@stored("mdgmm totals")
@dataclass(frozen=True, eq=False)
class Totals:
    """Sums over every row that counted in the fit.

    Attributes:
        sizes: The rows with each label.
        expected: The rows that the model expects in each cluster, before any cell is seen.
        columns: Each column's `column_sums` by label, about its entry in ``centres``.
        entropy: The summed entropy of the rows' probabilities.
        known: The rows whose class is known.
        wild: The rows with a wild cell.
    """

    sizes: np.ndarray
    expected: np.ndarray
    columns: tuple[np.ndarray, ...]
    centres: np.ndarray
    log_likelihood: float
    entropy: float
    g2: float
    known: int
    wild: int

    @property
    def rows(self) -> int:
        """The number of rows."""
        return int(self.sizes.sum())

    def profiles(self, schema: Schema, scored: bool = False) -> pd.DataFrame:
        """Return the profiles. If ``scored``, an ordinal has a mean in place of its shares."""
        scores = [
            level_scores(own) if scored and own.type == "ordinal" else None
            for own in schema.columns
        ]
        return summed_profiles(zip(schema.columns, self.columns, self.centres, scores, strict=True))
