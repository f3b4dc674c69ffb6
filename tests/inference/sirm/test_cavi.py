"""The SIRM's coordinate ascent: its bound never falls, and is SVI's."""

from dataclasses import replace
from functools import partial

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
from inference.sirm.compiled.graph import Memberships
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
    SIRM(truncation=4, degree_corrected=True, weighted=True),
    SIRM(relevance=False, truncation=6, alpha=3, weighted=True),
    SIRM(degree_corrected=True),
]


def dense(members, width):
    states = np.zeros((len(members.slots), width))
    np.add.at(states, (np.arange(len(states))[:, None], members.slots), members.shares)
    return states


def sparse(states):
    states = np.pad(states / states.sum(axis=1, keepdims=True), ((0, 0), (0, 3)))
    slots = np.argsort(-states, axis=1)
    shares = np.take_along_axis(states, slots, axis=1)
    return Memberships((slots * (shares > 0)).astype(np.int32), shares)


def random_point(kind, model, slots):
    rng, group = np.random.default_rng(0), np.arange(14) % 2
    matrix = rng.random((14, 14)) < np.where(group[:, None] == group, 0.7, 0.15)
    matrix = np.where(rng.random((14, 14)) < 0.1, np.nan, matrix) * rng.lognormal(size=(14, 14))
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
    return task.ascent, task.ascent.assess(sparse(states), task.start(0, rng).point.hyper)


@pytest.mark.parametrize("slots", [3, 5])
@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_is_svis_at_the_same_values(kind, model, slots):
    ascent, point = random_point(kind, model, slots)
    problem, states = ascent.field.problem, dense(point.members, (model.truncation or 30) + 1)
    baseline = svi.plan(model, problem.data, SVI(), setup(np.random.default_rng(0))).baseline
    with private_pyro(0):
        for prefix, own in zip(PREFIXES, by_domain(problem.data, states.T), strict=False):
            pyro.param(
                f"{prefix}states",
                torch.tensor(np.log(own.T[:, int(not model.relevance) :] + 1e-30)),
            )
        for name, prior in problem.learned.items():
            pyro.param(f"log_{name}", torch.tensor(np.log(point.hyper[name] - prior.floor)))
        assert -baseline.elbo().loss(baseline.program, baseline.guide) == pytest.approx(point.bound)


@pytest.mark.parametrize("few", [0, 100])
@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("kind", KINDS)
def test_no_step_lowers_the_bound_and_the_updates_end_at_a_peak(kind, model, few):
    (ascent, point), rng = random_point(kind, model, 5), np.random.default_rng(1)
    ascent = replace(ascent, few=few)
    moves, sweep = Moves(ascent, rng), partial(ascent.sweep, rng=rng)
    for step in [sweep, ascent.tuned] * 100:
        before, point = point, step(point)
        assert point.bound >= before.bound - 1e-9
    for _ in range(20):
        states = dense(point.members, 5) * np.exp(
            rng.normal(0, 0.01, (len(point.members.slots), 5))
        )
        hyper = point.hyper | {
            name: prior.floor + (point.hyper[name] - prior.floor) * np.exp(rng.normal(0, 0.001))
            for name, prior in ascent.field.problem.learned.items()
        }
        assert ascent.assess(sparse(states), hyper).bound < point.bound + 1e-3
    point = random_point(kind, model, 5)[1]
    for step in [moves.merge, moves.split, sweep] * 6:
        before, point = point, step(point)
        assert point.bound >= before.bound - 1e-9
        assert point.bound == pytest.approx(ascent.assess(point.members, point.hyper).bound)


@pytest.mark.parametrize("model", MODELS[:2], ids=repr)
@pytest.mark.parametrize("kind", KINDS)
def test_a_merges_gain_is_the_change_in_the_bound(kind, model):
    (ascent, point), domain = random_point(kind, model, 5), int(kind == "two domains")
    moves = Moves(ascent, None)
    point = moves.joined(point, domain, [], [])
    listed = list(zip(*moves.merge_gains(point, domain), strict=True))
    assert {kept > 0 for kept, _, _ in listed} == {False, True}
    for kept, gone, gain in listed:
        assert moves.joined(point, domain, [kept], [gone]).bound - point.bound == pytest.approx(
            gain
        )


@pytest.mark.parametrize("sizes", [(150, 45, 3), ((80, 100), (30, 40), (3, 4))])
def test_it_finds_planted_blocks_among_noise(sizes):
    relation, truth = datasets.simulate_relation(*sizes)
    result = fit(SIRM(), relation, "cavi", seed=0)
    assert result.converged
    assert (result.history["objective"].diff()[1:] > -1e-9).all()
    assert adjusted_rand_score(truth[0] if isinstance(truth, tuple) else truth, result.labels) > 0.9
