"""The Pyro program and the SVI guide, against enumeration."""

import copy
import itertools
from dataclasses import replace

import numpy as np
import pyro
import pytest
import torch
from pyro import poutine
from scipy import special, stats

from inference import SVI
from inference.core.isolation import private_pyro
from inference.sirm.svi import plan
from ppl_models import SIRM, InputError, datasets
from ppl_models.sirm import collapsed
from ppl_models.sirm.likelihood import as_probability
from ppl_models.sirm.model import hyperparameters, likelihood_of
from tests.helpers import setup
from tests.ppl_models.sirm.oracle import CASES, WEIGHTED


def integrated(case, slots, size, rng):
    """log p(links, slots) from the program, as p(links, slots, rest) / p(rest | links, slots).

    The rest is drawn at random, so the answer is right only if the program is conjugate as claimed.
    """
    model, parts = replace(case.model, truncation=size), case.split(np.array(slots))
    urns, sites, posterior = case.urns(slots)[1], {}, 0.0

    def draw(a, b):
        nonlocal posterior
        value = rng.uniform(0.1, 0.9, np.shape(a))
        posterior += stats.beta.logpdf(value, a, b).sum()
        return value

    def draw_rate(a, b):
        nonlocal posterior
        value = rng.uniform(0.1, 3, np.shape(a))
        posterior += stats.gamma.logpdf(value, a, scale=1 / b).sum()
        return value

    kind, block = ("rate", draw_rate) if model.degree_corrected else ("probability", draw)
    shapes = np.empty((size, size, 2))
    for k, m in np.ndindex(size, size):
        prior = model.diagonal_prior if k == m and not case.bipartite else model.block_prior
        shapes[k, m] = urns.get((k + 1, m + 1), prior)
    sites[f"block_{kind}"] = block(shapes[..., 0], shapes[..., 1])
    if model.relevance:
        sites[f"background_{kind}"] = block(*urns.get("background", model.background_prior))
    if model.weighted:
        (nu, kappa), moments = model.weight_prior, case.weight_urns(slots)[1]
        names = {"block": [(k + 1, m + 1) for k, m in np.ndindex(size, size)]}
        for part, own in (
            names | ({"background": ["background"]} if model.relevance else {})
        ).items():
            mean, k, a, b = np.array([moments.get(n, (0, kappa, nu / 2, nu / 2)) for n in own]).T
            precision, centre = draw_rate(a, b), rng.normal(size=len(own))
            posterior += stats.norm.logpdf(centre, mean, (k * precision) ** -0.5).sum()
            shape = (size, size) if part == "block" else ()
            sites[f"{part}_weight_precision"] = precision.reshape(shape)
            sites[f"{part}_weight_mean"] = centre.reshape(shape)
    for prefix, part in zip(("", "column_"), parts, strict=False):
        members = np.bincount(part, minlength=size + 1)[1:]
        later = members.sum() - members.cumsum()
        sticks = draw(1 + members[:-1], getattr(model, f"{prefix}alpha") + later[:-1])
        sites[f"{prefix}sticks"] = sticks
        sites[f"{prefix}cluster"] = np.eye(size)[np.maximum(part - 1, 0)]
        posterior += (part == 0).sum() * np.log(sticks[0])  # their unused clusters
        if model.relevance:
            e, f = getattr(model, f"{prefix}relevance_prior")
            sites[f"{prefix}relevant"] = part > 0
            sites[f"{prefix}relevance_probability"] = draw(e + sum(part > 0), f + sum(part == 0))
    values = {name: torch.tensor(np.asarray(value, float)) for name, value in sites.items()}
    trace = poutine.trace(pyro.condition(model, values)).get_trace(case.relation)
    assert set(trace.stochastic_nodes) <= {"node", "column_node"}
    return trace.log_prob_sum().item() - posterior


@pytest.mark.parametrize("name", CASES | WEIGHTED)
def test_the_collapsed_density_is_the_programs_up_to_truncation(name):
    case, rng = (CASES | WEIGHTED)[name], np.random.default_rng(0)
    case = copy.copy(case)
    case.model = replace(
        case.model, alpha=0.5
    )  # the last of 7 sticks then expects 3^-6 of the mass
    slots = np.array([1, 1, 0, 2, 2, 0] if case.bipartite else [1, 1, 2, 0, 2])
    slots = slots if case.model.relevance else np.maximum(slots, 1)
    parts = case.split(slots)
    exact = collapsed.log_joint(
        hyperparameters(case.model, case.data),
        likelihood_of(case.model, case.data),
        parts,
        hyperparameters(case.model, case.data),
    )
    assert exact == pytest.approx(case.log_density(slots))

    def error(size):
        numberings = (itertools.product if case.bipartite else itertools.permutations)(
            *([range(1, size + 1)] * 2 if case.bipartite else [range(1, size + 1), 2])
        )
        terms = [integrated(case, np.array([0, *n])[slots], size, rng) for n in numberings]
        return abs(special.logsumexp(terms) - exact)

    assert error(7) < 0.005 < error(2)


@pytest.mark.parametrize("name", CASES)
def test_the_elbo_equals_its_enumeration(name):
    """With q(rest) at its optimum, the ELBO is the entropy plus log Z of the expected counts."""
    case, rng, size = CASES[name], np.random.default_rng(0), 2
    model = replace(case.model, truncation=size)
    prefixes = ("", "column_")[: len(case.sizes)]
    logits = [rng.normal(size=(nodes, size + model.relevance)) for nodes in case.sizes]
    chances = np.pad(special.softmax(np.vstack(logits), axis=1), ((0, 0), (1 - model.relevance, 0)))
    outcomes, priors = {}, {}

    def count(name, prior, outcome, weight):
        priors[name] = np.array(prior)
        outcomes.setdefault(name, np.zeros(2))[:] += weight * outcome

    for slots in itertools.product(range(size + 1), repeat=len(chances)):
        if not (weight := chances[range(len(slots)), slots].prod()):
            continue
        for i, j, value in case.cells():
            count(*case.block(slots, i, j), case.outcome(i, j, value), weight)
        for prefix, part in zip(prefixes, case.split(slots), strict=True):
            for slot in part:
                if model.relevance:
                    prior = getattr(model, f"{prefix}relevance_prior")
                    count(f"{prefix}flag", prior, np.eye(2)[int(not slot)], weight)
                if slot:
                    prior = (1, getattr(model, f"{prefix}alpha"))
                    count(f"{prefix}stick", prior, np.eye(2)[slot - 1], weight)

    def log_z(key, a, b):
        if model.degree_corrected and not str(key).endswith(("flag", "stick")):
            return special.gammaln(a) - a * np.log(b)
        return special.betaln(a, b)

    exact = special.entr(chances).sum() + sum(
        log_z(key, *(priors[key] + n)) - log_z(key, *priors[key]) for key, n in outcomes.items()
    )
    if model.degree_corrected:
        exact += sum(value * np.log(case.exposure[i, j]) for i, j, value in case.cells())
    rival = plan(model, case.data, SVI(), setup(rng)).baseline
    with private_pyro(0):
        for prefix, values in zip(prefixes, logits, strict=True):
            pyro.param(f"{prefix}states", torch.tensor(values))
        assert -rival.elbo().loss(rival.program, rival.guide) == pytest.approx(exact)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_drawn_links_have_their_blocks_probabilities(name):
    case, rng = CASES[name], np.random.default_rng(0)
    slots = case.split(np.array([2, 1, 0, 1, 2, 2][: case.data.n_nodes]))
    probability = np.array([[0.1, 0.1, 0.1], [0.1, 0.25, 0.9], [0.1, 0.9, 0.5]])
    probability[2, 1] = 0.2 if case.directed else 0.9
    likelihood, corrected = likelihood_of(case.model, case.data), case.model.degree_corrected
    values = probability * (4 if corrected else 1)
    counts, linked, means = np.zeros((3, *case.matrix.shape))
    for _ in range(1500):
        np.add.at(counts, tuple(likelihood.simulate(slots, values, rng).T), 1 / 1500)
        np.add.at(linked, tuple(likelihood.replicate(slots, values, rng).T), 1 / 1500)
    for i, j, _ in case.cells():
        means[i, j] = values[slots[0][i], slots[-1][j]] * (case.exposure[i, j] if corrected else 1)
    chances = as_probability(means) if corrected else means
    assert (np.abs(counts - means) <= 4 * np.sqrt(means / 1500)).all()
    assert (np.abs(linked - chances) <= 4 * np.sqrt(chances * (1 - chances) / 1500)).all()


@pytest.mark.parametrize("name", [name for name in CASES if "corrected" in name])
def test_a_corrected_draw_scores_as_poisson_counts_and_its_probabilities_are_means(name):
    case = CASES[name]
    with private_pyro(1):
        sites = (
            poutine.trace(replace(case.model, truncation=3)).get_trace(case.relation, False).nodes
        )
    slots = [
        (sites[f"{prefix}cluster"]["value"].argmax(1) + 1).numpy()
        * (sites[f"{prefix}relevant"]["value"].numpy() > 0 if case.model.relevance else 1)
        for prefix in ("", "column_")[: len(case.sizes)]
    ]
    drawn, total, means = 2 * sites["links"]["value"], 0.0, {}
    observed = {(i, j) for i, j, _ in case.cells()}
    every = copy.copy(case)
    every.matrix = np.nan_to_num(case.matrix)
    for i, j, _ in every.cells():
        block = case.block(np.concatenate(slots), i, j)[0]
        site, at = (
            ("background", ()) if block == "background" else ("block", tuple(np.subtract(block, 1)))
        )
        mean = sites[f"{site}_rate"]["value"][at].item() * case.exposure[i, j]
        means.setdefault((site, at), []).append(mean)
        total += stats.poisson.logpmf(drawn[i, j].item(), mean) * ((i, j) in observed)
    assert drawn.any()
    assert sites["links"]["fn"].log_prob(drawn).item() == pytest.approx(total)
    for (site, at), own in means.items():
        found = sites[f"{site}_probability"]["value"][at].item()
        assert found == pytest.approx(min(np.mean(own), 1))


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("parallel", [False, True])
@pytest.mark.parametrize("load", [datasets.karate_club, datasets.southern_women])
def test_predictive_draws_relations_of_the_same_shape(load, parallel, corrected):
    relation, model = load(), SIRM(degree_corrected=corrected)
    with private_pyro(0):
        links = pyro.infer.Predictive(model, num_samples=3, parallel=parallel)(relation, False)[
            "links"
        ]
    links = links.reshape(3, *relation.to_sparse().shape)
    assert set(links.unique().tolist()) == {0, 1} or (corrected and links.max() > 1)
    if not relation.directed:
        assert torch.equal(links, links.mT)
        assert not links.diagonal(0, 1, 2).any()


def test_a_large_relation_stays_sparse_and_a_given_value_scores_like_the_data():
    relation, _ = datasets.simulate_relation(1500, 30, background=0.001)
    with private_pyro(0):
        site = poutine.trace(SIRM(truncation=4)).get_trace(relation).nodes["links"]
    assert site["value"].is_sparse
    assert site["fn"].log_prob(site["value"].clone()) == site["fn"].log_prob(site["value"])


def test_the_graph_of_the_program_can_be_traced():
    with private_pyro(0):
        found = pyro.infer.inspect.get_model_relations(SIRM(), (datasets.karate_club(),))
    parents = {"cluster", "relevant", "block_probability", "background_probability"}
    assert set(found["sample_sample"]["links"]) == parents


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"relevance": 3}, "learns its number of clusters"),
        ({"alpha": 0}, "alpha must be a positive"),
        ({"block_prior": 1.0}, "two shapes"),
        ({"block_prior": 1.0, "degree_corrected": True}, "Gamma's shape and rate"),
        ({"degree_corrected": "yes"}, "degree_corrected must be True or False"),
        ({"block_prior": (1, np.nan)}, "Each shape of block_prior"),
        ({"relevance": False, "background_prior": (1, 1)}, "no use with relevance=False"),
        ({"column_alpha": 2}, "no use in a relation with one domain"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        SIRM(**options)(datasets.karate_club())
