"""Predictive checks, and the export to ArviZ."""

import arviz as az
import numpy as np
import pandas as pd
import pyro
import pytest
from scipy import stats

from inference import CAVI, fit
from inference.coclustering.result.draws import Block, Draw
from inference.coclustering.views import agreement
from inference.core.isolation import private_pyro
from inference.core.result import solution_of
from ppl_models import MultipleCoClustering, datasets
from ppl_models.model import encode


@pytest.fixture(scope="module")
def small():
    table, _ = datasets.simulate_views(40, 24, row_clusters=(2, 2), signal=2, seed=0)
    cells = encode(MultipleCoClustering(), table)
    empty = np.zeros(cells.observed.shape, dtype=bool)
    empty[0] = True
    return fit(MultipleCoClustering(), cells.without(empty), CAVI(starts=2), seed=0, progress=False)


@pytest.fixture(scope="module")
def exported(small):
    return small.to_arviz(predictive=True)


def test_checks_pass_on_data_from_the_model(small):
    assert small.check()["passed"].all()


def test_replicates_follow_the_programs_draws_given_the_same_sites(small):
    solution, sites, count = solution_of(small), small.parameters, 2000
    program, views = solution.program, solution.views
    blocks = []
    for at, view in enumerate(views):
        for part, beliefs in zip(view.parts, view.beliefs, strict=True):
            group = program.groups[part.group]
            places = sites[f"{group.name}_cluster"].argmax(-1).numpy() - at * group.sticks.limit
            for cluster, theta in enumerate(group.family.mean(beliefs)):
                blocks.append(Block(at, part.group, np.flatnonzero(places == cluster), theta))
    draw = Draw(program, {}, {at: own.to_numpy() for at, own in small.labels.items()}, blocks)
    rows, rng = np.arange(len(program.table)), np.random.default_rng(0)
    trials = [group.trials(program.table) for group in program.groups]
    ours = np.array([draw.replicate(rows, trials, rng) for _ in range(count)])

    given = {name: value.expand(count, 1, 1, *value.shape) for name, value in sites.items()}
    given |= {name: value for name, value in sites.items() if name.endswith("cluster")}
    with private_pyro(0), pyro.plate("replicate", count, dim=-3):
        drawn = pyro.condition(small.model, given)(solution.data, observed=False)
    theirs = np.empty_like(ours)
    for group in program.groups:
        cells = drawn[group.name].reshape(count, len(rows), len(group), -1).numpy()
        theirs[:, :, group.positions] = cells[..., : group.positions.shape[1]]

    limit = stats.norm.isf(0.001 / (4 * ours[0].size))  # Bonferroni, over two moments of each cell
    for power in (1, 2):
        first, second = ours**power, theirs**power
        error = np.sqrt((first.var(axis=0) + second.var(axis=0)) / count)
        assert (np.abs(first.mean(axis=0) - second.mean(axis=0)) <= limit * error).all()


def test_checks_fail_on_correlation_that_a_block_cannot_express():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(300, 1)) + 0.2 * rng.normal(size=(300, 4)))
    with pytest.warns(UserWarning, match="max_row_clusters"):
        result = fit(MultipleCoClustering(max_row_clusters=2), frame, CAVI(starts=1), seed=0)
    checks = result.check(50)
    assert not checks.loc[checks["statistic"] == "association", "passed"].any()


def test_the_posterior_has_the_users_names_and_the_blocks_means(small, exported):
    posterior = exported.posterior
    assert list(posterior["column"].values) == list(small.columns.index)
    rows = posterior["row_cluster"].median(["chain", "draw"])
    np.testing.assert_array_equal(rows[1:], small.labels[1:])
    views = posterior["column_view"].median(["chain", "draw"])
    np.testing.assert_array_equal(views, small.columns["view"])
    rates = posterior["poisson"].values[0, ..., 0]
    blocks = small.blocks.query("family == 'poisson'")
    assert (np.abs(rates.mean(axis=0) - blocks["estimate"]) < 4 * rates.std(axis=0) / 20).all()
    assert exported.posterior_predictive["cells"].shape == (
        1,
        400,
        *solution_of(small).data.values.shape,
    )
    assert exported.posterior_predictive["cells"].notnull().all()


def test_the_log_likelihood_agrees_with_log_prob(small, exported):
    """They differ only in whether a row's cells share one draw of their block."""
    draws = exported.log_likelihood["cells"].values[0]
    expected = small.log_prob(solution_of(small).data.frame)[1:]  # the empty row is left out
    np.testing.assert_allclose(np.log(np.exp(draws).mean(axis=0)), expected, atol=0.5)


@pytest.mark.filterwarnings("ignore")
def test_arviz_reads_the_export(exported, tmp_path):
    assert az.summary(exported, var_names=["row_weight", "gaussian"])["mean"].notna().all()
    loo = az.loo(exported)
    assert np.isfinite(loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd)
    assert az.ess(exported, var_names=["row_weight"])["row_weight"].min() > 100
    az.plot_trace(exported, var_names=["row_weight"])
    exported.to_netcdf(str(tmp_path / "fit.nc"))
    assert (
        az.from_netcdf(tmp_path / "fit.nc")
        .posterior["poisson"]
        .equals(exported.posterior["poisson"])
    )


def test_agreement_ignores_numbering_and_sees_a_difference():
    views, labels = np.array([0, 0, 0, 1]), np.array([[0, 0, 1, 1], [0, 1, 0, 1]])
    assert agreement(views, labels, 1 - views, 1 - labels[::-1]) == (1, 1)
    assert agreement(views, labels, 0 * views, labels[:1]) == (0, pytest.approx((3 - 0.5) / 4))
