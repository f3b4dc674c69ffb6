"""What is settled before MCEM's race: whether it can run, one cluster's score, and the size."""

from dataclasses import replace

import numpy as np
import pandas as pd

from inference.core.driver import Setup
from inference.engines.mcem import MCEM
from inference.mdgmm.mcem.race import Entrant
from inference.mdgmm.mcem.run import Run
from inference.mdgmm.mcem.sizes import search, winner
from inference.mdgmm.mcem.task import MCEMTask
from inference.mdgmm.starts.first_values import Starts
from inference.mdgmm.units import Units
from ppl_models.data.cells import Cells
from ppl_models.errors import InputError, warn
from ppl_models.mdgmm.model import (
    MDGMM,
    MOST_COMMON,
    one_cluster_like,
    program_of,
    resolve,
    with_encoding,
    with_sizes,
)
from ppl_models.model import revised

_MOST_DUPLICATES = 0.2
_HEAT_ROWS = 2000
_WIDTH = 7  # in a search, free layers get the dimensions that this many clusters would
_STARTS, _LAYERED_STARTS = 24, 6


def plan(model: MDGMM, data: Cells, engine: MCEM, setup: Setup) -> MCEMTask:
    """Return the race for the number of clusters that was given, or that a search chose."""
    most = min(model.max_clusters, _check(model, data.take(data.masses > 0)))
    asked, model = model.n_clusters, with_encoding(model, data)
    size = {"auto": min(most, _WIDTH), "prune": most}[asked] if isinstance(asked, str) else asked
    resolved = resolve(revised(model, n_clusters=size), data)
    program, used = program_of(resolved), shuffled(data, setup.rng, engine.max_rows)
    design = program.encoding.design(used.values, used.weights)
    units = Units(program.encoding.layout)
    starts = Starts.of(program, design, setup.rng)
    heat_rows = units.rows(design.take(slice(max(_HEAT_ROWS, len(starts.design)))))
    task = MCEMTask(resolved, data, engine, starts, (), heat_rows)

    alone = _one_cluster(task, MOST_COMMON if asked == "auto" else size, setup)
    found = []
    evidence = None
    task, sizes = replace(task, alone=alone.standing), program.architecture
    # Too few factors would leave the rest for clusters to stand in for.
    useful = (task.without_idle(alone.estimate) or alone.estimate).architecture.common
    common = max(sizes.common, useful * bool(resolved.prune))
    if asked == "auto":
        evidence, clusters = search(task, sizes.resized(size, common), alone, most, setup)
        size, found = int(evidence["chosen"].idxmax()), [clusters]
        if size == model.max_clusters > 1:
            warn(
                f"The evidence was still rising at {size} clusters. Raise max_clusters to try more."
            )
        resolved = resolve(revised(model, n_clusters=size), data)
    resolved = with_sizes(resolved, program_of(resolved).architecture.resized(size, common))
    task = replace(task, model=resolved, evidence=evidence)
    entrants = _entrants(resolved, engine.starts, found)
    return replace(
        task, entrants=entrants, rows=units.rows(design), prune_clusters=asked == "prune"
    )


def shuffled(data: Cells, rng: np.random.Generator, most: int | None = None) -> Cells:
    """Return the rows that have any weight, or at most so many, in a random order."""
    return data.take(rng.permutation(np.flatnonzero(data.masses))[:most])


def _one_cluster(task: MCEMTask, most: int, setup: Setup) -> Run:
    """Fit the default model's single cluster, with the usual factors or up to ``most``."""
    model = resolve(one_cluster_like(task.model), task.cells)
    sizes = program_of(model).architecture
    common = max(sizes.common, min(most, MOST_COMMON, len(task.cells.schema.features) // 2))
    entrants = (Entrant(sizes.resized(1, common), 0),)
    return winner(replace(task, model=model, engine=MCEM(), entrants=entrants), setup)


def _entrants(
    model: MDGMM, count: int | None, found: list[np.ndarray | int]
) -> tuple[Entrant, ...]:
    """Return the starts. If the default model may drop factors, some have one or none."""
    sizes = program_of(model).architecture
    count = 1 if sizes.n_paths == 1 else count or (_STARTS if sizes.shrinkage else _LAYERED_STARTS)
    simple = []
    for common in range(min(sizes.common, 2) if sizes.shrinkage and model.prune else 0):
        each = count // 4 if common else (count + 4) // 6
        simple += [Entrant(sizes.resized(sizes.n_clusters, common), n) for n in range(each)]
    firsts = [*found, *range(count)][: count - len(simple)]
    return (*(Entrant(sizes, clusters) for clusters in firsts), *simple)


def _check(model: MDGMM, cells: Cells) -> int:
    """Refuse or warn of a table that cannot bear the model, and count its distinct rows."""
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
    return distinct
