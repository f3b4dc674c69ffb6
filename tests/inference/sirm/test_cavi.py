"""The SIRM's coordinate ascent: its bound never falls, and is SVI's."""

import numpy as np
import pyro
import pytest
import torch
from sklearn.metrics import adjusted_rand_score

from inference import CAVI, SVI, fit
from inference.core.isolation import private_pyro
from inference.sirm import svi
from inference.sirm.cavi.moves import Moves
from inference.sirm.cavi.task import plan
from inference.sirm.result.draws import by_domain
from ppl_models import SIRM, Relation, datasets
from ppl_models.data.relation import as_pairs
from ppl_models.sirm.collapsed import PREFIXES
from tests.helpers import setup

KINDS = {
    "undirected": {"directed": False},
    "undirected with loops": {"directed": False, "self_loops": True},
    "directed with loops": {"directed": True, "self_loops": True},
    "two domains": {"bipartite": True},
}
MODELS = [
    SIRM(truncation=4),
    SIRM(truncation=4, degree_corrected=True),
    SIRM(relevance=False, truncation=6, alpha=3),
]


def random_point(kind, model, slots):
    rng, group = np.random.default_rng(0), np.arange(14) % 2
    matrix = rng.random((14, 14)) < np.where(group[:, None] == group, 0.7, 0.15)
    matrix = np.where(rng.random((14, 14)) < 0.1, np.nan, matrix)
    if "undirected" in kind:
        matrix = np.triu(matrix) + np.triu(matrix, 1).T
    if kind == "undirected":
        np.fill_diagonal(matrix, 0)
    data = as_pairs(
        Relation.from_matrix(matrix[:, : 14 - 3 * (kind == "two domains")], **KINDS[kind])
    )
    task = plan(model, data, CAVI(), setup(rng))
    states = rng.dirichlet(np.full(slots, 0.5), data.n_nodes)
    states[:, 0] *= model.relevance
    hyper = task.start(0, rng).point.hyper
    return task.ascent, task.ascent.assess(states / states.sum(axis=1, keepdims=True), hyper)


@pytest.mark.parametrize("slots", [3, 5])
@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_is_svis_at_the_same_values(kind, model, slots):
    ascent, point = random_point(kind, model, slots)
    field, states = ascent.field, np.pad(point.states, ((0, 0), (0, model.truncation + 1 - slots)))
    baseline = svi.plan(model, field.data, SVI(), setup(np.random.default_rng(0))).baseline
    with private_pyro(0):
        for prefix, own in zip(PREFIXES, by_domain(field.data, states.T), strict=False):
            pyro.param(
                f"{prefix}states",
                torch.tensor(np.log(own.T[:, int(not model.relevance) :] + 1e-30)),
            )
        for name, prior in field.learned.items():
            pyro.param(f"log_{name}", torch.tensor(np.log(point.hyper[name] - prior.floor)))
        assert -baseline.elbo().loss(baseline.program, baseline.guide) == pytest.approx(point.bound)


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("kind", KINDS)
def test_no_step_lowers_the_bound_and_the_updates_end_at_a_peak(kind, model):
    ascent, point = random_point(kind, model, 5)
    moves, rng = Moves(ascent, np.random.default_rng(0)), np.random.default_rng(1)
    for step in [ascent.sweep, ascent.tuned] * 150:
        before, point = point, step(point)
        assert point.bound >= before.bound - 1e-9
    for _ in range(20):
        states = point.states * np.exp(rng.normal(0, 0.01, point.states.shape))
        hyper = point.hyper | {
            name: prior.floor + (point.hyper[name] - prior.floor) * np.exp(rng.normal(0, 0.001))
            for name, prior in ascent.field.learned.items()
        }
        assert (
            ascent.assess(states / states.sum(axis=1, keepdims=True), hyper).bound
            < point.bound + 1e-5
        )
    point = random_point(kind, model, 5)[1]
    for step in [moves.merge, moves.split, ascent.sweep] * 6:
        before, point = point, step(point)
        assert point.bound >= before.bound - 1e-9
        assert point.bound == pytest.approx(ascent.assess(point.states, point.hyper).bound)


@pytest.mark.parametrize("model", MODELS[:2], ids=repr)
@pytest.mark.parametrize("kind", KINDS)
def test_a_merge_is_judged_by_the_statistics_that_it_leaves(kind, model):
    ascent, point = random_point(kind, model, 5)
    domain, states = int(kind == "two domains"), point.states.copy()
    own = by_domain(ascent.field.data, states.T)[domain]
    own[1], own[3] = own[1] + own[3], 0
    joined = Moves(ascent, None)._joined(point.statistics, point.sizes, domain, 1, 3)
    assert joined[0] == pytest.approx(ascent.field.statistics(states))


@pytest.mark.parametrize("sizes", [(150, 45, 3), ((80, 100), (30, 40), (3, 4))])
def test_it_finds_planted_blocks_among_noise(sizes):
    relation, truth = datasets.simulate_relation(*sizes)
    result = fit(SIRM(), relation, "cavi", seed=0)
    assert result.converged
    assert (result.history["objective"].diff()[1:] > -1e-9).all()
    assert adjusted_rand_score(truth[0] if isinstance(truth, tuple) else truth, result.labels) > 0.9
