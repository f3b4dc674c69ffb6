"""What is settled before MCEM fits an MDGMM: whether it can, and with how many clusters."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from inference.core.driver import Driver, Setup
from inference.engines.mcem import MCEM
from inference.mdgmm.mcem.race import leader
from inference.mdgmm.mcem.task import MCEMTask
from inference.mdgmm.result.predictor import Predictor
from inference.text import plural
from ppl_models.data.cells import Cells
from ppl_models.errors import InputError, warn
from ppl_models.mdgmm.model import MDGMM, program_of, resolve, with_encoding
from ppl_models.mdgmm.parameters import Parameters
from ppl_models.model import revised

MOST_ROWS = 3000
PATIENCE = 2  # sizes in a row that fail to improve on the best, before the search ends
MOST_CONFUSION = 0.2
_STARTS = 3
_SPARE_AXES = 2  # beyond those that one cluster needs
_WIDTH = 7  # the tail's dimension is at most the one that this many clusters would get
_MOST_DUPLICATES = 0.2


def plan(model: MDGMM, data: Cells, engine: MCEM, setup: Setup) -> MCEMTask:
    """Settle the number of clusters, and return the task that fits it."""
    model, evidence = prepare(model, data, engine, setup)
    return replace(MCEMTask.of(model, data, engine, setup.rng), evidence=evidence)


def prepare(
    model: MDGMM, cells: Cells, searcher: MCEM, setup: Setup
) -> tuple[MDGMM, pd.DataFrame | None]:
    """Return the model to fit, and the evidence for its size if that was chosen."""
    _check(model, cells)
    if model.n_clusters != "auto":
        return model, None
    model = with_encoding(model, cells)
    evidence = _weigh_sizes(model, cells, searcher, setup.driver, setup.search_seed)
    size = int(evidence["chosen"].idxmax())
    if size == model.max_clusters > 1:
        warn(f"The evidence was still rising at {size} clusters. Raise max_clusters to try more.")
    return revised(model, n_clusters=size), evidence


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


def _weigh_sizes(
    model: MDGMM, cells: Cells, engine: MCEM, driver: Driver, seed: np.random.SeedSequence
) -> pd.DataFrame:
    """Fit 1, 2, ... clusters, and return each size's evidence, with one size ``chosen``.

    Every size gets the same latent dimensions and no penalty. Otherwise a further cluster could
    win by standing in for a missing factor, or by being easier to pull apart.
    """
    rng = np.random.default_rng(seed)
    sample = cells.take(np.sort(rng.permutation(len(cells))[:MOST_ROWS]))
    widest = resolve(revised(model, n_clusters=min(model.max_clusters, _WIDTH)), cells)
    (_, dimension), *deeper = program_of(widest).architecture.tail
    most = min(model.max_clusters, len(np.unique(np.nan_to_num(sample.values, nan=np.inf), axis=0)))
    seeds = iter(seed.spawn(most + 1))

    def fitted(size: int, dimension: int, prune: bool = False) -> Parameters:
        tail = ((size, dimension), *deeper)
        candidate = revised(widest, n_clusters=size, tail=tail, separation=0.0, prune=prune)
        starts = min(engine.starts, _STARTS) if size > 1 else 1
        task = MCEMTask.of(candidate, sample, revised(engine, starts=starts, patience=1), rng)
        states = driver.run(task, next(seeds), f"Trying {plural(size, 'cluster')}", watched=False)
        return states[leader(states)].parameters

    if (
        model.tail is None and program_of(widest).architecture.has_discrete
    ):  # spare axes are slow to sample
        dimension = min(dimension, fitted(1, dimension, True).architecture.tail[0][1] + _SPARE_AXES)
    elif model.tail is None:  # more axes than columns would make a cluster seem to cost more
        dimension = min(dimension, len(cells.schema.columns))
    lines: dict[int, dict[str, float]] = {}
    for size in range(1, most + 1):
        try:
            parameters = fitted(size, dimension)
            if not (driver.interrupted and lines):
                lines[size] = _evidence(Predictor(program_of(widest).encoding, parameters), sample)
        except KeyboardInterrupt:
            if not lines:
                raise
            driver.interrupted = True
        if driver.interrupted or size - _best(lines) >= PATIENCE + (_best(lines) == 1):
            break
    table = pd.DataFrame.from_dict(lines, orient="index").rename_axis("n_clusters")
    return table.assign(chosen=table.index == _best(lines))


def _best(lines: dict[int, dict[str, float]]) -> int:
    return min(lines, key=lambda size: (not lines[size]["distinct"], lines[size]["bic"]))


def _evidence(predictor: Predictor, sample: Cells) -> dict[str, float]:
    log_likelihood = float(predictor.log_prob(sample.values, effort=4).sum())
    count = _count(predictor.parameters)
    shares = predictor.probabilities(sample.values)
    # Of the rows that belong to a cluster, the share that is labelled as another.
    right = np.bincount(shares.argmax(axis=1), shares.max(axis=1), shares.shape[1])
    confusion = float((1 - right / np.maximum(shares.sum(axis=0), 1e-12)).max())
    return {
        "log_likelihood": log_likelihood,
        "parameters": count,
        "bic": count * math.log(len(sample)) - 2 * log_likelihood,
        "confusion": confusion,
        "distinct": confusion <= MOST_CONFUSION,
    }


def _count(parameters: Parameters) -> int:
    """Count the parameters. Those that no data could identify are the same for every size."""
    return sum(
        site.numel() - (site[..., 0].numel() if name.endswith("_weights") else 0)
        for name, site in parameters.sites.items()
    )
