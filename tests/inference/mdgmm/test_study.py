"""Responses, three steps, Wald tests, residuals and reproducibility, against their own oracles."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.linear_model import LogisticRegression

from inference import MCEM, CollapsedGibbs, fit
from inference.core.result import solution_of
from inference.diagnostics.corrected import Rivals, corrected_profiles
from inference.mdgmm.em import Point
from inference.mdgmm.factor_mixture.gradient import free_parameters, gradient
from inference.mdgmm.quadrature import sampling_rule
from inference.mdgmm.study import responses
from ppl_models import MDGMM, DataWarning, InputError, Table, datasets
from ppl_models.data.table import as_cells
from ppl_models.mdgmm.model import resolve, structure_of
from ppl_models.model import revised
from tests.inference.mdgmm.survey import ITEMS, LOGIT, maximum, regressors, survey
from tests.ppl_models.mdgmm.helpers import DEEP, draw, estimate, every_type, random_sites

FRAME, TRUTH = survey()
SEARCH = MCEM(starts=3)


@pytest.fixture(scope="module")
def result():
    return fit(MDGMM.latent_classes(2), FRAME[ITEMS], SEARCH, seed=0)


@pytest.mark.parametrize(
    ("options", "roles"),
    [
        ({"common_factors": 1}, {"covariates": ["age", "town"], "known": "segment"}),
        ({"common_factors": 0, "tied": False}, {}),
        ({"common_factors": 1, "regularised": False}, {}),
    ],
)
def test_the_gradient_is_the_objectives(options, roles):
    cells = every_type(40, missing=0.1, **roles)
    model = resolve(MDGMM(3, **options), cells)
    if model.tied:
        muted = replace(structure_of(model).encoding, repeats=((0, 1), (8, 3)))
        model = revised(model, _encoding=muted)
    values = estimate(model, random_sites(model))
    values = values.at(vector := values.vector())
    rule = sampling_rule(values.form.linked_axes, 1024, False)
    point = Point.of(values, values.model.encoding.design(cells), rule)
    numbers = free_parameters(values.model, values.values)
    found = np.bincount(numbers + 1, gradient(values.model, values.values, point.statistics))[1:]
    for number, slope in enumerate(found):
        up, down = (point.moved(values.at(vector + h * (numbers == number))) for h in (1e-5, -1e-5))
        assert slope == pytest.approx((up.objective - down.objective) / 2e-5, abs=0.02, rel=2e-3)


@pytest.mark.parametrize("options", [{"n_clusters": 2, "common_factors": 2}, DEEP])
def test_responses_are_the_means_of_the_programs_draws_in_each_cluster(options):
    cells = every_type(90)
    model = resolve(MDGMM(**options), cells)
    sites = random_sites(model)
    rows, values = draw(model, sites, cells, 40_000)
    frame, lines = rows.frame, responses.of_draws([estimate(model, sites)])
    assert list(lines["column"].unique()) == [feature.name for feature in cells.schema.features]
    for line in lines.itertuples():
        own = frame[values["cluster"].numpy() == line.cluster]
        if line.column == "abc":
            seen = own[line.level] / 3
        else:
            seen = own[line.column] if line.level is None else own[line.column] == line.level
        assert line.value == pytest.approx(seen.mean(), abs=4.5 * seen.sem() + 0.01 * seen.std())


def test_a_responses_interval_has_the_error_of_the_observed_information(result):
    theta, _, covariance = maximum(FRAME[ITEMS], np.ones((len(FRAME), 1)))
    shares = special.expit(theta[:12])
    errors = shares * (1 - shares) * np.sqrt(covariance.diagonal()[:12])
    lines = result.responses()
    assert list(lines) == ["cluster", "column", "level", "value", "low", "high"]
    yes, no = (lines[lines["level"] == level] for level in (1, 0))
    assert (yes["high"] - yes["low"]).to_numpy() == pytest.approx(2 * 1.96 * errors, rel=0.03)
    assert yes["high"].to_numpy() == pytest.approx(1 - no["low"])


@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
def test_the_modes_intervals_are_near_the_samplers():
    frame = datasets.simulate_table(500, 2, continuous=3, categorical=1, separation=4, seed=1)[0]
    mode = fit(MDGMM(2, common_factors=1), frame, SEARCH, seed=0)
    sampler = CollapsedGibbs(chains=2, warmup=100, draws=300)
    first, second = (
        own.responses() for own in (mode, fit(mode.model, frame, sampler, seed=0, start=mode))
    )
    widths = [own["high"] - own["low"] for own in (first, second)]
    assert (widths[0] / widths[1]).median() == pytest.approx(1, abs=0.1)
    assert ((first["value"] - second["value"]).abs() < widths[1] / 4).all()


def test_the_plot_has_a_line_for_each_cluster_and_the_summary_the_models_shares(result):
    axes = result.named({1: "Against"}).plot("responses").axes[0]
    expected = result.responses().query("level == 1 and cluster == 1")["value"]
    assert axes.lines[1].get_ydata() == pytest.approx(expected)
    assert [tick.get_text() for tick in axes.get_xticklabels()] == [f"{n} = 1" for n in ITEMS]
    assert "Against" in axes.figure.legends[0].texts[1].get_text()
    sizes = solution_of(result).overview().tables["Sizes"]
    assert list(sizes["rows labelled"]) == list(result.labels.value_counts().sort_index())
    assert list(sizes["share under the model"]) == list(result.probabilities.mean().round(3))


def test_three_steps_undo_what_wrong_labels_shrink():
    frame, _ = survey(20_000)
    found = fit(MDGMM.latent_classes(2), frame[["b", "c", "d", "e"]], SEARCH, seed=0)
    lines = found.regress(frame[["age", "town"]])
    naive = LogisticRegression(C=1e9, max_iter=500).fit(regressors(frame)[:, 1:], found.labels)
    assert (np.abs(lines["estimate"] - LOGIT) < 3 * lines["se"]).all()
    assert naive.coef_[0, 0] < LOGIT[1] - 6 * lines["se"][1]


def test_three_steps_are_not_misled_by_where_labels_are_known():
    frame, truth = survey(20_000)
    asked = pd.DataFrame({"asked": np.arange(20_000) % 2})
    frame = frame[["c", "d", "e"]].assign(k=np.where(asked["asked"], truth, np.nan))
    found = fit(MDGMM.latent_classes(2), Table(frame, known="k"), SEARCH, seed=0)
    line = found.regress(asked).iloc[1]
    assert abs(line["estimate"]) < 3 * line["se"] < 0.15


def test_with_certain_labels_three_steps_are_a_logistic_regression():
    frame = pd.DataFrame(20 * TRUTH[:, None] + np.random.default_rng(0).normal(size=(600, 2)))
    found, x = fit(MDGMM.latent_classes(2), frame, SEARCH, seed=0), regressors(FRAME)
    lines = found.regress(FRAME[["age", "town"]])
    peer = LogisticRegression(C=1e9, solver="newton-cholesky", tol=1e-10, fit_intercept=False)
    chances = peer.fit(x, found.labels).predict_proba(x)
    errors = np.sqrt(np.linalg.inv(x.T * chances.prod(axis=1) @ x).diagonal())
    assert lines["estimate"].to_numpy() == pytest.approx(peer.coef_[0], rel=1e-4)
    assert lines["se"].to_numpy() == pytest.approx(errors, rel=1e-3)


def test_regress_reads_declared_types_and_says_what_it_leaves_out(result):
    decade = (FRAME[["age"]] // 20).clip(1, 3).mask(lambda own: own.index.to_frame().to_numpy() < 5)
    with pytest.warns(DataWarning, match="5 of 600 rows lack a covariate"):
        lines = result.regress(Table(decade, {"age": "categorical"}))
    assert list(lines["term"]) == ["intercept", "age = 2", "age = 3"]
    with pytest.warns(DataWarning, match="clusters were found from 'a'"):
        result.regress(FRAME[["a"]])
    with pytest.raises(InputError, match="has 10 rows"):
        result.regress(FRAME[["age"]][:10])


def wald(frame, probabilities):
    rivals = Rivals(lambda rows: probabilities[None, rows])
    lines = corrected_profiles(as_cells(frame), probabilities, rivals)
    return lines.groupby("column")[["wald", "df", "p_value"]].first()


def test_with_certain_labels_the_wald_test_is_pearsons_and_near_welchs():
    found = wald(FRAME[["age", "town"]], np.eye(2)[TRUTH])
    pearson = stats.chi2_contingency(pd.crosstab(TRUTH, FRAME["town"]), correction=False)
    assert list(found.loc["town"]) == pytest.approx([pearson.statistic, 1, pearson.pvalue])
    welch = stats.ttest_ind(FRAME["age"][TRUTH == 0], FRAME["age"][TRUTH == 1], equal_var=False)
    assert found["wald"]["age"] == pytest.approx(welch.statistic**2, rel=0.01)


def test_the_wald_tests_p_values_are_uniform_where_clusters_do_not_differ():
    rng = np.random.default_rng(0)
    shares = rng.dirichlet([0.3, 0.2, 0.1], 600)
    numbers, words = rng.normal(size=(600, 150)), rng.choice(list("xyz"), (600, 150))
    for values, df in ((numbers, 2), (words, 4)):
        found = wald(pd.DataFrame(values), shares)
        assert (found["df"] == df).all()
        assert stats.kstest(found["p_value"], "uniform").pvalue > 0.01


def test_a_residual_is_pearsons_statistic_against_the_models_two_way_table(result):
    yes = (
        result.responses()
        .query("level == 1")
        .pivot(index="cluster", columns="column", values="value")
    )
    shares, lines = result.probabilities.mean().to_numpy(), result.pair_residuals()
    assert len(lines) == 15
    assert lines["residual"].is_monotonic_decreasing
    for line in lines.itertuples():
        first, second = (np.array([1 - yes[name], yes[name]]) for name in (line.first, line.second))
        expected = len(FRAME) * (first * shares) @ second.T
        observed = pd.crosstab(FRAME[line.first], FRAME[line.second]).to_numpy()
        assert line.residual == pytest.approx(
            ((observed - expected) ** 2 / expected).sum(), abs=1e-3
        )


def test_a_pair_that_stays_dependent_comes_first_until_a_factor_explains_it():
    rng = np.random.default_rng(0)
    shared = rng.normal(size=600)
    x, y = (3 * TRUTH + shared + 0.7 * rng.normal(size=600) for _ in range(2))
    frame = (
        FRAME[ITEMS]
        .assign(x=x, y=y, n=rng.poisson(2 + 3 * TRUTH))
        .mask(rng.random((600, 9)) < 0.05)
    )
    classes, factor = (fit(MDGMM(2, common_factors=q), frame, SEARCH, seed=0) for q in (0, 1))
    lines = classes.pair_residuals()
    assert list(lines.loc[0, ["first", "second", "df"]]) == ["x", "y", 9]
    assert lines["residual"][0] > 8 > lines["residual"][1]
    assert factor.pair_residuals()["residual"][0] < 4


@pytest.mark.slow
def test_a_real_cluster_survives_resampling_and_the_halves_of_one_do_not():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(300, 5)) + 8 * (np.arange(300) < 60)[:, None])
    found = fit(MDGMM(3, common_factors=0), frame, seed=0)
    jaccard, real = found.reproducibility(6), found.labels[0]
    assert jaccard[real] > 0.95
    assert jaccard.drop(real).min() < 0.7
    assert jaccard.equals(found.reproducibility(6, n_jobs=2))
