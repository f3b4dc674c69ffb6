"""The user's own draws, guides and outcomes."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro.infer import MCMC, NUTS, Predictive, TraceEnum_ELBO, config_enumerate
from pyro.infer.autoguide import AutoDelta, AutoMultivariateNormal, AutoNormal, init_to_value
from sklearn.metrics import adjusted_rand_score

from inference import SVI, CollapsedGibbs, compare, fit, from_draws, load
from inference.core.isolation import private_pyro
from ppl_models import MDGMM, SIRM, InputError, Relation, Table
from tests.contract.cases import CASES, NETWORK, TABLE, VIEWS

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")

RNG = np.random.default_rng(0)
GROUP = (np.arange(60) >= 40).astype(int)
FRAME = pd.DataFrame(5 * GROUP[:, None] + RNG.normal(size=(60, 2)), columns=["a", "b"])
SPEND = torch.tensor(np.array([-1.0, 2.0])[GROUP] + RNG.normal(0, 0.5, 60))
PLAIN = MDGMM(2, common_factors=0, robust=False)
SHORT = CollapsedGibbs(draws=40, warmup=20, chains=2)


@pytest.fixture(scope="module")
def sampled():
    return fit(MDGMM(2, common_factors=1, prune=False), TABLE, SHORT, seed=0)


def sites_of(result):
    return {name: result.draws[name].to_numpy() for name in result.parameters}


def test_our_own_draws_give_our_own_result(sampled, tmp_path):
    again = from_draws(sampled.model, TABLE, sites_of(sampled) | {"mine": np.zeros((2, 40))})
    assert adjusted_rand_score(again.labels, sampled.labels) > 0.9
    assert again.log_prob(TABLE).to_numpy() == pytest.approx(sampled.log_prob(TABLE), abs=0.05)
    assert again.draws["response"].to_numpy() == pytest.approx(sampled.draws["response"], abs=0.02)
    assert "'mine'" in str(again.summary())
    assert "tail_1_means" not in str(again.summary())
    again.save(tmp_path / "fit.pplm")
    pd.testing.assert_frame_equal(load(tmp_path / "fit.pplm").responses(), again.responses())
    for kind in ("clusters", "diagnostics", "similarity"):
        assert again.plot(kind).axes


def test_chains_that_number_the_clusters_differently_are_matched():
    result = fit(PLAIN, FRAME, SHORT, seed=0)
    sites = {name: value.copy() for name, value in sites_of(result).items()}
    sites["tail_weights"][1] = sites["tail_weights"][1, :, ::-1]
    sites["continuous_1_loadings"][1] *= -1  # two clusters sit at the ends of one axis
    means = from_draws(result.model, FRAME, sites).draws["response"].mean("draw").to_numpy()
    assert means == pytest.approx(result.draws["response"].mean("draw").to_numpy(), abs=1e-6)


def test_clusters_keep_their_numbers_beside_sites_of_the_users_own():
    result = fit(PLAIN, FRAME, SHORT, seed=0)
    sites = sites_of(result)
    sites["tail_weights"] = sites["tail_weights"][..., ::-1]
    sites["continuous_1_loadings"] = -sites["continuous_1_loadings"]
    assert (from_draws(result.model, FRAME, sites).labels == GROUP).all()
    sites["spend_means"] = np.zeros((2, 40, 2))
    assert (from_draws(result.model, FRAME, sites).labels == 1 - GROUP).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda sites: list(sites), "must be a dict"),
        (lambda sites: {n: v for n, v in sites.items() if n != "tail_weights"}, "lack the sites"),
        (lambda sites: {n: v[0] for n, v in sites.items()}, "group_by_chain"),
        (lambda sites: sites | {"tail_weights": sites["tail_weights"][:, :7]}, "chains and draws"),
        (lambda sites: sites | {"tail_weights": 2 * sites["tail_weights"]}, "sum to 1"),
        (lambda sites: sites | {"factor_variance": -sites["factor_variance"]}, "negative"),
        (lambda sites: sites | {"factor_variance": np.nan * sites["factor_variance"]}, "finite"),
        (lambda sites: sites | {"path": np.full((2, 40, 60), 2)}, "from 0 to 1"),
        (lambda sites: sites | {"tail_weights": np.ones((2, 40, 3)) / 3}, "same model and data"),
        (lambda sites: sites | {"tail_weights": [[0.5, 0.5], [1.0]]}, "not one array"),
        (
            lambda sites: sites | {"continuous_1_means": 1e200 + sites["continuous_1_means"]},
            "Draw 0 of chain 0 gives some rows no density",
        ),
    ],
)
def test_draws_that_are_not_the_programs_are_refused(sampled, change, message):
    with pytest.raises(InputError, match=message):
        from_draws(sampled.model, TABLE, change(sites_of(sampled)))


def test_a_networks_draws_give_the_same_result():
    result = fit(SIRM(), NETWORK, SHORT, seed=0)
    draws, clusters = result.draws, result.draws["cluster"].to_numpy()
    sites = {name: draws[name].to_numpy() for name in draws} | {"relevant": clusters >= 0}
    sites["cluster"] = np.eye(result.model.truncation)[clusters.clip(0)]
    again = from_draws(result.model, NETWORK, sites)
    pd.testing.assert_frame_equal(again.similarity(), result.similarity())
    assert again.draws["log_density"].to_numpy() == pytest.approx(draws["log_density"].to_numpy())
    assert adjusted_rand_score(again.labels, result.labels) == 1


def from_prior(model, data, seed):
    """Stand in for inference with the program's own prior, whose sites have the right shapes."""
    sites = Predictive(model, num_samples=12)(data)
    return {name: value[None] for name, value in sites.items()}


def test_co_clusterings_draws_give_a_result():
    with private_pyro(0):
        sites = from_prior(VIEWS, TABLE, 0)
    result = from_draws(VIEWS, TABLE, sites)
    given = sites["row_cluster"].reshape(12, len(TABLE), 3, 5).argmax(-1).numpy()
    for ours, theirs in zip(result.draws["row_cluster"].to_numpy()[0].mT, given, strict=True):
        first = ours[(ours >= 0).all(axis=1)][0]
        assert max(adjusted_rand_score(first, own) for own in theirs.T) == 1
    assert "Not kept" not in str(result.summary())
    assert np.isfinite(result.log_prob(TABLE)).all()


@pytest.mark.parametrize("case", ["mdgmm", "sirm", "coclustering"])
def test_compare_scores_a_function_on_data_that_it_has_not_seen(case):
    (model, data, engine), seen = CASES[case], []

    def mine(model, data, seed):
        seen.append((model, data, seed))
        return from_prior(model, data, seed)

    found = compare(model, data, [engine, mine], seed=3)
    ((given, visible, seed),) = seen
    assert seed == 3
    assert found.table.loc["mine", "elpd"] < 0
    assert found.fits["mine"].draws.sizes["draw"] == 12
    if case == "sirm":
        assert isinstance(visible, Relation)
        assert len(visible.edges) < len(NETWORK.edges)
    else:
        assert isinstance(visible, Table)
        assert visible.frame.isna().sum().sum() > TABLE.isna().sum().sum()
    if case == "mdgmm":
        assert given == found.fits["MCEM"].model


def nuts(model, data, start, draws=40):
    kernel = NUTS(
        config_enumerate(model), init_strategy=init_to_value(values=start), max_tree_depth=4
    )
    run = MCMC(kernel, draws, 40, disable_progbar=True)
    run.run(data)
    return run.get_samples(group_by_chain=True)


@pytest.mark.slow
def test_nuts_through_a_function_ends_near_the_posterior():
    def by_nuts(model, table, seed):
        return nuts(model, table, fit(model, table, seed=seed).parameters)

    table = compare(PLAIN, FRAME, ["gibbs", by_nuts], seed=0).table
    assert table.loc["by_nuts", "distance"] < 0.02
    assert table["difference"].abs().max() < 0.1


@pytest.mark.parametrize(
    "guide",
    [
        partial(AutoNormal, init_scale=0.05),
        pytest.param(partial(AutoMultivariateNormal, init_scale=0.05), marks=pytest.mark.slow),
    ],
)
def test_a_guide_gives_draws_like_the_samplers(guide):
    ours = fit(PLAIN, FRAME, CollapsedGibbs(draws=500, chains=1), seed=0).draws["response"]
    result = fit(PLAIN, FRAME, SVI(guide=guide, steps=200), seed=0)
    theirs, over = result.draws["response"], ("chain", "draw")
    assert theirs.sizes["draw"] == 500
    assert theirs.mean(over).to_numpy() == pytest.approx(ours.mean(over).to_numpy(), abs=0.2)
    assert theirs.std(over).to_numpy() == pytest.approx(ours.std(over).to_numpy(), rel=0.6)


def test_a_guide_that_is_a_point_is_named(monkeypatch):
    monkeypatch.setattr("inference.mdgmm.svi.guided.DRAWS", 8)
    summary = str(fit(PLAIN, FRAME, SVI(guide=AutoDelta, steps=1), seed=0).summary())
    assert "the guide is a point" in summary


def test_sites_that_a_guide_leaves_out_are_not_called_the_users(monkeypatch):
    monkeypatch.setattr("inference.mdgmm.svi.guided.DRAWS", 8)
    engine = SVI(guide=lambda program: lambda: None, steps=1)
    summary = str(fit(PLAIN, FRAME, engine, seed=0).summary())
    assert "Added by your model" not in summary
    assert "the guide is a point" not in summary


def test_a_guide_that_cannot_serve_is_refused():
    with pytest.raises(InputError, match="function of the program"):
        SVI(guide="normal")
    with pytest.raises(InputError, match="returned a NoneType"):
        fit(PLAIN, FRAME, SVI(guide=lambda program: None), seed=0)
    with pytest.raises(InputError, match="only for the MDGMM"):
        fit(SIRM(), NETWORK, SVI(guide=AutoNormal), seed=0)


@dataclass(frozen=True, kw_only=True)
class Spending(MDGMM):
    spend: Any = field(default=SPEND, compare=False)

    def __call__(self, data, observed=True):
        means = pyro.sample("spend_means", dist.Normal(0.0, 3.0).expand([2]).to_event(1))

        def outcome(cluster, rows):
            pyro.sample("spend", dist.Normal(means[cluster], 0.5), obs=self.spend[rows])

        return super().__call__(data, observed, outcome=outcome)


class InItsOwnPlate(MDGMM):
    def __call__(self, data, observed=True):
        means = pyro.sample("spend_means", dist.Normal(0.0, 3.0).expand([2]).to_event(1))
        path = pyro.poutine.trace(super().__call__).get_trace(data, observed).nodes["path"]["value"]
        with pyro.plate("customer", len(SPEND), dim=-1):
            pyro.sample("spend", dist.Normal(means[path], 0.5), obs=SPEND)


@dataclass(frozen=True, kw_only=True)
class WithOutcome(MDGMM):
    outcome: Any

    def __call__(self, data, observed=True):
        return super().__call__(data, observed, outcome=self.outcome)


def in_a_plate(size):
    def outcome(cluster, rows):
        with pyro.plate("inner", size):
            pyro.sample("spend", dist.Normal(cluster.double(), 0.5), obs=SPEND[rows])

    return WithOutcome(2, common_factors=0, outcome=outcome)


EXPECTED = [float(SPEND[own == GROUP].mean()) for own in (0, 1)]


@pytest.mark.slow
@pytest.mark.parametrize("guide", [None, AutoNormal])
def test_svi_learns_an_outcome_of_each_cluster(guide):
    model = Spending(2, common_factors=0, robust=False)
    result = fit(model, FRAME, SVI(guide=guide, steps=200, learning_rate=0.1), seed=0)
    assert (result.labels == GROUP).all()
    low, high = result.parameters["spend_means"].tolist()
    assert [low, high] == pytest.approx(EXPECTED, abs=0.15)
    assert f"Added by your model: spend_means is [{low:.3g}, {high:.3g}]" in str(result.summary())


@pytest.mark.parametrize("guide", [None, AutoNormal])
def test_svi_takes_a_latent_for_each_row_in_single_precision(guide, monkeypatch):
    def outcome(cluster, rows):
        own = pyro.sample("own", dist.Normal(0.0, 1.0))
        pyro.sample("spend", dist.Normal(cluster + own, 0.5), obs=SPEND.float()[rows])

    monkeypatch.setattr("inference.mdgmm.svi.guided.DRAWS", 20)
    model = WithOutcome(2, common_factors=0, outcome=outcome)
    result = fit(model, FRAME, SVI(guide=guide, steps=15, learning_rate=0.1), seed=0)
    assert np.corrcoef(result.parameters["own"], SPEND.numpy() - GROUP)[0, 1] > 0.8


@pytest.mark.slow
def test_nuts_learns_an_outcome_of_each_cluster():
    mode = fit(PLAIN, FRAME, seed=0)
    with private_pyro(0):
        draws = nuts(Spending(2, common_factors=0, robust=False), FRAME, mode.parameters)
    assert draws["spend_means"].mean((0, 1)).numpy() == pytest.approx(EXPECTED, abs=0.15)


@pytest.mark.parametrize("guide", [None, AutoNormal])
def test_an_outcome_in_a_plate_of_its_own_is_an_error(guide):
    with pytest.raises(InputError, match=r"'spend'.*outcome="):
        fit(InItsOwnPlate(2, common_factors=0), FRAME, SVI(guide=guide, steps=1), seed=0)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (InItsOwnPlate(2, common_factors=0), r"'spend'.*outcome="),
        (in_a_plate(len(FRAME)), "'spend' 60 times"),
    ],
)
def test_a_wrong_plate_is_an_error_in_pyros_own_tools_and_from_draws(model, message):
    with private_pyro(0), pytest.raises(InputError, match=message):
        nuts(model, FRAME, {})
    guide = AutoDelta(pyro.poutine.block(model, hide=["path"]))
    with private_pyro(0), pytest.raises(InputError, match=message):
        TraceEnum_ELBO(max_plate_nesting=2).loss(config_enumerate(model), guide, FRAME)
    with pytest.raises(InputError, match=message):
        from_draws(model, FRAME, {"tail_weights": None})


def test_another_plate_inside_the_rows_is_refused_by_svi_alone():
    with private_pyro(0):
        guide = AutoDelta(pyro.poutine.block(in_a_plate(3), hide=["path"]))
        loss = TraceEnum_ELBO(2, strict_enumeration_warning=False).loss
        assert np.isfinite(loss(config_enumerate(in_a_plate(3)), guide, FRAME))
    with pytest.raises(InputError, match=r"'inner'.*to_event"):
        fit(in_a_plate(3), FRAME, SVI(steps=1), seed=0)
