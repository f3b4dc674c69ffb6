"""Covariates, known labels and counts: in the table, the program and every engine."""

import numpy as np
import pandas as pd
import pyro
import pytest
import torch
from sklearn.metrics import adjusted_rand_score

from inference import MCEM, SVI, CollapsedGibbs, compare, fit
from inference.core.result import solution_of
from inference.mdgmm.em import Point
from inference.mdgmm.quadrature import sampling_rule
from ppl_models import (
    MDGMM,
    DataWarning,
    InputError,
    MultipleCoClustering,
    Priors,
    Table,
    read_table,
)
from ppl_models.data.table import as_cells
from ppl_models.mdgmm.model import resolve
from tests.inference.mdgmm.survey import ITEMS, maximum, regressors, survey
from tests.ppl_models.mdgmm.helpers import estimate, every_type, log_density, random_sites, sites_of

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")

FRAME, TRUTH = survey()
TABLE = Table(FRAME, covariates=["age", "town"])
SEARCH = MCEM(starts=3)
SAMPLER = CollapsedGibbs(chains=2, warmup=50, draws=200, search=SEARCH)
ENGINES = [SEARCH, SAMPLER, SVI(steps=200, search=SEARCH)]


@pytest.fixture(scope="module")
def result():
    return fit(MDGMM.latent_classes(2), TABLE, SEARCH, seed=0)


@pytest.mark.parametrize("factors", [0, 1])
def test_the_objective_with_roles_is_the_programs_log_density(factors):
    cells = every_type(30, missing=0.2, covariates=["age", "town"], known="segment")
    model = resolve(MDGMM(3, common_factors=factors, priors=Priors(covariate_scale=0.7)), cells)
    values = estimate(model, random_sites(model))
    values = values.settled(values.model, values.values)
    point = Point.of(
        values, values.model.encoding.design(cells), sampling_rule(factors, 512, False)
    )
    expected = float(log_density(model, sites_of(values), cells))
    assert point.objective == pytest.approx(expected, abs=0.02 if factors else 1e-8)


@pytest.mark.parametrize("weighted", [False, True])
def test_coefficients_and_errors_are_those_of_direct_maximisation(weighted):
    weights = np.random.default_rng(0).uniform(0.2, 3, len(FRAME)) if weighted else None
    table = Table(FRAME, covariates=["age", "town"], weights=weights)
    lines = fit(MDGMM.latent_classes(2), table, SEARCH, seed=0).coefficients
    theta, _, covariance = maximum(FRAME[ITEMS], regressors(FRAME), weights)
    assert list(lines) == ["cluster", "term", "estimate", "se", "low", "high", "odds_ratio"]
    assert lines[["cluster", "term"]].to_numpy().tolist() == [
        [1, "intercept"],
        [1, "age"],
        [1, "town = y"],
    ]
    assert lines["estimate"].to_numpy() == pytest.approx(theta[12:], rel=1e-3)
    assert lines["se"].to_numpy() == pytest.approx(np.sqrt(covariance.diagonal()[12:]), rel=2e-3)
    assert lines["odds_ratio"].to_numpy() == pytest.approx(np.exp(theta[12:]), rel=1e-2)


@pytest.mark.parametrize("method", ENGINES)
def test_every_engine_of_the_default_model_finds_the_coefficients(result, method):
    found, expected = fit(MDGMM(2), TABLE, method, seed=0), result.coefficients
    assert found.parameters["covariate_slopes"].shape == (2, 2)
    assert (
        (found.coefficients["estimate"] - expected["estimate"]).abs() < expected["se"] / 2
    ).all()
    assert found.coefficients["se"].to_numpy() == pytest.approx(expected["se"], rel=0.2)


def test_new_rows_need_their_covariates_and_use_them(result):
    assert result.predict(FRAME).equals(result.labels)
    rows = pd.DataFrame({"age": [20, 70], "town": "y"}).reindex(columns=FRAME.columns)
    shares, beta = result.predict_proba(rows), result.coefficients["estimate"].to_numpy()
    assert np.log(shares[1] / shares[0]).to_numpy() == pytest.approx(regressors(rows) @ beta)
    with pytest.raises(InputError, match="lack covariates that the fit used: 'age'"):
        result.predict(FRAME.drop(columns="age"))
    drawn = result.sample(3000, seed=0)
    assert list(drawn) == list(FRAME)
    assert drawn["a"].corr(drawn["age"]) == pytest.approx(FRAME["a"].corr(FRAME["age"]), abs=0.1)


def test_a_row_with_a_gap_in_a_covariate_is_left_out_and_still_labelled():
    frame = FRAME.assign(age=FRAME["age"].mask(FRAME.index < 50))
    with pytest.warns(DataWarning, match=r"50 of 600 rows lack a covariate \('age'\)"):
        table = Table(frame, covariates=["age", "town"])
    rest = Table(frame[50:], covariates=["age", "town"])
    found, expected = (fit(MDGMM.latent_classes(2), own, SEARCH, seed=0) for own in (table, rest))
    pd.testing.assert_frame_equal(found.coefficients, expected.coefficients)
    assert found.statistics["bic"] == pytest.approx(expected.statistics["bic"])
    at_mean = expected.predict_proba(frame.fillna({"age": frame["age"].mean()}))
    pd.testing.assert_frame_equal(found.probabilities, at_mean)
    with pytest.warns(DataWarning, match="taken to hold the mean"):
        found.predict(frame)


def test_a_row_of_no_weight_shapes_no_term():
    odd = FRAME[:20].assign(age=99_999, town="a")
    with pytest.warns(DataWarning):
        table = Table(
            pd.concat([FRAME, odd]), covariates=["age", "town"], weights=[1] * 600 + [0] * 20
        )
    found, expected = (fit(MDGMM.latent_classes(2), own, SEARCH, seed=0) for own in (table, TABLE))
    names = ["term", "estimate"]
    pd.testing.assert_frame_equal(
        found.coefficients[names], expected.coefficients[names], rtol=1e-3
    )


def test_a_sample_of_counted_rows_keeps_the_heavy_ones():
    some = as_cells(Table(FRAME, counts=np.where(FRAME.index == 7, 5400, 1))).sampled(100)
    assert some.copies.sum() == 100
    assert some.copies[some.index == 7] == pytest.approx(90, abs=1)


def crossed(rows=3000):
    """Return two groupings of a table, of which the second is the weaker."""
    rng, strong, weak = np.random.default_rng(0), np.arange(rows) % 2, np.arange(rows) // 2 % 2
    means = np.column_stack([6 * strong] * 4 + [4 * weak] * 3)
    return pd.DataFrame(means + rng.normal(size=means.shape)).add_prefix("x"), strong, weak


def test_five_labels_a_class_choose_the_grouping_in_a_long_table():
    frame, strong, weak = crossed()
    assert adjusted_rand_score(strong, fit(MDGMM(2), frame, seed=0).labels) > 0.95
    frame["segment"] = np.where(frame.index >= 2990, np.array(["old", "new"])[weak], None)
    found = fit(MDGMM(2), Table(frame, known="segment"), MCEM(max_rows=500), seed=0)
    assert found.names == {0: "new", 1: "old"}
    assert (found.labels == 1 - weak).mean() > 0.99
    assert (found.predict(frame.drop(columns="segment")) == 1 - weak).mean() > 0.99


@pytest.mark.parametrize("method", ENGINES)
def test_known_rows_keep_their_class_whatever_their_cells_say(method):
    segment = np.where(np.arange(600) < 30, np.array(["b", "a"])[TRUTH], None)
    odd = FRAME[ITEMS].sum(axis=1).eq(6).idxmax()
    segment[odd] = "a"
    found = fit(
        MDGMM(2), Table(FRAME[ITEMS].assign(segment=segment), known="segment"), method, seed=0
    )
    given = pd.notna(segment)
    assert (found.labels.map(found.names)[given] == segment[given]).all()
    assert found.probabilities[given].max(axis=1).min() == 1
    assert (found.labels == 1 - TRUTH).mean() > 0.9
    assert found.predict(FRAME[ITEMS])[odd] == 1
    if method is SAMPLER:
        assert (found.draws["row_cluster"][..., odd] == 0).all()


@pytest.mark.parametrize("model", [MDGMM(3), MDGMM(), MDGMM.latent_classes(max_clusters=4)])
def test_a_further_cluster_is_free(model):
    rng, truth = np.random.default_rng(0), np.repeat([0, 1, 2], [40, 60, 200])
    frame = pd.DataFrame(6 * np.eye(3)[truth] + rng.normal(size=(300, 3)))
    frame["k"] = np.where((frame.index % 20 < 2) & (truth < 2), truth + 10.0, np.nan)
    found = fit(model, Table(frame, known="k"), seed=0)
    assert found.names == {0: 10, 1: 11}
    assert (found.labels == truth).mean() > 0.99


def test_the_program_keeps_known_rows_in_their_class():
    cells = every_type(40, known="segment")
    trace = pyro.poutine.trace(resolve(MDGMM(3), cells)).get_trace(cells)
    given = cells.known >= 0
    assert (trace.nodes["path"]["value"].numpy()[given] == cells.known[given]).all()
    weights = trace.nodes["tail_weights"]["value"][cells.known[given]]
    assert torch.allclose(trace.nodes["known_labels"]["fn"].log_factor[given], weights.log())


PATTERNS = FRAME[ITEMS].value_counts().rename("n").reset_index()
COPIES = PATTERNS.loc[PATTERNS.index.repeat(PATTERNS["n"]), ITEMS]


@pytest.mark.parametrize("model", [MDGMM(2), MDGMM.latent_classes(2), MDGMM(2, tied=False)])
def test_counts_give_the_fit_of_the_copies(model):
    found, expected = (
        fit(model, own, SEARCH, seed=0) for own in (Table(PATTERNS, counts="n"), COPIES)
    )
    assert len(found.labels) == len(PATTERNS)
    assert found.probabilities.loc[COPIES.index].to_numpy() == pytest.approx(expected.probabilities)
    assert found.statistics.to_numpy() == pytest.approx(expected.statistics)
    pd.testing.assert_frame_equal(found.profiles(), expected.profiles())
    assert found.summary().split("\n")[3:5] == expected.summary().split("\n")[3:5]
    if model.common_factors == 0:
        other = PATTERNS[["n"]] % 3 + PATTERNS[["a"]].to_numpy() / 7
        pd.testing.assert_frame_equal(found.responses(), expected.responses(), rtol=1e-4)
        pd.testing.assert_frame_equal(
            found.regress(other), expected.regress(other.loc[COPIES.index]), rtol=1e-4
        )
        assert found.pair_residuals()["chi2"].to_numpy() == pytest.approx(
            expected.pair_residuals()["chi2"]
        )


def test_each_copy_has_its_own_latents_in_the_program_and_the_sampler():
    table = Table(PATTERNS, counts="n")
    found, expected = (
        fit(MDGMM(2, common_factors=1), own, SAMPLER, seed=0) for own in (table, COPIES)
    )
    assert (found.draws["row_cluster"].to_numpy() == expected.draws["row_cluster"].to_numpy()).all()
    nodes = pyro.poutine.trace(found.model).get_trace(table).nodes
    assert nodes["common_factors"]["value"].shape == (600, 1)
    assert found.to_arviz().log_likelihood["table"].shape[-1] == 600
    assert found.check(20)["passed"].all()


def test_vast_counts_cost_no_more_and_a_count_of_0_is_only_labelled():
    counts = PATTERNS["n"] * (PATTERNS.index > 0)
    small, vast = (
        fit(MDGMM.latent_classes(2), Table(PATTERNS[ITEMS], counts=own), SEARCH, seed=0)
        for own in (counts, counts * 10**7)
    )
    assert vast.statistics["g2"] == pytest.approx(small.statistics["g2"] * 10**7, rel=1e-4)
    rest = fit(MDGMM.latent_classes(2), Table(PATTERNS[1:], counts="n"), SEARCH, seed=0)
    assert vast.probabilities.to_numpy() == pytest.approx(rest.predict_proba(PATTERNS), abs=1e-3)
    assert f"{counts.sum() * 10**7:,} rows" in vast.summary()


@pytest.mark.parametrize("seed", range(3))
def test_vast_counts_leave_the_coefficients_as_they_are(result, seed):
    table = Table(FRAME, covariates=["age", "town"], counts=np.full(600, 10**6))
    found = fit(MDGMM.latent_classes(2), table, SEARCH, seed=seed).coefficients
    assert found["estimate"].to_numpy() == pytest.approx(result.coefficients["estimate"], rel=1e-3)
    assert 1000 * found["se"].to_numpy() == pytest.approx(result.coefficients["se"], rel=1e-2)


def test_compare_takes_every_role():
    frame = FRAME[:80].assign(
        n=np.arange(80) % 3, k=np.where(np.arange(80) < 9, TRUTH[:80], np.nan)
    )
    table = Table(frame, covariates=["age", "town"], known="k", counts="n")
    found = compare(MDGMM(2), table, [SEARCH, SAMPLER], seed=0).table
    assert np.ptp(found["elpd"]) < 0.1
    assert found["distance"].max() < 0.1


def test_a_file_gives_the_same_roles(tmp_path):
    frame = FRAME.assign(k=np.where(np.arange(600) < 9, "known", None), n=np.arange(600) % 3)
    frame.to_csv(tmp_path / "survey.csv", index=False)
    roles = {"covariates": ["age", "town"], "known": "k", "counts": "n"}
    table = read_table(tmp_path / "survey.csv", **roles)
    assert list(table.types) == ITEMS
    pd.testing.assert_frame_equal(table.summary(), Table(frame, **roles).summary())
    assert table.summary()["type"][-4:].tolist() == ["covariate"] * 2 + ["known labels", "left out"]


def test_a_fitted_model_takes_another_tables_roles(result):
    plain = fit(MDGMM.latent_classes(2), FRAME[ITEMS], SEARCH, seed=0)
    assert plain.coefficients.empty
    again = fit(plain.model, TABLE, SEARCH, seed=0)
    assert again.coefficients["estimate"].to_numpy() == pytest.approx(
        result.coefficients["estimate"]
    )
    assert solution_of(again).data.covariates is not None


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"covariates": ["height"]}, "covariates names 'height'"),
        ({"covariates": ["age", "months"]}, "'months' follows from the terms before it"),
        ({"covariates": ["one"]}, "'one' cannot be a covariate: constant"),
        ({"covariates": ["age"], "known": "age"}, "in covariates and in known"),
        ({"covariates": FRAME[["age"]]}, "by name"),
        ({"known": "town", "weights": FRAME["town"] == "x"}, "known class 'y' needs a row"),
        ({"known": "blank"}, "it is empty"),
        ({"known": "town", "types": {"town": "count"}}, "The type of column 'town'"),
        ({"counts": "half"}, "a count is a whole number"),
        ({"counts": [1, 2]}, "counts needs one number for each"),
        ({"counts": "one", "weights": "one"}, "in weights and in counts"),
    ],
)
def test_a_role_that_cannot_be_is_refused(options, cause):
    frame = FRAME.assign(months=12 * FRAME["age"] + 3, one=1, blank=None, half=0.5)
    with pytest.raises(InputError, match=cause):
        Table(frame, **options)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (MDGMM(2, tied=False), {"covariates": "age"}, "layered model cannot honour covariates"),
        (MDGMM(2, factors=1), {"known": "town"}, "layered model cannot honour known labels"),
        (MDGMM(1), {"known": "town"}, "known labels have 2 classes"),
        (MultipleCoClustering(), {"covariates": "age"}, "cannot honour covariates"),
        (MultipleCoClustering(), {"known": "town"}, "cannot honour known labels"),
        (MultipleCoClustering(), {"counts": "a"}, "cannot honour counts"),
    ],
)
def test_a_model_that_cannot_honour_a_role_refuses_it_by_name(model, options, cause):
    with pytest.raises(InputError, match=cause):
        fit(model, Table(FRAME, **options))
