"""Whole fits, and what a user does with them."""

import pickle
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pyro
import pytest
from sklearn.metrics import adjusted_rand_score

from inference import SVI, CollapsedGibbs, ConvergenceWarning, fit, fitting, load
from inference.core.result import solution_of
from inference.diagnostics import chains
from inference.diagnostics.point_estimate import Loss, point_estimate
from inference.engines import schedule
from inference.plots.style import to_png
from inference.sirm.result.draws import Draws, partition_figures
from inference.sirm.result.fit import SIRMFit
from inference.sirm.result.solution import SIRMSolution
from ppl_models import SIRM, InputError, Relation, datasets
from ppl_models.data.pairs import hide_pairs
from ppl_models.data.relation import as_pairs
from tests.ppl_models.sirm.oracle import CASES, partitions

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")

SHORT = CollapsedGibbs(draws=40, chains=2)
ENGINES = {"gibbs": CollapsedGibbs(draws=100, chains=2), "svi": SVI(steps=50, starts=1)}


def planted(domains):
    if domains == 1:
        return datasets.simulate_relation(120, 45, 3, directed=True)
    return datasets.simulate_relation((90, 110), (40, 45), (2, 3), within=0.9)


@pytest.fixture(scope="module", params=[(d, e) for d in (1, 2) for e in ENGINES], ids=str)
def fitted(request):
    domains, engine = request.param
    relation, truth = planted(domains)
    return fitting.run(SIRM(), relation, ENGINES[engine], 0), relation, truth


def test_both_engines_recover_the_clusters_the_noise_and_the_blocks(fitted):
    result, relation, truth = fitted
    found = [(result.labels, result.relevance), (result.column_labels, result.column_relevance)]
    for (labels, relevance), true in zip(
        found, truth if relation.bipartite else [truth], strict=False
    ):
        assert adjusted_rand_score(true, labels) > 0.95
        assert np.abs(relevance - (true >= 0)).mean() < 0.02
        assert labels[labels >= 0].value_counts().sort_index().is_monotonic_decreasing
    blocks = result.blocks
    assert blocks["links"].sum() == len(relation.edges)
    assert blocks["pairs"].sum() == as_pairs(relation).n_observed
    large = blocks[blocks["pairs"] > 100]
    density = large["links"] / large["pairs"]
    assert density.between(large["low"], large["high"]).all()
    width = 2 * 1.96 * np.sqrt(density * (1 - density) / large["pairs"])
    assert ((large["high"] - large["low"]) / width).between(0.7, 1.4).all()


def test_the_parameters_fill_every_site_of_the_program(fitted):
    result, relation, _ = fitted
    trace = pyro.poutine.trace(pyro.condition(result.model, result.parameters)).get_trace(relation)
    assert set(trace.stochastic_nodes) <= {"node", "column_node"}
    trace.compute_log_prob()
    per_pair = trace.nodes["links"]["log_prob_sum"].item() / as_pairs(relation).n_observed
    blocks = result.blocks
    zeros, chance = blocks["pairs"] - blocks["links"], blocks["probability"]
    expected = (blocks["links"] * np.log(chance) + zeros * np.log1p(-chance)).sum()
    assert per_pair == pytest.approx(expected / blocks["pairs"].sum(), rel=0.01)


def test_a_saved_or_pickled_fit_answers_as_before(fitted, tmp_path):
    result, relation, _ = fitted
    result.save(tmp_path / "fit")
    for copy in (load(tmp_path / "fit"), pickle.loads(pickle.dumps(result))):
        assert copy.model == result.model
        assert copy.labels.equals(result.labels)
        assert copy.predict_links(relation.edges).equals(result.predict_links(relation.edges))
        assert copy.summary() == result.summary()
        assert copy.draws.identical(result.draws)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")
def test_arviz_reads_the_export(fitted, tmp_path):
    result, _, _ = fitted
    export = result.to_arviz(predictive=True)
    names = ["relevance_probability", "background_probability"]
    assert len(az.summary(export, var_names=[*names, "block_probability"])) > 6
    name = list(export["observed_data"])[-1]  # a uniform sample, if the links are not of all pairs
    assert export["posterior_predictive"][name].values.mean() == pytest.approx(
        export["observed_data"][name].values.mean(), rel=0.08
    )
    if solution_of(result).origin.method != "SVI":
        assert az.rhat(export, var_names=names)["background_probability"] < 1.1
        assert az.ess(export, var_names=names)["background_probability"] > 50
        az.plot_trace(export, var_names=names)
    export.to_netcdf(str(tmp_path / "fit.nc"))
    back = az.from_netcdf(str(tmp_path / "fit.nc"))
    assert (back["posterior"]["cluster"] == result.draws["cluster"]).all()
    assert np.array_equal(back["log_likelihood"]["links"], export["log_likelihood"]["links"])


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize("engine", [SHORT, SVI(steps=25, starts=1)], ids=["gibbs", "svi"])
def test_loo_is_a_little_below_the_fit_in_sample(engine):
    export = fit(SIRM(), datasets.southern_women(), engine, seed=0).to_arviz()
    loo = az.loo(export)
    assert export["log_likelihood"].attrs["pairs"] == "all the 252 observed pairs"
    assert 2 < (loo.p_loo if hasattr(loo, "p_loo") else loo.p) < 60


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
def test_every_fit_of_a_sparse_network_exports_the_same_pairs_with_its_links():
    relation = datasets.simulate_relation(300, 30, background=0.01)[0]
    first = fit(SIRM(), relation, CollapsedGibbs(draws=30, warmup=10, chains=2), seed=0).to_arviz()
    second = fit(SIRM(degree_corrected=True), relation, "cavi", seed=1).to_arviz(seed=5)
    links = first["observed_data"]["links"]
    assert links.equals(second["observed_data"]["links"])
    assert links.sum() == len(relation.edges) < links.size == 5000
    assert float(links["weight"].sum()) == pytest.approx(300 * 299 / 2)
    assert "weight" in first["log_likelihood"].attrs["pairs"]
    assert len(az.compare({"first": first, "second": second})) == 2


def test_point_estimates_are_in_the_posterior_and_marked_as_constant(fitted):
    result = fitted[0]
    export, sampled = result.to_arviz(), solution_of(result).origin.method != "SVI"
    assert ("constant_data" in export) != sampled
    for name in ("alpha", "block_prior", "background_prior", "relevance_prior"):
        draws = export["posterior"][name]
        assert np.allclose(draws.mean(("chain", "draw")), result.parameters[name])
        assert sampled or (draws == export["constant_data"][name]).all()


def test_draws_are_aligned_with_the_labels(fitted):
    result, _, _ = fitted
    cluster = result.draws["cluster"]
    assert cluster.dims == ("chain", "draw", "node")
    assert (cluster == result.labels.to_numpy()).mean() > 0.9
    assert np.allclose((cluster >= 0).mean(("chain", "draw")), result.relevance)


def test_predictions_and_relevance_match_the_exact_posterior():
    case = CASES["unobserved, loops"]
    states, exact = case.posterior()
    result = fit(case.model, case.relation, CollapsedGibbs(draws=1000), seed=0)
    assert result.relevance.to_numpy() == pytest.approx(exact @ (states > 0), abs=0.04)
    pairs = case.relation.missing.set_axis(list("uvwxyz"))
    chances = np.zeros(len(pairs))
    for state, weight in zip(states, exact, strict=True):
        urns = case.urns(state)[1]
        for at, pair in enumerate(pairs.to_numpy()):
            a, b = urns.get(*case.block(state, *pair))
            chances[at] += weight * a / (a + b)
    predicted = result.predict_links(pairs)
    assert predicted.index.equals(pairs.index)
    assert predicted.to_numpy() == pytest.approx(chances, abs=0.03)
    hidden = (*pairs.to_numpy().T, np.arange(6) % 2 == 0)
    assert np.exp(solution_of(result).held_out(hidden)) == pytest.approx(
        np.where(hidden[2], predicted, 1 - predicted)
    )


def test_the_default_runs_until_the_chains_agree():
    result = fit(SIRM(), datasets.karate_club(), seed=0)
    assert result.converged
    assert 50 < result.history["step"].max() < 10_000
    assert az.rhat(result.draws[["log_density", "n_clusters"]]).to_array().max() <= 1.05


def test_given_draws_are_kept_exactly_and_the_default_is_thinned_to_its_budget(monkeypatch):
    karate = datasets.karate_club()
    given = fit(SIRM(), karate, CollapsedGibbs(draws=37, warmup=0, chains=3), seed=0)
    assert given.draws["cluster"].shape == (3, 37, 34)
    assert given.history.query("step == 0")["objective"].nunique() == 3
    monkeypatch.setattr(schedule, "THINNED_BYTES", 4 * 20 * 34 * 2)
    with pytest.warns(ConvergenceWarning, match="Raise max_sweeps"):
        capped = fit(SIRM(), karate, CollapsedGibbs(max_sweeps=300), seed=0)
    assert capped.history["step"].max() == 300
    assert 10 <= capped.draws.sizes["draw"] <= 20


@pytest.mark.parametrize("engine", [SHORT, SVI(steps=25, starts=2)], ids=["gibbs", "svi"])
def test_there_is_a_result_after_every_round(engine):
    visible, hidden = hide_pairs(as_pairs(datasets.karate_club()), 0.1, np.random.default_rng(0))
    scores = []
    fitting.run(
        SIRM(),
        visible,
        engine,
        0,
        watcher=lambda _, now: scores.append(solution_of(now()).held_out(hidden)),
    )
    assert len(scores) > 1
    assert np.isfinite(scores).all()


def test_rhat_and_ess_agree_with_arviz():
    rng = np.random.default_rng(0)
    walk = np.zeros((4, 600))
    for at in range(1, 600):
        walk[:, at] = 0.8 * walk[:, at - 1] + rng.normal(size=4)
    for values in (walk, walk.round(), walk * [[1], [1], [1], [3]]):
        assert chains.rhat(values) == pytest.approx(az.rhat(values))
        assert chains.ess(values) == pytest.approx(az.ess(values), rel=0.05)


def test_chains_in_different_partitions_of_equal_sizes_disagree():
    slots = np.repeat([[1, 1, 2, 2], [2, 2, 1, 1], [1, 2, 1, 2]], 300, axis=0)
    figures = {k: v.reshape(3, 300) for k, v in partition_figures(slots, True).items()}
    assert chains.judge({name: values[:2] for name, values in figures.items()}, "")[0]
    converged, findings = chains.judge(figures, "")
    assert not converged
    assert "The chains disagree" in str(findings[0])


def test_the_point_estimate_has_the_least_loss_though_no_draw_equals_it():
    truth = np.array([2, 2, 2, 1, 1, 0])
    draws = np.tile(truth, (6, 1))
    draws[range(6), range(6)] = [1, 0, 3, 2, 0, 1]
    loss = Loss(draws, (draws > 0).mean(axis=0))
    assert list(point_estimate(draws)) == [0, 0, 0, 1, 1, -1]
    assert loss(truth) == pytest.approx(min(loss(np.array(p)) for p in partitions(6, True)))


def test_checks_pass_on_suited_data_and_fail_for_a_stuck_chain():
    relation, _ = planted(1)
    result = fit(SIRM(), relation, SHORT, seed=0)
    assert result.check(40)["passed"].all()
    lumped = Draws(np.ones_like(solution_of(result).draws.slots), solution_of(result).draws.series)
    stuck = SIRMFit(
        SIRMSolution.of(
            result.model, solution_of(result).data, lumped, solution_of(result).progress
        )
    )
    assert "in-degree" in set(stuck.check(40).query("not passed")["subject"])


def test_checks_fail_on_data_that_the_model_does_not_suit():
    """No block model makes a directed link more likely because its reverse exists."""
    mutual = datasets.simulate_relation(80, 30, 2)[0].to_sparse()
    result = fit(SIRM(), Relation.from_matrix(mutual, directed=True), SHORT, seed=0)
    assert "links returned" in set(result.check(40).query("not passed")["subject"])


AWKWARD = {
    "no edges": lambda: Relation.from_edges([], nodes=["007", "NA", 1.0, "$x_{", (1, 2)]),
    "complete": lambda: Relation.from_matrix(1 - np.eye(5)),
    "two nodes": lambda: Relation.from_edges([("a", "b")], directed=True),
    "one row": lambda: Relation.from_matrix([[1, 0, np.nan, 1]]),
    "empty row and column": lambda: Relation.from_matrix(np.diag([1, 1, 0]), bipartite=True),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize(
    ("model", "engine"),
    [(SIRM(), SHORT), (SIRM(False), SVI(steps=3, starts=1))],
    ids=["gibbs", "svi"],
)
@pytest.mark.parametrize("corrected", [False, True])
def test_every_declared_node_gets_a_label(name, model, engine, corrected):
    relation = AWKWARD[name]()
    result = fit(replace(model, degree_corrected=corrected), relation, engine, seed=0)
    assert result.labels.index.equals(relation.nodes)
    assert (result.coarsen() >= 0).equals(result.labels >= 0)
    assert result.certainty.between(0, 1).all()
    assert np.isfinite(result.blocks.to_numpy(float)).all()
    assert np.isfinite(result.check(20)["z"]).all()
    assert "nan" not in result.summary()
    assert np.isfinite(result.to_arviz()["log_likelihood"]["links"]).all()
    if engine is SHORT:
        assert to_png(result.plot("network" if corrected else "clusters"), dpi=20)


def test_the_plot_of_a_large_relation_is_binned():
    relation, truth = datasets.simulate_relation(
        30_000, 600, within=0.1, between=0.01, background=1e-4
    )
    small = fit(SIRM(), datasets.karate_club(), CollapsedGibbs(draws=1, chains=1), seed=0)
    draws = replace(solution_of(small).draws, slots=(truth.to_numpy(np.int16) + 1)[None, None])
    figure = SIRMFit(
        SIRMSolution.of(SIRM(), as_pairs(relation), draws, solution_of(small).progress)
    ).plot()
    assert max(figure.axes[0].collections[0].get_array().shape) < 300
    assert "29,400 irrelevant" in figure.axes[0].get_xticklabels()[-1].get_text()


def test_mistakes_are_refused():
    karate = datasets.karate_club()
    result = fit(SIRM(), karate, SHORT, seed=0)
    assert result.predict_links(pd.DataFrame({"a": [], "b": []})).empty
    for call, message in (
        (lambda: result.predict_links([(0, "1")]), "'1', not among the nodes"),
        (lambda: result.predict_links([(3, 3)]), "3 with itself"),
        (lambda: CollapsedGibbs(draws=5, max_sweeps=9), "Give one"),
        (lambda: CollapsedGibbs(warmup=9, max_sweeps=9), "above warmup"),
        (lambda: fit(SIRM(), karate, CollapsedGibbs(draws=10**9)), "above the limit"),
        (lambda: fit(SIRM(), karate, SVI(batch_size=5)), "leave batch_size out"),
    ):
        with pytest.raises(InputError, match=message):
            call()
