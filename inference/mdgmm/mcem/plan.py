"""What is settled before MCEM's search: whether it can run, its rows, and its starts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from inference.core.driver import Setup
from inference.engines.mcem import MCEM
from inference.mdgmm.mcem.given import read_start
from inference.mdgmm.mcem.pruning import pruned
from inference.mdgmm.mcem.searches import Searches
from inference.mdgmm.mcem.sizes import choose_size
from inference.mdgmm.mcem.task import MCEMTask
from inference.mdgmm.result.building import Search
from ppl_models.data.cells import Cells
from ppl_models.errors import InputError, show, warn
from ppl_models.mdgmm.model import MDGMM, check_classes

_MOST_DUPLICATES = 0.2
_MANY_LEVELS = 250


def plan(model: MDGMM, data: Cells, engine: MCEM, setup: Setup) -> MCEMTask:
    """Return the search for the number of clusters that was given, or that was chosen."""
    check_classes(model, data)
    most = min(model.max_clusters, _check(model, data.take(data.masses > 0)))
    most = max(most, len(data.schema.roles.classes))
    if setup.start is not None:
        given = read_start(setup.start, model, data)
        return Searches(model, data, engine, setup, given.labels).continuing(given)
    searches = Searches(model, data, engine, setup)
    if model.n_clusters == "auto":
        return choose_size(searches, most)
    if model.n_clusters == "prune":
        if searches.classical:
            raise InputError('Maximum likelihood empties no class, so it cannot prune. Use "auto".')
        if searches.mixture:
            return pruned(searches, most)
        return replace(searches.task(most), prune_clusters=True)
    return searches.task(model.n_clusters)


def searched(model: MDGMM, data: Cells, engine: MCEM | None, setup: Setup) -> Search:
    """Find the mode and the architecture from which another engine sets out, as `fit` would."""
    with setup.driver.search():
        task = plan(model, data, engine or MCEM(), setup)
        return task.search(setup.driver.run(task, setup.run_seed, "MCEM", watched=False))


def _check(model: MDGMM, cells: Cells) -> int:
    """Refuse or warn of a table that cannot bear the model, and count its distinct rows."""
    hashes = pd.util.hash_pandas_object(pd.DataFrame(cells.values), index=False)
    distinct = hashes.nunique()
    if isinstance(model.n_clusters, int) and model.n_clusters > distinct:
        raise InputError(
            f"n_clusters is {model.n_clusters}, but the table has only {distinct} distinct rows."
        )
    if len(cells.schema.features) == 1:
        warn("The table has one usable column, so its clusters are only groups of that column.")
    for column in (own for own in cells.schema.columns if len(own.levels) > _MANY_LEVELS):
        warn(
            f"Column {show(column.name)} has {len(column.levels):,} levels. Each adds parameters, "
            "so the fit will be slow. Group the rare ones, or ignore the column."
        )
    # Only rows with two measurements are unlikely to be equal by chance.
    measured = cells.values[:, [column.type == "continuous" for column in cells.schema.columns]]
    repeats = hashes[(~np.isnan(measured)).sum(axis=1) > 1].duplicated().sum()
    if repeats > _MOST_DUPLICATES * len(cells):
        warn(
            f"{repeats:,} of {len(cells):,} rows repeat an earlier row. Each counts as a new "
            "observation, so the fit is too sure if they are copies."
        )
    return distinct
