"""Draws from co-clustering's prior, by its program, and the prior's density at some blocks."""

from typing import Any

import numpy as np
import pyro
import torch

from inference.core.isolation import private_pyro
from inference.diagnostics.partitions import cluster_sizes
from ppl_models.coclustering.families.base import Family
from ppl_models.coclustering.program import Program
from ppl_models.coclustering.sites import sample_blocks


def prior_draws(
    program: Program, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (draw, view, row) clusters, (draw, feature) views, and (draw, row, column) tables."""
    groups, tables = program.groups, np.empty((count, *program.table.shape))
    rows, views = [], np.empty((count, sum(map(len, groups))), np.int16)
    with private_pyro(int(rng.integers(2**62))):
        for table, held in zip(tables, views, strict=True):
            nodes: Any = pyro.poutine.trace(program).get_trace(observed=False).nodes
            rows.append(nodes["row_cluster"]["value"].numpy()[:, 0].argmax(axis=2).T)
            for group in groups:
                cells = nodes[group.name]["value"].numpy().reshape(len(table), len(group), -1)
                table[:, group.positions] = cells[..., : group.positions.shape[1]]
                chosen = nodes[f"{group.name}_cluster"]["value"].numpy().argmax(axis=1)
                held[group.features] = chosen // group.sticks.limit
    return np.array(rows, np.int16), views, tables


def counts(rows: np.ndarray, views: np.ndarray) -> dict[str, np.ndarray]:
    """Count each (chain, draw)'s views, and the row clusters in the view of an average feature."""
    lead, flat = views.shape[:2], views.reshape(-1, views.shape[2])
    clusters = (cluster_sizes(rows.reshape(-1, rows.shape[3])) > 0).sum(axis=1)
    each = np.take_along_axis(clusters.reshape(len(flat), -1), flat.astype(np.intp), 1)
    filled = (cluster_sizes(flat) > 0).sum(axis=1)
    return {"n_views": filled.reshape(lead), "row_clusters": each.mean(axis=1).reshape(lead)}


def block_log_prior(family: Family, theta: np.ndarray) -> np.ndarray:
    """Return the (chain, draw) log prior of (chain, draw, block, parameter) values."""
    sites = {
        f"block_{name}": torch.tensor(own.copy()) for name, own in family.by_site(theta).items()
    }
    prior = torch.as_tensor(family.prior).expand(*theta.shape[:3], -1)
    with pyro.validation_enabled(False):
        trace: Any = pyro.poutine.trace(pyro.condition(sample_blocks, sites)).get_trace(
            family, "block", prior
        )
    terms = [trace.nodes[name]["fn"].base_dist.log_prob(own) for name, own in sites.items()]
    return torch.stack(terms).sum((0, 3)).numpy()
