"""Multiple co-clustering under Pyro's SVI.

The guide has CAVI's factors for the sticks, the blocks and the columns' assignments. No discrete
site is sampled: the joint log-density is linear in each one-hot assignment, so passing the
probabilities gives the exact expectation. The rows have no parameters. Given a draw of the rest,
their optimal probabilities are known, which sums them out and lets them come in minibatches.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyro
import torch
from scipy import special

from inference.coclustering.result.fit import CoClusteringFit
from inference.coclustering.result.posterior import (
    FittedView,
    evidence_bound,
    finish,
    with_optimal_blocks,
)
from inference.coclustering.result.solution import CoClusteringSolution
from inference.coclustering.starts import Starts
from inference.coclustering.views import Part, softmax
from inference.core.driver import Setup
from inference.core.solution import Progress
from inference.diagnostics.findings import Finding
from inference.engines.svi import SVI
from inference.engines.svi_additions import Tied
from inference.engines.svi_loop import Baseline, SVITask, Values, added_estimates
from ppl_models.assignments import OneHot
from ppl_models.coclustering.families.base import Family
from ppl_models.coclustering.model import MultipleCoClustering, program_of, resolve
from ppl_models.coclustering.sites import log_weights, sample_blocks
from ppl_models.data.cells import Cells

LONG, BATCH = 1_000, 500  # a table with more rows than the first gets batches of the second
FLOOR = 1e-5  # the starting probability of an assignment that the start rules out
DAMPING = 0.2  # Adam's steps have one size, and a block's means need finer ones than the rest


class _Expected(OneHot):
    """An assignment whose draw is its probabilities, so that its log_prob is minus its entropy."""

    has_rsample = True

    def rsample(self, sample_shape: Any = ()) -> torch.Tensor:
        return self.log_weights.exp().expand(*sample_shape, *self.log_weights.shape)


@dataclass(eq=False)
class CoClusteringBaseline(Baseline):
    """The program, a guide, and the starts that CAVI gets."""

    model: MultipleCoClustering
    cells: Cells
    seeds: Starts
    batch_size: int
    units: int
    learning_rate: float = 0.2
    starts: int = 4

    def start(self, run: int, rng: np.random.Generator) -> Values:
        program, statistics = self.seeds.program, self.seeds.statistics
        views = sorted(self.seeds.start(run, rng), key=lambda view: -view.size)
        count, clusters = program.view_sticks.limit, program.row_sticks.limit
        row_sizes = np.zeros((count, clusters))
        weights = [np.zeros((count, group.sticks.limit, len(group))) for group in program.groups]
        beliefs = [
            np.tile(group.family.prior, (count, group.sticks.limit, clusters, 1))
            for group in program.groups
        ]
        for at, view in enumerate(views):
            view = replace(view, rows=view.rows[np.argsort(-view.rows.sum(axis=1))])
            row_sizes[at, : len(view.rows)] = view.rows.sum(axis=1)
            optimal = with_optimal_blocks(program.groups, statistics, view).beliefs
            for part, found in zip(view.parts, optimal, strict=True):
                weights[part.group][at][: len(found), part.features] = part.weights
                beliefs[part.group][at, : len(found), : len(view.rows)] = found

        values = {
            "view_betas": np.log(program.view_sticks.posterior(np.array([v.size for v in views]))),
            "row_betas": np.log([program.row_sticks.posterior(sizes) for sizes in row_sizes]),
        }
        for group, own, belief in zip(program.groups, weights, beliefs, strict=True):
            sticks = [group.sticks.posterior(sizes) for sizes in own.sum(axis=2)]
            values[f"{group.name}_betas"] = np.log(sticks)
            values[f"{group.name}_logits"] = np.log(own.reshape(-1, len(group)).T + FLOOR)
            values[f"{group.name}_blocks"] = _unconstrained(group.family, belief)
        return {name: value for name, value in values.items() if value.size}

    @property
    def overridden(self) -> bool:
        """Whether the model is a subclass with a program of its own."""
        return type(self.model).__call__ is not MultipleCoClustering.__call__

    def program(self) -> Any:
        if self.overridden:
            return self.model(self.cells)
        return self.seeds.program()  # the same, without grouping the columns again at each step

    def tied(self) -> Tied | None:
        return Tied(["row_cluster"], self.seeds.program) if self.overridden else None

    def guide(self) -> None:
        program = self.seeds.program
        count, clusters = program.view_sticks.limit, program.row_sticks.limit
        if count > 1:
            log_weights("view_sticks", pyro.param("view_betas").exp())
        logits = torch.zeros(1, count, clusters, dtype=torch.float64)
        if clusters > 1:
            logits += log_weights("row_sticks", pyro.param("row_betas").exp()).detach()
        row_plate = pyro.plate("row", len(self.cells), subsample_size=self.batch_size, dim=-2)
        for group, statistics in zip(program.groups, self.seeds.statistics, strict=True):
            name, family = group.name, group.family
            if group.sticks.limit > 1:
                log_weights(f"{name}_sticks", pyro.param(f"{name}_betas").exp())
            theta = sample_blocks(family, name, _constrained(family, pyro.param(f"{name}_blocks")))
            with pyro.plate(f"{name}_column", len(group), dim=-1):
                choice = _Expected(pyro.param(f"{name}_logits").log_softmax(-1))
                columns = pyro.sample(f"{name}_cluster", choice).view(len(group), count, -1)
            with torch.no_grad():  # at the rows' optimum, the gradient through them is zero
                natural = torch.einsum("fvg,vgks->fsvk", columns, family.natural(theta, torch))
                batch = torch.as_tensor(statistics)[..., row_plate.indices]
                logits = logits + torch.einsum("fsr,fsvk->rvk", batch, natural)
        with row_plate:
            log_rows = logits.log_softmax(-1).clamp(min=-200)[:, None]
            pyro.sample("row_cluster", _Expected(log_rows, 2))

    def elbo(self) -> Any:
        return pyro.infer.TraceMeanField_ELBO(max_plate_nesting=2)

    def result(self, values: Values, progress: Progress) -> CoClusteringFit:
        program, statistics = self.seeds.program, self.seeds.statistics
        groups, count = program.groups, program.view_sticks.limit
        columns = [
            softmax(values[f"{group.name}_logits"].T).reshape(count, -1, len(group))
            for group in groups
        ]
        blocks = [
            _constrained(group.family, torch.tensor(values[f"{group.name}_blocks"])).numpy()
            for group in groups
        ]
        breaks = np.ones((count, program.row_sticks.limit))
        if "row_betas" in values:
            breaks[:, :-1] = special.softmax(values["row_betas"], axis=-1)[..., 0]
        breaks[:, 1:] *= (1 - breaks[:, :-1]).cumprod(axis=1)
        views = []
        for at in range(count):
            parts = tuple(Part(g, np.arange(len(groups[g])), c[at]) for g, c in enumerate(columns))
            beliefs = tuple(found[at] for found in blocks)
            views.append(FittedView(np.empty(0), parts, beliefs, breaks[at].clip(1e-300)))
        fitted = finish(groups, statistics, views)
        bound = evidence_bound(program, statistics, fitted)
        exact = Finding("Bound", f"{bound:,.1f} for the clusters in use, on CAVI's scale")
        progress = replace(progress, findings=(*progress.findings, exact))
        solution = CoClusteringSolution.of(self.model, self.cells, program, fitted, progress)
        return CoClusteringFit(replace(solution, added=added_estimates(values)))


def plan(model: MultipleCoClustering, data: Cells, engine: SVI, setup: Setup) -> SVITask:
    """Bind the model to its data."""
    model, units = resolve(model, data), len(data) + len(data.schema.features)
    seeds = Starts.of(program_of(model, data), data, setup.rng)
    batch_size = min(engine.batch_size or (BATCH if len(data) > LONG else LONG), len(data))
    return SVITask(CoClusteringBaseline(model, data, seeds, batch_size, units), engine)


def _unconstrained(family: Family, beliefs: np.ndarray) -> np.ndarray:
    """Take logs of the positive parameters, and add one for how concentrated the belief is."""
    values = np.log(beliefs, out=beliefs.copy(), where=_positive(family)) / DAMPING
    return np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)


def _constrained(family: Family, values: torch.Tensor) -> torch.Tensor:
    own, shared = DAMPING * values[..., :-1], values[..., -1:]
    return torch.where(torch.as_tensor(_positive(family)), (own + shared).clamp(max=200).exp(), own)


def _positive(family: Family) -> np.ndarray:
    return np.array([at not in family.unbounded for at in range(len(family.prior))])
