"""CAVI's bound: it never falls, it is Pyro's ELBO, and it is below the evidence."""

import itertools

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import betaln, gammaln, logsumexp

from inference import CAVI, fit
from inference.coclustering.cavi.moves import Moves
from inference.coclustering.cavi.task import CYCLE, plan
from inference.coclustering.result.posterior import evidence_bound, with_optimal_blocks
from inference.coclustering.views import Part, View, membership
from inference.core.isolation import private_pyro
from ppl_models import MultipleCoClustering, Table, datasets
from ppl_models.coclustering.sites import sample_blocks
from ppl_models.coclustering.sticks import Sticks
from ppl_models.datasets.views import FAMILIES
from ppl_models.model import encode
from tests.helpers import setup

pytestmark = pytest.mark.filterwarnings(
    "ignore::ppl_models.DataWarning", "ignore::inference.ConvergenceWarning"
)


def random_views(program, rng):
    """Soft assignments that use every view and cluster."""
    count, rows = program.view_sticks.limit, len(program.table)
    columns = [
        rng.dirichlet(np.ones(count * g.sticks.limit), len(g)).T.reshape(count, -1, len(g))
        for g in program.groups
    ]
    return [
        View(
            rng.dirichlet(np.ones(program.row_sticks.limit), rows).T,
            tuple(Part(g, np.arange(c.shape[2]), c[at]) for g, c in enumerate(columns)),
        )
        for at in range(count)
    ]


@st.composite
def tasks(draw):
    limits, concentrations = st.integers(1, 4), st.sampled_from([0.3, 1.0, 4.0])
    model = MultipleCoClustering(
        max_views=draw(limits),
        max_row_clusters=draw(limits),
        max_column_clusters=draw(limits),
        view_concentration=draw(concentrations),
        row_concentration=draw(concentrations),
        column_concentration=draw(concentrations),
        standardize=draw(st.booleans()),
    )
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    table, _ = datasets.simulate_views(
        draw(st.integers(8, 30)),
        draw(st.integers(3, 14)),
        families=draw(st.lists(st.sampled_from(FAMILIES), min_size=1, unique=True)),
        missing=0,
        seed=int(rng.integers(1000)),
    )
    cells = encode(model, table)
    hidden = rng.random(cells.observed.shape) < draw(st.sampled_from([0, 0.3, 0.9]))
    return plan(model, cells.without(hidden), CAVI(), setup(rng)), rng


@settings(max_examples=80)
@given(tasks())
def test_no_single_update_lowers_the_bound(case):
    task, rng = case
    ascent, views = task.ascent, random_views(task.ascent.program, rng)
    bounds = [ascent.assess(views).bound]
    for _ in range(6):
        views = list(ascent.update_columns(views))
        bounds.append(ascent.assess(views).bound)
        for at, mixture in enumerate(ascent.row_mixtures(views)):
            views[at] = View(mixture.update(views[at].rows, 1).weights, views[at].parts)
            bounds.append(ascent.assess(views).bound)
    assert np.diff(bounds).min() > -1e-8


@settings(max_examples=80)
@given(tasks())
def test_moves_keep_a_distribution_within_the_limits_and_report_its_bound(case):
    task, rng = case
    ascent, program = task.ascent, task.ascent.program
    point = task.start(int(rng.integers(8)), rng).point
    for move in CYCLE:
        before, point = point, move(Moves(ascent, task.seeds, rng), point)
        assert point.bound >= before.bound
        np.testing.assert_allclose(membership(program.groups, point.views).sum(axis=0), 1)
        assert len(point.views) <= program.view_sticks.limit
        for view in point.views:
            np.testing.assert_allclose(view.rows.sum(axis=0), 1)
            assert len(view.rows) <= program.row_sticks.limit
            assert all(len(p.weights) <= program.groups[p.group].sticks.limit for p in view.parts)
        blocks = [with_optimal_blocks(program.groups, ascent.statistics, v) for v in point.views]
        assert evidence_bound(program, ascent.statistics, blocks) == pytest.approx(point.bound)


@pytest.mark.parametrize("concentration", [0.3, 1, 5])
def test_sticks_take_the_best_order(concentration):
    sizes, sticks = np.array([2.5, 9, 0.4]), Sticks(concentration, 4)
    best = max(log_sticks(order, concentration) for order in itertools.permutations([*sizes, 0.0]))
    assert sticks.log_evidence(sizes) == pytest.approx(best)


def test_the_bound_is_pyros_elbo():
    model = MultipleCoClustering(
        max_views=2, max_row_clusters=3, max_column_clusters=2, row_concentration=0.6
    )
    table, _ = datasets.simulate_views(8, 12, row_clusters=(2,), missing=0.2, seed=1)
    rng = np.random.default_rng(0)
    ascent = plan(model, encode(model, table), CAVI(), setup(rng)).ascent
    program, groups = ascent.program, ascent.program.groups

    def by_size(weights):
        return weights[np.argsort(-weights.sum(axis=1))]

    views = [
        View(by_size(v.rows), tuple(Part(p.group, p.features, by_size(p.weights)) for p in v.parts))
        for v in sorted(random_views(program, rng), key=lambda view: -view.size)
    ]
    blocks = [with_optimal_blocks(groups, ascent.statistics, view).beliefs for view in views]

    def breaks(name, sticks, sizes):
        betas = torch.tensor(np.apply_along_axis(sticks.posterior, -1, np.array(sizes)))
        if sticks.limit > 1:
            pyro.sample(name, dist.Beta(betas[..., 0], betas[..., 1]).to_event())

    def guide(data):
        breaks("view_sticks", program.view_sticks, [view.size for view in views])
        breaks("row_sticks", program.row_sticks, [view.rows.sum(axis=1) for view in views])
        for at, group in enumerate(groups):
            weights = np.array([view.parts[at].weights for view in views])
            breaks(f"{group.name}_sticks", group.sticks, weights.sum(axis=2))
            sample_blocks(group.family, group.name, torch.tensor(np.array([b[at] for b in blocks])))
            with pyro.plate(f"{group.name}_column", len(group), dim=-1):
                choice = dist.OneHotCategorical(torch.tensor(weights.reshape(-1, len(group)).T))
                pyro.sample(f"{group.name}_cluster", choice)
        with pyro.plate("row", len(data), dim=-2):
            rows = torch.tensor(np.array([view.rows for view in views])).permute(2, 0, 1)
            pyro.sample("row_cluster", dist.OneHotCategorical(rows[:, None]).to_event(1))

    elbo = pyro.infer.Trace_ELBO(num_particles=1000, vectorize_particles=True, max_plate_nesting=2)
    with private_pyro(0):
        estimates = [-elbo.loss(model, guide, table) for _ in range(20)]
    error = stats.sem(estimates)
    assert error < 0.1
    assert ascent.assess(views).bound == pytest.approx(np.mean(estimates), abs=4 * error)


def log_sticks(sizes, concentration=1.0):
    return sum(
        betaln(1 + size, concentration + sum(sizes[at + 1 :])) - betaln(1, concentration)
        for at, size in enumerate(sizes[:-1])
    )


def enumerated_evidence(numbers, flags, limit):
    """Sum over every assignment of two continuous columns, one binary column, and the rows."""
    standard = (numbers - np.nanmean(numbers, axis=0)) / np.nanstd(numbers, axis=0)

    def gaussian(cells):  # a multivariate t, from the default prior (0, 0.1, 1, 0.5)
        cells = cells[~np.isnan(cells)]
        shape = 0.5 * (np.eye(len(cells)) + 1 / 0.1)
        return stats.multivariate_t.logpdf(cells, None, shape, 1) if len(cells) else 0

    def view(clusters, with_flags):
        terms = []
        for rows in map(np.array, itertools.product(range(limit), repeat=len(flags))):
            term = log_sticks(np.bincount(rows, minlength=limit))
            for k in range(limit):
                term += sum(gaussian(standard[rows == k][:, own].ravel()) for own in clusters)
                counts = np.bincount(flags[rows == k], minlength=2)
                term += with_flags * (gammaln(1 + counts).sum() - gammaln(2 + counts.sum()))
            terms.append(term)
        return logsumexp(terms) + log_sticks([own.sum() for own in clusters])

    terms = []
    for choice in map(np.array, itertools.product(range(limit), repeat=5)):
        views, clusters = choice[:3], choice[3:]
        term = log_sticks(np.bincount(views, minlength=limit))
        for v in range(limit):
            term += view([(views[:2] == v) & (clusters == g) for g in range(limit)], views[2] == v)
        terms.append(term)
    jacobian = (~np.isnan(numbers)).sum(axis=0) @ np.log(np.nanstd(numbers, axis=0))
    return logsumexp(terms) - jacobian


@pytest.mark.parametrize(("limit", "slack"), [(1, 1e-9), (2, 4)])
def test_the_bound_is_below_the_enumerated_evidence(limit, slack):
    """With one view and one cluster of each kind, the bound is the evidence."""
    numbers = np.array([[0.1, 30], [0.3, np.nan], [5.2, 81], [4.9, 77]])
    flags = np.array([0, 0, 1, 1])
    frame = pd.DataFrame(numbers, columns=["a", "b"]).assign(c=flags)
    model = MultipleCoClustering(max_views=limit, max_row_clusters=limit, max_column_clusters=limit)
    table = Table(frame, types={"a": "continuous", "b": "continuous"})
    bound = fit(model, table, seed=0, progress=False).history["objective"].iloc[-1]
    assert -1e-9 < enumerated_evidence(numbers, flags, limit) - bound < slack
