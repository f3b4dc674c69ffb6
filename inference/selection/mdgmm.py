"""What is settled before any engine fits an MDGMM: whether it can, and with how many clusters."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from inference.driver import Driver
from inference.engine import Engine
from inference.mcem.engine import MCEM
from inference.selection.sizes import weigh_sizes
from ppl_models.data.cells import Cells
from ppl_models.errors import InputError, warn
from ppl_models.mdgmm.model import MDGMM

_MOST_DUPLICATES = 0.2


def prepare(
    model: MDGMM, cells: Cells, engine: Engine, driver: Driver, seed: np.random.SeedSequence
) -> tuple[MDGMM, dict[str, Any]]:
    """Return the model to fit, and the fields that its result gains."""
    _check(model, cells)
    if model.n_clusters == "prune" and not isinstance(engine, MCEM):
        raise InputError('Only MCEM prunes. Give n_clusters a number, or "auto".')
    if model.n_clusters != "auto":
        return model, {}
    model = model._with_encoding(cells)
    searcher = engine if isinstance(engine, MCEM) else MCEM()
    evidence = weigh_sizes(model, cells, searcher, driver, seed)
    size = int(evidence["chosen"].idxmax())
    if size == model.max_clusters > 1:
        warn(f"The evidence was still rising at {size} clusters. Raise max_clusters to try more.")
    return replace(model, n_clusters=size), {"_evidence": evidence}


def _check(model: MDGMM, cells: Cells) -> None:
    distinct = pd.util.hash_pandas_object(pd.DataFrame(cells.values), index=False).nunique()
    if isinstance(model.n_clusters, int) and model.n_clusters > distinct:
        raise InputError(
            f"n_clusters is {model.n_clusters}, but the table has only {distinct} distinct rows."
        )
    if len(cells.schema.features) == 1:
        warn("The table has one usable column, so its clusters are only groups of that column.")
    measured = sum(column.type == "continuous" for column in cells.schema.columns)
    if measured > 1 and (repeats := len(cells) - distinct) > _MOST_DUPLICATES * len(cells):
        warn(
            f"{repeats:,} of {len(cells):,} rows repeat an earlier row. Each counts as a new "
            "observation, so the fit is too sure if they are copies."
        )
