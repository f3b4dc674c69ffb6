"""Whole fits with the links' weights."""

import numpy as np
import pyro
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score

from inference import CAVI, SVI, CollapsedGibbs, compare, fit, load
from inference.core.isolation import private_pyro
from inference.core.result import solution_of
from ppl_models import SIRM, InputError, Relation, datasets
from tests.ppl_models.sirm.oracle import WEIGHTED

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")

TRUTH = np.arange(80) % 2
ENGINES = {
    "gibbs": CollapsedGibbs(draws=50, chains=2),
    "cavi": CAVI(starts=2),
    "svi": SVI(steps=50, starts=2),
}


def by_weight(kind="undirected", noise=0.4):
    """Link at random, with typical weights of 20 within two groups and 5 between them."""
    rng = np.random.default_rng(0)
    matrix = np.where(TRUTH[:, None] == TRUTH, 20, 5) * rng.lognormal(0, noise, (80, 80))
    matrix *= (rng.random((80, 80)) < 0.4) & ~np.eye(80, dtype=bool)
    matrix = np.triu(matrix) + np.triu(matrix).T if kind == "undirected" else matrix
    return Relation.from_matrix(matrix, bipartite=kind == "two domains")


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("kind", "corrected", "relevance"),
    [("undirected", True, True), ("directed", False, False), ("two domains", False, True)],
)
def test_groups_that_differ_only_in_weight_are_found(kind, corrected, relevance, engine, tmp_path):
    relation, model = by_weight(kind), SIRM(relevance, degree_corrected=corrected, weighted=True)
    result = fit(model, relation, ENGINES[engine], seed=0)
    found = result.coarsen() if engine == "svi" else result.labels  # SVI has no merges
    assert adjusted_rand_score(TRUTH, found) == 1
    typical = np.sort(result.blocks.query("links > 50")["weight"])
    assert typical == pytest.approx(
        np.where(typical > 10, 20, 5), rel=0.2 if engine == "svi" else 0.1
    )
    assert typical[0] < 10 < typical[-1]
    trace = pyro.poutine.trace(pyro.condition(result.model, result.parameters)).get_trace(relation)
    assert set(trace.stochastic_nodes) <= {"node", "column_node"}
    result.save(tmp_path / "fit")
    assert load(tmp_path / "fit").blocks.equals(result.blocks)


def test_an_unweighted_fit_is_blind_to_them_and_says_what_is_not():
    result = fit(SIRM(), by_weight(), ENGINES["gibbs"], seed=0)
    assert result.n_clusters < 2
    assert "weighted=True" in result.summary()
    assert "weight" not in result.blocks
    assert not result.check(20)["subject"].str.contains("weight").any()
    assert "weighted" not in fit(SIRM(), datasets.karate_club(), "cavi", seed=0).summary()


def test_checks_pass_for_log_normal_weights_and_fail_for_others():
    relation, model = by_weight(), SIRM(weighted=True)
    checks = fit(model, relation, "cavi", seed=0).check(40)
    assert checks["passed"].all()
    assert (checks["statistic"] == "mean log weight").sum() == 3
    skewed = np.exp(np.random.default_rng(0).exponential(size=len(relation.edges)))
    other = fit(model, Relation.from_edges(relation.edges.assign(weight=skewed)), "cavi", seed=0)
    assert "log weight" in set(other.check(40).query("not passed")["subject"])


def test_the_unit_of_the_weights_changes_no_check_however_large_it_is():
    relation, found = by_weight(), []
    for unit in (1, 1e306):
        scaled = Relation.from_edges(relation.edges.assign(weight=relation.weights * unit))
        found.append(fit(SIRM(weighted=True), scaled, ENGINES["cavi"], seed=0).check(20))
    assert found[1]["z"].to_numpy() == pytest.approx(found[0]["z"], abs=0.01)


def test_the_plot_shows_groups_that_differ_only_in_weight():
    result = fit(SIRM(weighted=True), by_weight(), ENGINES["cavi"], seed=0)
    axes = next(own for own in result.plot().axes if "weight" in own.get_title("left"))
    assert axes.images[0].get_array().data == pytest.approx(5 + 15 * np.eye(2), rel=0.1)


def test_a_hidden_weights_density_matches_the_exact_posterior():
    case = WEIGHTED["undirected, unobserved, loops, weighted"]
    (i, j), weight, exact = case.data.missing[0], 3.0, 0.0
    logs = np.log(case.data.weights)
    for state, share in zip(*case.posterior(), strict=True):
        (name, prior), (nu, kappa) = case.block(state, i, j), case.model.weight_prior
        linked, unlinked = case.urns(state)[1].get(name, prior)
        mean, k, a, b = case.weight_urns(state)[1].get(name, (0, kappa, nu / 2, nu / 2))
        centre, spread = (
            logs.mean() + logs.std() * mean,
            logs.std() * np.sqrt(b * (k + 1) / (a * k)),
        )
        density = stats.t.pdf(np.log(weight), 2 * a, centre, spread) / weight
        exact += share * linked / (linked + unlinked) * density
    result = fit(case.model, case.relation, CollapsedGibbs(draws=1000), seed=0)
    hidden = (np.array([own]) for own in (i, j, True, weight))
    assert np.exp(solution_of(result).held_out(tuple(hidden))) == pytest.approx(exact, rel=0.05)


def test_a_comparison_scores_the_weights_only_if_every_model_has_them():
    both = compare(SIRM(weighted=True), by_weight(), "cavi", seed=0)
    mixed = compare([SIRM(weighted=True), SIRM()], by_weight(), "cavi", seed=0)
    assert "with their weights" in both.held_out
    assert "without their weights" in mixed.held_out
    assert both.table["elpd"].max() < -1.2 < -0.8 < mixed.table["elpd"].min()


def test_the_program_draws_weights_like_the_datas():
    relation = by_weight()
    result = fit(SIRM(weighted=True, degree_corrected=True), relation, "cavi", seed=0)
    program = pyro.condition(result.model, result.parameters)
    with private_pyro(0):
        drawn = pyro.infer.Predictive(program, {}, num_samples=3)(relation, observed=False)
    weights, links = (drawn[name].reshape(3, 80, 80).numpy() for name in ("weights", "links"))
    assert np.array_equal(weights > 0, links > 0)
    assert np.array_equal(weights, weights.mT)
    inside = np.log(weights[(weights > 0) & (TRUTH[:, None] == TRUTH)])
    assert (inside.mean(), inside.std()) == pytest.approx((np.log(20), 0.4), abs=0.08)


def test_the_export_has_the_weights():
    result = fit(SIRM(weighted=True, truncation=4), by_weight(), ENGINES["gibbs"], seed=0)
    export = result.to_arviz(predictive=True, prior=True)
    observed, new = (
        np.log(export[g]["weights"]) for g in ("observed_data", "posterior_predictive")
    )
    assert np.corrcoef(observed, new.mean(("chain", "draw")))[0, 1] > 0.8
    assert export["prior_predictive"]["weights"].shape[-1] == observed.size
    linked = export["observed_data"]["links"].to_numpy() > 0
    assert export["log_likelihood"]["links"][..., linked].mean() < -3


def test_mistakes_are_refused():
    equal = Relation.from_edges([("a", "b", 2), ("b", "c", 2)])
    for call, message in (
        (lambda: fit(SIRM(weighted=True), datasets.karate_club()), "weights differ"),
        (lambda: fit(SIRM(weighted=True), equal, "cavi"), "weights differ"),
        (lambda: SIRM(weighted="weight"), "True or False"),
        (lambda: SIRM(weight_prior=(1, 1)), "without weighted=True"),
        (lambda: SIRM(weighted=True, weight_prior=3), "two numbers of links"),
    ):
        with pytest.raises(InputError, match=message):
            call()
