"""Values of the program's sites under a fitted posterior: their means, and random draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inference.coclustering.result.posterior import FittedView, Homes
from inference.coclustering.result.sample import broken
from ppl_models.coclustering.program import Program
from ppl_models.coclustering.sticks import Sticks


def site_values(program: Program, views: Sequence[FittedView]) -> dict[str, np.ndarray]:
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
    return {name: value for name, value in values.items() if value.size}


class Block(NamedTuple):
    """A column cluster in one draw: its view, its features in their group, and its parameters."""

    view: int
    group: int
    features: np.ndarray
    theta: np.ndarray  # (row cluster, parameter)


@dataclass(frozen=True, eq=False)
class Draw:
    """One draw of every site. ``weights`` and ``rows`` are the row clusters', by view."""

    program: Program
    weights: dict[int, np.ndarray]
    rows: dict[int, np.ndarray]
    blocks: list[Block]

    @classmethod
    def of(
        cls, program: Program, views: Mapping[int, FittedView], rng: np.random.Generator
    ) -> "Draw":
        """Draw from a variational posterior, or the blocks and the weights given hard labels."""
        weights, blocks = {}, []
        for at, view in views.items():
            betas = program.row_sticks.posterior(view.rows.sum(axis=1))[: len(view.rows) - 1]
            weights[at] = broken(rng.beta(*betas.T))
        for number, group in enumerate(program.groups):
            held = [
                (at, part.spread(len(group)), group.family.draw(beliefs, rng))
                for at, view in views.items()
                for part, beliefs in zip(view.parts, view.beliefs, strict=True)
                if part.group == number
            ]
            chosen = _choose(np.vstack([shares for _, shares, _ in held]), rng)
            each = ((at, theta) for at, _, thetas in held for theta in thetas)
            blocks += [
                Block(at, number, np.flatnonzero(chosen == g), theta)
                for g, (at, theta) in enumerate(each)
            ]
        return cls(program, weights, {at: _choose(v.rows, rng) for at, v in views.items()}, blocks)

    @property
    def views(self) -> np.ndarray:
        """Each feature's view."""
        views = np.empty(sum(map(len, self.program.groups)), int)
        for block in self.blocks:
            views[self.program.groups[block.group].features[block.features]] = block.view
        return views

    def log_likelihood(self, statistics: Sequence[np.ndarray]) -> np.ndarray:
        """Return each row's log-density less `Group.log_base`, with its clusters summed out."""
        joint = {
            at: np.log(weights)[:, None] + 0.0 * self.rows[at]
            for at, weights in self.weights.items()
        }
        for view, group, features, theta in self.blocks:
            natural = self.program.groups[group].family.natural(theta)
            joint[view] += natural @ statistics[group][features].sum(axis=0)
        return np.sum([np.logaddexp.reduce(view) for view in joint.values()], axis=0)

    def replicate(
        self, rows: np.ndarray, trials: Sequence[np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        """Draw new encoded (row, column) values of some fitted rows, given each group's trials."""
        table = np.empty((len(rows), self.program.table.shape[1]))
        for number, group in enumerate(self.program.groups):
            own = [block for block in self.blocks if block.group == number]
            theta = np.empty((len(rows), len(group), own[0].theta.shape[1]))
            for block in own:
                theta[:, block.features] = block.theta[self.rows[block.view][rows], None]
            group.write(table, group.family.sample(theta, trials[number][rows], rng))
        return table


def _breaks(sticks: Sticks, sizes: dict[int, np.ndarray], count: int) -> np.ndarray:
    betas = np.array([sticks.posterior(sizes.get(at, np.zeros(0))) for at in range(count)])
    return betas[..., 0] / betas.sum(axis=-1)


def _choose(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw labels from (cluster, item) probabilities."""
    return (weights[:-1].cumsum(axis=0) < rng.random(weights.shape[1])).sum(axis=0)
