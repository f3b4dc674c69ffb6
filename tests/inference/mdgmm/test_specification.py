"""What a user says of the model: its factors, its priors, and the search that engines begin."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pyro
import pytest
from sklearn.mixture import GaussianMixture

import ppl_models
from inference import MCEM, SVI, CollapsedGibbs, compare, fit, load
from inference.core.isolation import private_pyro
from ppl_models import MDGMM, SIRM, InputError, Priors, Table, datasets
from tests.ppl_models.mdgmm.helpers import DEEP, every_type

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
PENGUINS = datasets.penguins().drop(columns="species")
SEARCH = MCEM(starts=2)
ENGINES = {
    "mcem": SEARCH,
    "gibbs": CollapsedGibbs(draws=20, warmup=20, chains=1, search=SEARCH),
    "svi": SVI(steps=60, search=SEARCH),
}
each_engine = pytest.mark.parametrize("engine", ENGINES.values(), ids=ENGINES)


@pytest.mark.slow
@each_engine
@pytest.mark.parametrize(("clusters", "factors"), [(3, 0), (2, 4), (1, 0)])
def test_every_engine_keeps_the_factors_that_were_asked_for(engine, clusters, factors):
    result = fit(MDGMM(clusters, common_factors=factors), PENGUINS, engine, seed=0)
    assert result.model.common_factors == factors
    assert result.model.tail == ((clusters, clusters - 1 + factors),)
    assert ("latent classes" in " ".join(result.summary().split())) == (factors == 0)
    assert np.isfinite(result.log_prob()).all()
    assert result.plot().axes
    assert result.to_arviz(predictive=True).posterior.data_vars
    result.model(PENGUINS, observed=False)


def test_with_prune_the_factors_are_a_limit():
    assert fit(MDGMM(3, common_factors=4, prune=True), PENGUINS, seed=0).model.common_factors < 4


def test_untied_classes_without_priors_are_scikit_learns_diagonal_mixture():
    frame = PENGUINS.select_dtypes("number").dropna()
    model = MDGMM(2, common_factors=0, tied=False, regularised=False, robust=False)
    result = fit(model, frame, MCEM(tolerance=1e-9), seed=0)
    theirs = GaussianMixture(2, covariance_type="diag", tol=1e-9, reg_covar=0, random_state=0)
    assert result.log_prob().mean() == pytest.approx(theirs.fit(frame).score(frame), abs=1e-6)
    assert f"BIC {theirs.bic(frame):,.1f}" in " ".join(result.summary().split())
    assert result.to_arviz().posterior["continuous_1_noise_variance"].dims[2] == "cluster"


def test_no_factors_of_the_layered_model_warns_only_without_its_options():
    with pytest.warns(UserWarning, match="common_factors=0"):
        MDGMM(3, factors=0)
    with warnings.catch_warnings(action="error"):
        MDGMM(3, factors=0, tied=False), MDGMM(3, factors=0, tail=[(None, 2)])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MDGMM(3, common_factors=1, tail=[(3, 2)]), "tail belongs to the layered"),
        (lambda: MDGMM(3, common_factors=1, separation=1), "separation belongs to the layered"),
        (lambda: MDGMM(3, common_factors=-1), "common_factors must be"),
        (lambda: MDGMM(3, priors={"noise_scale": 1}), r"Priors\(...\)"),
        (lambda: MDGMM(3, priors=Priors(), regularised=False), "priors do not count"),
        (lambda: Priors(weight_concentration=0), "weight_concentration must be a positive"),
        (lambda: Priors(noise_scale=1e9), "noise_scale must be between"),
        (lambda: SVI(search="mcem"), r"MCEM\(...\)"),
        (lambda: fit(SIRM(), datasets.karate_club(), ENGINES["gibbs"]), "SIRM has no search"),
    ],
)
def test_what_cannot_be_honoured_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    "model",
    [
        MDGMM(),
        MDGMM(2, common_factors=1, tied=False, priors=Priors(offset_scale=0.5)),
        MDGMM(2, common_factors=0, regularised=False),
        MDGMM(2, tied=False),
        MDGMM(**DEEP),
    ],
    ids=repr,
)
def test_a_fitted_models_repr_is_the_same_model(model, tmp_path):
    result = fit(model, PENGUINS, MCEM(starts=2, max_iter=10), seed=0)
    typed = eval(
        repr(result.model), {name: getattr(ppl_models, name) for name in ("MDGMM", "Priors")}
    )
    result.save(tmp_path / "fit")
    assert typed == result.model == load(tmp_path / "fit").model == replace(result.model)
    first = pyro.poutine.trace(pyro.condition(result.model, result.parameters)).get_trace(PENGUINS)
    given = result.parameters | {n: first.nodes[n]["value"] for n in first.stochastic_nodes}
    second = pyro.poutine.trace(pyro.condition(typed, given)).get_trace(PENGUINS)
    assert list(first.nodes) == list(second.nodes)
    assert second.log_prob_sum() == first.log_prob_sum()


def test_a_fitted_mixture_can_be_changed():
    model = fit(MDGMM(3), PENGUINS, SEARCH, seed=0).model
    assert replace(model, n_clusters=4, common_factors=2).tail == ((4, 5),)
    deeper = replace(model, tail=[(3, 2), (2, 1)])
    assert (deeper.common_factors, deeper.priors) == (None, None)


@pytest.mark.slow
@each_engine
@pytest.mark.parametrize("options", [{"common_factors": 1}, {"tail": [(None, 2)]}], ids=str)
def test_every_engine_follows_strong_priors(engine, options):
    def fitted(**priors):
        result = fit(MDGMM(3, priors=Priors(**priors), **options), PENGUINS, engine, seed=0)
        if isinstance(engine, CollapsedGibbs):
            return {
                n: result.draws[n].mean(["chain", "draw"]).values for n in ("tail_weights", noise)
            }
        return {name: value.numpy() for name, value in result.parameters.items()}

    noise = "continuous_1_noise_variance"
    usual, own = fitted(), fitted(weight_concentration=1e4, noise_scale=300)
    assert np.ptp(own["tail_weights"]) < 0.1 < np.ptp(usual["tail_weights"])
    assert own[noise].min() > 1 > usual[noise].max()


@pytest.mark.parametrize("engine", ["mcem", "gibbs"])
@pytest.mark.parametrize("value", [1e-6, 1e6])
@pytest.mark.parametrize("name", list(vars(Priors())))
def test_the_most_extreme_priors_give_finite_answers(name, value, engine):
    model = MDGMM(3, priors=Priors(**{name: value}))
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        result = fit(model, every_type(60, 0.1), ENGINES[engine], seed=0)
    assert np.isfinite(result.history["objective"]).all()
    assert np.isfinite(result.log_prob()).all()
    assert all(site.isfinite().all() for site in result.parameters.values())


def test_a_sparse_prior_leaves_no_weight_at_zero():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3)))
    model = MDGMM(4, common_factors=0, priors=Priors(weight_concentration=0.05))
    result = fit(model, frame, MCEM(tolerance=1e-9), seed=0)
    expected = (result.probabilities.sum() + 0.05) / (200 + 4 * 0.05)
    np.testing.assert_allclose(result.parameters["tail_weights"], expected, rtol=0.02)


def test_a_comparison_fits_every_engine_to_one_architecture():
    methods = {
        "first": MCEM(),
        "other": MCEM(starts=1, max_iter=1),  # too short to drop a factor
        "svi": SVI(steps=5),
        "gibbs": CollapsedGibbs(draws=5, chains=1, search=MCEM(starts=1, max_iter=1)),
    }
    found = compare(MDGMM(3), PENGUINS, methods, seed=0)
    (model,) = {result.model for result in found.fits.values()}
    assert (
        fit(MDGMM(3), PENGUINS, methods["other"], seed=0).model.common_factors
        > model.common_factors
    )
    assert f"3 clusters and {model.common_factors} common factor" in repr(found)


def test_the_default_priors_draw_plausible_penguins():
    penguins = Table(datasets.penguins().drop(columns="species"))
    with private_pyro(0):
        tables = np.array([MDGMM(3)(penguins, observed=False).numpy() for _ in range(100)])
    mass, sex = (tables[..., list(penguins.types).index(name)] for name in ("body_mass_g", "sex"))
    assert np.mean(mass < 0) < 0.03
    assert np.mean(np.abs(sex.mean(axis=1) - 0.5) > 0.45) < 0.1
