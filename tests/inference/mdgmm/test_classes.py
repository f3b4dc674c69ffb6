"""Latent classes by maximum likelihood, and the table across sizes."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.mixture import GaussianMixture

from inference import MCEM, SVI, ConvergenceWarning, fit, fit_sizes
from inference.core.result import solution_of
from ppl_models import MDGMM, SIRM, InputError, Table, datasets
from tests.inference.mdgmm.survey import ITEMS, maximum, survey
from tests.ppl_models.mdgmm.helpers import every_type, gradient, log_density, sites_of

FRAME = survey()[0][ITEMS]


@pytest.fixture(scope="module")
def result():
    return fit(MDGMM.latent_classes(2), FRAME, seed=0)


def said(result):
    return " ".join(result.summary().split())


@pytest.mark.parametrize("weighted", [False, True])
def test_the_optimum_is_that_of_direct_maximisation_with_gaps_and_weights(weighted):
    rng = np.random.default_rng(1)
    frame = FRAME.mask(rng.random(FRAME.shape) < 0.15)
    weights = rng.uniform(0.3, 3, len(frame)) if weighted else None
    found = fit(MDGMM.latent_classes(2), Table(frame, weights=weights), seed=0)
    masses = None if weights is None else weights * weights.sum() / (weights @ weights)
    theta, likelihood, _ = maximum(frame, np.ones((len(frame), 1)), masses)
    assert found.statistics["log_likelihood"] == pytest.approx(likelihood, abs=1e-4)
    shares = found.responses().query("level == 1")["value"]
    assert shares.to_numpy() == pytest.approx(special.expit(theta[:12]), abs=1e-4)
    assert "24 of 24 reached the best log-likelihood" in said(found)


def test_continuous_columns_give_scikit_learns_diagonal_mixture():
    frame = datasets.penguins().select_dtypes("floating").dropna()
    found = fit(MDGMM.latent_classes(3), frame, seed=0).statistics
    standard = (frame - frame.mean()) / frame.std()
    peer = GaussianMixture(
        3, covariance_type="diag", tol=1e-9, n_init=20, max_iter=2000, random_state=0
    )
    jacobian = len(frame) * np.log(frame.std()).sum()
    assert found["bic"] == pytest.approx(peer.fit(standard).bic(standard) + 2 * jacobian, abs=0.01)
    assert found["aic"] == pytest.approx(peer.aic(standard) + 2 * jacobian, abs=0.01)
    assert np.isnan(found[["g2", "df"]]).all()


def test_with_every_type_of_column_the_fit_is_a_maximum_of_its_program():
    cells = every_type(150, missing=0.1, covariates=["age"])
    cells = cells.having(
        np.where(
            cells.schema.names == "spend", cells.values + np.arange(150)[:, None], cells.values
        )
    )
    found = fit(MDGMM.latent_classes(2), cells, seed=0)
    sites = sites_of(solution_of(found).predictor.estimate)
    assert "poisson_dispersion" not in sites
    assert not found.outliers.any()
    density = log_density(found.model, sites, cells)
    assert found.statistics["log_likelihood"] == pytest.approx(float(density), abs=1e-6)
    assert gradient(lambda own: log_density(found.model, own, cells), sites).abs().max() < 0.02


def test_the_statistics_follow_their_formulas(result):
    found, n, shares = result.statistics, len(FRAME), result.probabilities.to_numpy()
    likelihood, doubt = result.log_prob().sum(), stats.entropy(shares, axis=1).sum()
    patterns = pd.DataFrame(itertools.product([0, 1], repeat=6), columns=ITEMS)
    observed = FRAME.value_counts().reindex(pd.MultiIndex.from_frame(patterns), fill_value=0)
    expected = n * np.exp(result.log_prob(patterns).to_numpy())
    assert found.to_dict() == pytest.approx(
        {
            "log_likelihood": likelihood,
            "parameters": 13,
            "aic": 26 - 2 * likelihood,
            "bic": 13 * np.log(n) - 2 * likelihood,
            "sabic": 13 * np.log((n + 2) / 24) - 2 * likelihood,
            "icl": 13 * np.log(n) - 2 * likelihood + 2 * doubt,
            "entropy": 1 - doubt / n / np.log(2),
            "smallest_share": shares.mean(axis=0).min(),
            "g2": 2 * special.rel_entr(observed, expected).sum(),
            "df": 50,
        },
        rel=1e-4,
    )


def test_auto_takes_the_lowest_bic_and_each_line_is_the_fit_of_its_size(result):
    chosen = fit(MDGMM.latent_classes(), FRAME, MCEM(starts=4), seed=0)
    assert chosen.n_clusters == chosen.evidence["bic"].idxmin() == 2
    assert list(chosen.evidence.index) == [1, 2, 3, 4]
    assert chosen.evidence["bic"][2] == pytest.approx(result.statistics["bic"])
    assert "lowest BIC" in said(chosen)
    assert "BIC" in chosen.plot("evidence").axes[0].get_ylabel()


def test_the_best_start_finishes_on_every_row(result):
    found = fit(MDGMM.latent_classes(2), FRAME, MCEM(starts=2, max_rows=100), seed=0)
    assert found.statistics["bic"] == pytest.approx(result.statistics["bic"], abs=1e-3)


def test_estimates_at_the_end_of_their_range_are_finite_and_noted():
    frame, truth = survey(200)
    spend = np.where(truth, 0, np.random.default_rng(0).normal(50, 10, 200))
    table = Table(frame[ITEMS].assign(a=truth, spend=spend), {"spend": "continuous"})
    found = fit(MDGMM.latent_classes(2), table, seed=0)
    assert "responses of 0 or 1, in 'a'" in said(found)
    assert "no variance in 'spend'" in said(found)
    lines = found.responses()
    assert np.isfinite(lines[["value", "low", "high"]]).all(axis=None)
    assert np.isfinite(found.statistics.drop(["g2", "df"])).all()
    never = lines[(lines["column"] == "a") & (lines["value"] < 1e-4)]
    assert never["high"].between(0.01, 0.08).all()


def test_more_parameters_than_patterns_bring_a_warning():
    with pytest.warns(ConvergenceWarning, match="4 more parameters than the answers can tell"):
        fit(MDGMM.latent_classes(3), FRAME[["a", "b", "c"]], MCEM(starts=2), seed=0)


def test_what_needs_priors_is_refused():
    with pytest.raises(InputError, match="common_factors=0"):
        fit(MDGMM.latent_classes(2), FRAME, "gibbs")
    with pytest.raises(InputError, match="cannot prune"):
        fit(MDGMM.latent_classes("prune"), FRAME)


@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
def test_svi_comes_near_the_same_optimum(result):
    found = fit(MDGMM.latent_classes(2), FRAME, SVI(steps=150, search=MCEM(starts=2)), seed=0)
    assert found.statistics["log_likelihood"] == pytest.approx(result.log_prob().sum(), abs=0.5)


@pytest.mark.parametrize("model", [MDGMM.latent_classes(), MDGMM(5)])
def test_each_size_is_the_fit_that_fit_gives(model):
    sizes = fit_sizes(model, FRAME, [3, 1, 2], MCEM(starts=3), seed=4)
    assert list(sizes.table.index) == list(sizes.fits) == [1, 2, 3]
    alone = MDGMM(3) if model.regularised else MDGMM.latent_classes(3)
    found = fit(alone, FRAME, MCEM(starts=3), seed=4)
    assert sizes.table.loc[3].to_dict() == found.statistics.to_dict()
    assert sizes.fits[3].probabilities.equals(found.probabilities)
    assert "BIC is lowest at" in repr(sizes)
    assert len(sizes.plot().axes) == 2


@pytest.mark.slow
def test_the_bootstrap_rejects_too_few_classes_and_no_more_for_any_jobs():
    arguments = MDGMM.latent_classes(), FRAME[:300], [1, 2, 3], MCEM(starts=2)
    one, two = (fit_sizes(*arguments, bootstrap=9, seed=0, n_jobs=n).table for n in (1, 2))
    pd.testing.assert_frame_equal(one, two)
    assert np.isnan(one["p_value"][1])
    assert one["p_value"][2] == 0.1
    assert one["p_value"][3] > 0.1
    alone = fit_sizes(*arguments[:2], [3], arguments[3], bootstrap=9, seed=0)
    assert alone.table["p_value"].to_dict() == {3: one["p_value"][3]}


@pytest.mark.parametrize(
    ("model", "data", "sizes", "options", "cause"),
    [
        (SIRM(), FRAME, [2], {}, "takes an MDGMM"),
        (MDGMM(), FRAME, 3, {}, "such as range"),
        (MDGMM(), FRAME, [], {}, "such as range"),
        (MDGMM(), FRAME, [0, 1], {}, "Each size"),
        (MDGMM(), FRAME, [2], {"bootstrap": -1}, "bootstrap"),
        (MDGMM(), Table(FRAME, weights=np.arange(600)), [2], {"bootstrap": 5}, "weights"),
    ],
)
def test_bad_sizes_are_refused(model, data, sizes, options, cause):
    with pytest.raises(InputError, match=cause):
        fit_sizes(model, data, sizes, **options)
