"""Values of the program's sites under a fitted posterior: their means, and random draws."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from pyro import poutine
from scipy.special import logsumexp

from inference.coclustering.result.posterior import FittedView, Homes
from inference.coclustering.result.tables import ColumnCluster
from inference.core.isolation import private_pyro
from ppl_models.coclustering.program import Program
from ppl_models.coclustering.sticks import Sticks


def site_values(program: Program, views: Sequence[FittedView]) -> dict[str, torch.Tensor]:
    """Return every latent site's posterior mean, or its likeliest assignment.

    Views and clusters that the fit does not use hold their priors' means.
    """
    groups, homes = program.groups, Homes.of(program.groups, views)
    count, clusters = program.view_sticks.limit, program.row_sticks.limit
    rows = np.zeros((len(program.table), count), dtype=int)
    rows[:, : len(views)] = np.transpose([view.rows.argmax(axis=0) for view in views])
    values = {
        "view_sticks": _breaks(program.view_sticks, {0: np.array([v.size for v in views])}, 1)[0],
        "row_sticks": _breaks(
            program.row_sticks, {at: view.rows.sum(axis=1) for at, view in enumerate(views)}, count
        ),
        "row_cluster": (rows[:, None, :, None] == np.arange(clusters)).astype(float),
    }
    for number, group in enumerate(groups):
        beliefs = np.tile(group.family.prior, (count, group.sticks.limit, clusters, 1))
        sizes = {}
        for at, view in enumerate(views):
            for part, found in zip(view.parts, view.beliefs, strict=True):
                if part.group == number:
                    beliefs[at, : found.shape[0], : found.shape[1]] = found
                    sizes[at] = part.weights.sum(axis=1)
        chosen = (homes.view * group.sticks.limit + homes.cluster)[group.features, None]
        sites = {
            "sticks": _breaks(group.sticks, sizes, count),
            **group.family.by_site(group.family.mean(beliefs)),
            "cluster": (chosen == np.arange(count * group.sticks.limit)).astype(float),
        }
        values |= {f"{group.name}_{site}": value for site, value in sites.items()}
    return {name: torch.tensor(value) for name, value in values.items() if value.size}


@dataclass(frozen=True, eq=False)
class Draws:
    """Independent draws from the variational posterior. Labels mean the same in all of them.

    Attributes:
        row_weights: Each view's (draw, row cluster).
        rows: (draw, view, row): the row clusters.
        columns: (draw, feature): each feature's position in the list of all column clusters.
        theta: Each column cluster's (draw, row cluster, parameter).
    """

    program: Program
    clusters: Sequence[ColumnCluster]
    row_weights: list[np.ndarray]
    rows: np.ndarray
    columns: np.ndarray
    theta: list[np.ndarray]

    @classmethod
    def of(
        cls,
        program: Program,
        views: Sequence[FittedView],
        clusters: Sequence[ColumnCluster],
        draws: int,
        rng: np.random.Generator,
    ) -> "Draws":
        """Draw from a posterior."""
        row_weights = []
        for view in views:
            betas = program.row_sticks.posterior(view.rows.sum(axis=1))[: len(view.rows)]
            breaks = np.ones((draws, len(view.rows)))
            breaks[:, : len(betas)] = rng.beta(betas[:, 0], betas[:, 1], size=(draws, len(betas)))
            breaks[:, 1:] *= (1 - breaks[:, :-1]).cumprod(axis=1)
            row_weights.append(breaks / breaks.sum(axis=1, keepdims=True))
        rows = np.stack([_choose(view.rows, draws, rng) for view in views], axis=1)
        columns = np.zeros((draws, sum(map(len, program.groups))), dtype=np.int32)
        for group in program.groups:
            own = np.array([at for at, cluster in enumerate(clusters) if cluster.group is group])
            weights = np.array([clusters[at].weights for at in own])
            columns[:, group.features] = own[_choose(weights, draws, rng)]
        with private_pyro(int(rng.integers(2**62))), poutine.block():
            theta = [
                c.group.family.sites("", torch.tensor(c.beliefs).expand(draws, -1, -1)).numpy()
                for c in clusters
            ]
        return cls(program, clusters, row_weights, rows, columns, theta)

    def log_likelihood(self) -> np.ndarray:
        """Return (draw, row): the log-density of each row, with its clusters summed out."""
        table = self.program.table
        statistics = {group: group.statistics(table) for group in self.program.groups}
        natural = [
            cluster.group.family.natural(torch.as_tensor(theta)).numpy()
            for cluster, theta in zip(self.clusters, self.theta, strict=True)
        ]
        total = np.zeros((len(self.rows), len(table)))
        total += sum(group.log_base(table) for group in self.program.groups)
        for draw, columns in enumerate(self.columns):
            joint = [np.log(w[draw])[:, None] + np.zeros(len(table)) for w in self.row_weights]
            for group, found in statistics.items():
                used = np.unique(columns[group.features])
                summed = np.tensordot(used[:, None] == columns[group.features], found, 1)
                for at, cells in zip(used, summed, strict=True):
                    joint[self.clusters[at].view] += natural[at][draw] @ cells
            total[draw] += sum(logsumexp(view, axis=0) for view in joint)
        return total

    def replicates(self, rows: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield, for each draw, new encoded (row, column) values of some of the fitted rows."""
        groups = self.program.groups
        trials = [torch.as_tensor(group.trials(self.program.table)[rows]) for group in groups]
        for draw, columns in enumerate(self.columns):
            table, labels = np.empty((len(rows), self.program.table.shape[1])), self.rows[draw]
            with private_pyro(int(rng.integers(2**62))):
                for group, counts in zip(groups, trials, strict=True):
                    used, chosen = np.unique(columns[group.features], return_inverse=True)
                    theta = [
                        self.theta[at][draw, labels[self.clusters[at].view, rows]] for at in used
                    ]
                    by_cell = torch.as_tensor(np.stack(theta, axis=1)[:, chosen])
                    group.write(table, group.family.sample(by_cell, counts).numpy())
            yield table


def _breaks(sticks: Sticks, sizes: dict[int, np.ndarray], count: int) -> np.ndarray:
    betas = np.array([sticks.posterior(sizes.get(at, np.zeros(0))) for at in range(count)])
    return betas[..., 0] / betas.sum(axis=-1)


def _choose(weights: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Draw (draw, item) labels from (cluster, item) probabilities."""
    edges = weights[:-1].cumsum(axis=0)
    chosen = [(edges < rng.random(weights.shape[1])).sum(0, dtype=np.int32) for _ in range(draws)]
    return np.array(chosen)
