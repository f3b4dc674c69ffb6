"""The specification and its Pyro program."""

import numpy as np
import pandas as pd
import pyro
import pytest
import torch
from pyro import poutine
from scipy import stats

from inference import fit
from inference.core.isolation import private_pyro
from inference.core.result import solution_of
from ppl_models import InputError, MultipleCoClustering, Table, datasets
from ppl_models.coclustering.model import program_of

OBSERVED = {"gaussian", "poisson", "binomial", "multinomial_0", "categorical_0", "categorical_1"}


def test_parameters_fix_every_latent_site_and_give_scipys_likelihood(planted, fitted):
    table, parameters = planted[0], fitted.parameters
    trace = poutine.trace(pyro.condition(fitted.model, parameters)).get_trace(table)
    trace = poutine.util.prune_subsample_sites(trace)
    assert not trace.stochastic_nodes
    assert set(trace.observation_nodes) == OBSERVED | set(parameters)
    assert torch.isfinite(trace.log_prob_sum())

    names = [name for name, kind in table.types.items() if kind == "continuous"]
    frame, expected = table.frame[names], 0.0
    blocks = fitted.blocks.set_index(["view", "column_cluster", "parameter"]).sort_index()
    for name, cells in frame.items():
        view, cluster = fitted.columns.loc[name, ["view", "cluster"]]
        mean, precision = (
            blocks.loc[[(view, cluster, part)], "estimate"].to_numpy()[fitted.labels[view]]
            for part in ("mean", "precision")
        )
        scale = cells.std(ddof=0)
        expected += np.nansum(
            stats.norm.logpdf(cells, cells.mean() + scale * mean, scale / np.sqrt(precision))
        )
    assert trace.nodes["gaussian"]["log_prob_sum"].item() == pytest.approx(expected)


@pytest.mark.parametrize("parallel", [False, True])
def test_prior_draws_have_the_tables_shape(parallel):
    table, _ = datasets.simulate_views(20, 12, row_clusters=(2,), seed=0)
    with private_pyro(0):
        predictive = pyro.infer.Predictive(MultipleCoClustering(), num_samples=3, parallel=parallel)
        draws = predictive(table, observed=False)
    assert all(draws[site].shape[:3] == (3, 20, 2) for site in OBSERVED)
    assert all(draws[site].isfinite().all() for site in OBSERVED)
    assert (draws["binomial"].sum(-1) == 8).all()
    assert not torch.equal(draws["gaussian"][0], draws["gaussian"][1])


def test_columns_share_a_family_only_where_their_levels_mean_the_same():
    frame = pd.DataFrame(
        {
            "number": [0, 1] * 4,
            "text": ["0", "1"] * 4,
            "truth": [True, False] * 4,
            "word": ["no", "yes"] * 4,
            "three": [0, 1, 2, 2] * 2,
        }
    )
    with private_pyro(0):
        shapes = {site: cells.shape[1] for site, cells in MultipleCoClustering()(frame).items()}
    assert shapes == {"categorical_0": 3, "categorical_1": 1, "categorical_2": 1}


def test_a_fitted_model_keeps_its_scaling_for_other_rows(planted, fitted):
    cells = solution_of(fitted).data
    whole, few = (program_of(fitted.model, rows) for rows in (cells, cells.take(slice(5))))
    for first, second in zip(whole.groups, few.groups, strict=True):
        assert first.family == second.family
        np.testing.assert_array_equal(first.scale, second.scale)


@pytest.mark.parametrize(
    "arguments",
    [
        {"max_views": 0},
        {"max_views": 101},
        {"max_row_clusters": 2.5},
        {"row_concentration": 0},
        {"gaussian_prior": (0, 1)},
        {"gaussian_prior": (np.nan, 1, 1, 1)},
        {"poisson_prior": (1, -1)},
        {"dirichlet_prior": "flat"},
        {"standardize": "no"},
    ],
)
def test_a_bad_argument_is_named(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        MultipleCoClustering(**arguments)


def test_sizes_past_the_limits_are_refused():
    frame = pd.DataFrame({"code": np.arange(130_000) % 2000})
    with pytest.raises(InputError, match=r"260,000,000 sufficient statistics.*Group rare levels"):
        fit(MultipleCoClustering(), Table(frame, types={"code": "categorical"}))
    with pytest.raises(InputError, match="Lower max_views"):
        fit(MultipleCoClustering(max_row_clusters=1000), frame % 2)
    with pytest.raises(InputError, match="different sets of levels"):
        fit(MultipleCoClustering(), pd.DataFrame({at: [f"a{at}", "b"] for at in range(1001)}))


@pytest.mark.parametrize(
    "arguments", [{"families": ["gamma"]}, {"row_clusters": []}, {"missing": 1}, {"n_features": 2}]
)
def test_the_simulator_refuses_bad_arguments(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))[:5]):
        datasets.simulate_views(**arguments)
