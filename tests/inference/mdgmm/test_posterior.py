"""What a sampled MDGMM gives its user."""

import re

import arviz as az
import numpy as np
import pytest
from scipy.special import logsumexp
from sklearn.metrics import adjusted_rand_score

from inference import MCEM, CollapsedGibbs, fit
from inference.core.result import solution_of
from ppl_models import MDGMM, InputError, datasets
from tests.ppl_models.mdgmm.helpers import DEEP, every_type

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
PENGUINS = datasets.penguins().drop(columns=["species", "sex"])
SHORT = CollapsedGibbs(draws=50, warmup=50, chains=2)


@pytest.fixture(scope="module")
def result():
    return fit(MDGMM(3), PENGUINS, CollapsedGibbs(draws=150), seed=0)


def test_it_samples_about_mcems_mode_and_says_so(result):
    mode = fit(MDGMM(3), PENGUINS, MCEM(), seed=0)
    assert not hasattr(mode, "draws")
    assert result.architecture.equals(mode.architecture)
    assert adjusted_rand_score(mode.labels, result.labels) > 0.95
    assert "architecture that MCEM chose" in " ".join(result.summary().split())
    assert re.search(r"links by IWLS [4-9]\d%", " ".join(result.summary().split()))
    assert result.history.query("step == 0")["largest_weight"].nunique() == 4


def test_draws_are_aligned_and_the_weights_have_their_binomial_doubt(result):
    draws = result.draws
    assert (draws["row_cluster"] == result.labels.to_numpy()).mean() > 0.97
    weights = draws["tail_weights"].to_numpy().reshape(-1, 3)
    shares = np.bincount(result.labels) / len(PENGUINS)
    assert (np.diff(weights.mean(axis=0)) < 0).all()
    assert weights.std(axis=0) == pytest.approx(np.sqrt(shares * (1 - shares) / 344), rel=0.2)
    assert az.rhat(draws[["continuous_1_loadings"]])["continuous_1_loadings"].max() < 1.3


def test_predictions_average_over_the_draws(result):
    rows, solution = PENGUINS[:20], solution_of(result)
    each = [draw.log_prob(solution.data.take(slice(20))) for draw in solution.average.draws]
    assert np.std(each, axis=0).mean() > 0.05
    expected = logsumexp(each, axis=0) - np.log(len(each))
    assert result.log_prob(rows).to_numpy() == pytest.approx(expected, abs=0.01)
    assert result.predict_proba(rows).to_numpy() == pytest.approx(
        result.probabilities[:20], abs=1e-6
    )
    assert result.impute(rows).notna().all(axis=None)
    mass = result.sample(2000, seed=0)["body_mass_g"]
    assert mass.mean() == pytest.approx(PENGUINS["body_mass_g"].mean(), rel=0.02)


def test_profiles_have_intervals_of_the_usual_width(result):
    lines = result.profiles()
    assert lines["value"].between(lines["low"], lines["high"]).all()
    means = lines[lines["level"].isna()]
    usual = 2 * 1.96 * means["deviation"] / np.sqrt(means["cells"])
    assert ((means["high"] - means["low"]) / usual).between(0.8, 1.4).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_loo_prefers_the_planted_size():
    table = datasets.simulate_table(150, 2, separation=6, missing=0.05, seed=0)[0]
    exports = {size: fit(MDGMM(size), table, SHORT, seed=0).to_arviz() for size in (1, 2)}
    ranked = az.compare({str(size): export for size, export in exports.items()})
    assert ranked.index[0] == "2"
    assert 10 < ranked.loc["2", "p_loo"] < 80


@pytest.mark.slow
def test_a_deep_stack_of_every_type_has_a_posterior():
    result = fit(MDGMM(**DEEP), every_type(60, 0.1), CollapsedGibbs(draws=5, chains=2), seed=0)
    export = result.to_arviz(predictive=True)
    assert set(result.parameters) < set(export["posterior"])
    assert all((export["posterior"][name].std("draw") > 0).any() for name in result.parameters)
    assert np.isfinite(export["log_likelihood"]["table"]).all()
    assert export["posterior_predictive"]["visits"].shape == (2, 5, 60)


def test_without_priors_there_is_no_posterior():
    with pytest.raises(InputError, match="regularised=False"):
        fit(MDGMM(2, regularised=False), PENGUINS, "gibbs")
