"""Similarities, drawn responses, and the prior's groups."""

import functools

import arviz as az
import numpy as np
import pyro
import pytest
import torch

from inference import CollapsedGibbs, fit
from inference.core.isolation import private_pyro
from ppl_models import MDGMM, InputError, datasets
from tests.contract.cases import CASES, TABLE

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")

PENGUINS = datasets.penguins().drop(columns="species")
SAMPLERS = ["mdgmm-gibbs", "sirm", "coclustering-gibbs"]
OTHERS = ["mdgmm", "sirm-cavi", "coclustering"]


@functools.cache
def fitted(case):
    if case == "penguins":
        return fit(MDGMM(3), PENGUINS, CollapsedGibbs(draws=100, warmup=50, chains=2), seed=0)
    return fit(*CASES[case], seed=0)


@pytest.mark.parametrize(("case", "name"), [("penguins", "row_cluster"), ("sirm", "cluster")])
def test_similarity_is_the_share_of_draws_in_which_two_are_together(case, name):
    result = fitted(case)
    draws = result.draws[name].to_numpy().reshape(-1, len(result.labels))
    expected = ((draws[:, :, None] == draws[:, None]) & (draws[:, None] >= 0)).mean(axis=0)
    np.fill_diagonal(expected, 1)
    assert result.similarity().to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("case", SAMPLERS + OTHERS)
def test_similarity_follows_the_index_and_is_drawn(case):
    result = fitted(case)
    whole, rows = result.similarity(), list(result.labels.index[[7, 2, 11]])
    assert whole.index.equals(result.labels.index)
    assert result.similarity(rows).to_numpy() == pytest.approx(whole.loc[rows, rows].to_numpy())
    assert result.plot("similarity").axes[0].images
    with pytest.raises(InputError, match="index lacks"):
        result.similarity(["nobody"])


def test_each_view_has_its_own_similarity():
    table = datasets.simulate_views(40, 12, row_clusters=(2, 2), signal=4, seed=0)[0]
    result = fit(CASES["coclustering"][0], table, CollapsedGibbs(draws=30, chains=2), seed=0)
    assert result.labels.shape[1] > 1
    for view in (0, 1):
        labels = result.labels.iloc[:, view].to_numpy()
        assert abs(result.similarity(view=view) - (labels[:, None] == labels)).mean().mean() < 0.1
    with pytest.raises(InputError, match="no view 9"):
        result.similarity(view=9)


def test_drawn_responses_are_in_the_users_units():
    result = fitted("penguins")
    drawn = result.draws["response"].mean(["chain", "draw"])
    mass = PENGUINS["body_mass_g"].groupby(result.labels).mean()
    female = (PENGUINS["sex"].dropna() == "female").groupby(result.labels).mean()
    assert drawn.sel(item="body_mass_g").to_numpy() == pytest.approx(mass, rel=0.02)
    assert drawn.sel(item="sex = female").to_numpy() == pytest.approx(female, abs=0.06)
    exported = list(result.to_arviz().posterior)
    assert (exported[0], exported[-1]) == ("response", "tail_1_noise_variance")


@pytest.mark.slow
@pytest.mark.parametrize("case", SAMPLERS + OTHERS)
def test_the_prior_is_exported_beside_the_posterior(case):
    data = fitted(case).to_arviz(prior=True)
    assert set(data.prior) & set(data.posterior)
    assert set(data.prior_predictive) & set(data.observed_data)
    for values in data.log_prior.values():
        assert values.shape == (data.posterior.sizes["chain"], data.posterior.sizes["draw"])
        assert np.isfinite(values).all()
    assert "prior" not in fitted(case).to_arviz()


def test_the_log_prior_is_the_programs():
    result = fit(MDGMM(2, common_factors=0), TABLE, CollapsedGibbs(draws=3, chains=1), seed=0)
    data = result.to_arviz(prior=True)
    sites = {name: torch.tensor(data.posterior[name].values[0, 2]) for name in data.log_prior}
    with private_pyro(0):
        trace = pyro.poutine.trace(pyro.condition(result.model, sites)).get_trace(TABLE)
    for name in sites:
        expected = trace.log_prob_sum(lambda site, _, name=name: site == name)
        assert float(data.log_prior[name][0, 2]) == pytest.approx(float(expected))


def test_prior_penguins_are_possible():
    data = fitted("penguins").to_arviz(prior=True)
    assert (data.prior_predictive["body_mass_g"] < 0).mean() < 0.03
    assert (abs(data.prior_predictive["sex"].mean("row") - 0.5) > 0.45).mean() < 0.1
    assert az.plot_ppc(data, group="prior", var_names="body_mass_g", num_pp_samples=3)


def test_maximum_likelihood_has_no_prior_to_export():
    with pytest.raises(InputError, match="no prior"):
        fit(MDGMM.latent_classes(2), TABLE, seed=0).to_arviz(prior=True)
