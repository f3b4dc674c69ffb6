"""Co-clustering's sampler, against the posterior of its Pyro program, found by enumeration."""

import itertools
from collections import Counter
from functools import cache

import numpy as np
import pandas as pd
import pyro
import pytest
import torch
from scipy.special import betaln, softmax

from inference.coclustering.gibbs.arrays import MOVES, Labels, Moves
from inference.coclustering.gibbs.sampler import Sampler
from inference.coclustering.result.draws import site_values
from inference.coclustering.result.posterior import with_optimal_blocks
from inference.coclustering.result.sample import hard_parts
from inference.coclustering.views import View
from ppl_models import MultipleCoClustering, Table
from ppl_models.coclustering.model import program_of
from ppl_models.coclustering.sites import sample_blocks
from ppl_models.data.table import as_cells

FRAMES = {
    "numbers": {"x": [0, 0.3, 2, 2.2], "y": [1, 1.4, np.nan, -1], "z": [0, 3, 0.4, 2.5]},
    "mixed": {"n": [0, 1, 6, 5], "p": list("abab"), "q": ["a", "b", None, "c"], "m": [1, 0, 3, 2]},
}
TYPES = dict.fromkeys("xyz", "continuous") | dict.fromkeys("nm", "count")
NONE = Moves(False, False, 0, 0, 0, 0)
SWEEPS, BATCHES = 30_000, 30


@cache
def sampler(frame, views=2):
    columns = FRAMES[frame]
    types = {name: TYPES.get(name, "categorical") for name in columns}
    cells = as_cells(Table(pd.DataFrame(columns)[: 6 - views], types))
    concentrations = {
        "view_concentration": 1.5,
        "row_concentration": 0.7,
        "column_concentration": 2,
    }
    model = MultipleCoClustering(max_views=views, max_row_clusters=3, **concentrations)
    program = program_of(model, cells)
    return Sampler.of(program, [group.statistics(cells.values) for group in program.groups])


def log_labels(labels, sticks):
    sizes = np.bincount(labels, minlength=sticks.limit)
    later = len(labels) - sizes.cumsum()
    return (betaln(1 + sizes, sticks.concentration + later) - betaln(1, sticks.concentration))[
        :-1
    ].sum()


@cache
def view_densities(program, members, clusters):
    """The log density of a view's cells, column clusters and rows, by the rows' labels."""
    rows = list(itertools.product(range(3), repeat=len(program.table)))
    found = np.array([log_labels(labels, program.row_sticks) for labels in rows])
    masks = np.eye(3)[rows]
    for group in program.groups:
        own = np.flatnonzero(np.array(members)[group.features])
        labels = np.array(clusters)[group.features[own]]
        found += log_labels(labels, group.sticks)
        for label in set(labels):
            summed = group.statistics(program.table)[own[labels == label]].sum(axis=0)
            found += group.family.log_evidence(np.einsum("sr,lrk->lks", summed, masks)).sum(axis=1)
    return found


def figures(rows, views, clusters):
    """Describe (draw, ...) labels by events, some of which depend on the labels' order."""
    own = np.take_along_axis(rows, views[..., None], 1)
    first, second = np.triu_indices(views.shape[1], 1)
    one, other = np.triu_indices(rows.shape[2], 1)
    together = views[:, first] == views[:, second]
    return np.column_stack(
        [
            together,
            together & (clusters[:, first] == clusters[:, second]),
            (own[..., one] == own[..., other]).reshape(len(rows), -1),
            views == 0,
            clusters == 0,
            own[:, :, 0] == 0,
        ]
    )


def exact_draws(program, size, rng):
    """Draw from the posterior by enumeration."""
    limits = np.empty(sum(map(len, program.groups)), int)
    for group in program.groups:
        limits[group.features] = group.sticks.limit
    views = range(program.view_sticks.limit)
    states = list(
        itertools.product(
            itertools.product(views, repeat=len(limits)), itertools.product(*map(range, limits))
        )
    )
    tables = np.array(
        [
            [view_densities(program, tuple(np.equal(held, v)), c) for v in views]
            for held, c in states
        ]
    )
    logits = np.logaddexp.reduce(tables, axis=2).sum(axis=1)
    logits += [log_labels(held, program.view_sticks) for held, _ in states]
    chosen = rng.choice(len(states), size, p=softmax(logits))
    picks = (
        softmax(tables, axis=2).cumsum(axis=2)[chosen] < rng.random((size, len(views), 1))
    ).sum(axis=2)
    rows = np.array(list(itertools.product(range(3), repeat=len(program.table))))[picks]
    return Labels(rows, *np.array(states)[chosen].transpose(1, 0, 2))


@pytest.mark.slow
@pytest.mark.parametrize(("frame", "views"), [("numbers", 2), ("mixed", 2), ("numbers", 3)])
@pytest.mark.parametrize(
    ("moves", "used"),
    [
        (NONE._replace(rows=True, columns=True), ()),
        (NONE._replace(row_groups=3, columns=True), ("row split", "row merge")),
        (NONE._replace(row_groups=2, column_groups=2, views=4), MOVES[:6]),
        (NONE._replace(rows=True, column_groups=1, views=1, transfers=6), ("transfer",)),
    ],
)
def test_each_move_matches_enumeration(frame, views, moves, used):
    own, rng = sampler(frame, views), np.random.default_rng(0)
    exact = exact_draws(own.program, 60_000, rng)
    trace = own.run(Labels(*(part[0] for part in exact)), moves, SWEEPS, rng)
    assert all(trace.accepted[MOVES.index(name)] > 100 for name in used)
    truth = figures(*exact).mean(axis=0)
    means = figures(*trace.labels).reshape(BATCHES, -1, len(truth)).mean(axis=1)
    error = np.sqrt(means.var(axis=0, ddof=1) / BATCHES + truth * (1 - truth) / 60_000)
    assert error.max() < 0.015
    assert (np.abs(means.mean(axis=0) - truth) <= 4.5 * error).all()


@pytest.mark.parametrize("frame", FRAMES)
def test_the_log_density_is_the_programs_with_its_continuous_sites_integrated_out(frame):
    """That is the joint density at any of their values, less their density given the labels."""
    own, rng = sampler(frame), np.random.default_rng(0)
    program, start = own.program, exact_draws(own.program, 1, rng)
    trace = own.run(Labels(*(part[0] for part in start)), Moves(), 20_000, rng)
    at = next(
        at
        for at, (rows, views, clusters) in enumerate(zip(*trace.labels, strict=True))
        if len(set(views)) == 2
        and not clusters.any()
        and all(max(r) == 1 == len(set(r)) - 1 for r in rows)
    )
    (rows, held, clusters), table = (part[at] for part in trace.labels), program.table
    statistics = [group.statistics(table) for group in program.groups]
    views = [
        with_optimal_blocks(
            program.groups,
            statistics,
            View(np.eye(2)[labels].T, hard_parts(program, held == v, clusters)),
        )
        for v, labels in enumerate(rows)
    ]
    values = {name: torch.tensor(value) for name, value in site_values(program, views).items()}

    def conditional():
        betas = {"view": program.view_sticks.posterior(np.bincount(held))}
        betas["row"] = [program.row_sticks.posterior(np.bincount(labels)) for labels in rows]
        for number, group in enumerate(program.groups):
            sizes = Counter(held[group.features])
            betas[group.name] = [group.sticks.posterior(np.array([sizes[v]])) for v in range(2)]
            beliefs = np.tile(group.family.prior, (2, group.sticks.limit, 3, 1))
            for v, view in enumerate(views):
                for part, found in zip(view.parts, view.beliefs, strict=True):
                    if part.group == number:
                        beliefs[v, :1, :2] = found
            sample_blocks(group.family, group.name, torch.tensor(beliefs))
        for name, shapes in betas.items():
            if np.size(shapes):
                beta = pyro.distributions.Beta(*torch.tensor(np.array(shapes)).unbind(-1))
                pyro.sample(f"{name}_sticks", beta.to_event())

    joint, rest = (
        pyro.poutine.trace(pyro.condition(f, values)).get_trace().log_prob_sum()
        for f in (program, conditional)
    )
    assert trace.log_density[at] == pytest.approx(float(joint - rest))
