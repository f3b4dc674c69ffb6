"""SVI runs the program of a subclass that overrides ``__call__``, or says why it cannot."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro import poutine
from torch.distributions import constraints

from inference import SVI, fit, load
from ppl_models import MDGMM, SIRM, InputError, MultipleCoClustering, datasets
from tests.contract.cases import NETWORK

pytestmark = pytest.mark.filterwarnings("error", "ignore::inference.ConvergenceWarning")

TABLE, _ = datasets.simulate_views(
    40, 8, row_clusters=(2, 2), families=["continuous"], signal=3, seed=0
)
READINGS = torch.tensor(np.random.default_rng(0).normal(3, 0.5, 50))
ONCE = SVI(steps=1, starts=1)


class Extended:
    """Runs the library's program, and then ``terms`` on the values of its sites."""

    def __call__(self, data, observed=True):
        trace = poutine.trace(super().__call__).get_trace(data, observed)
        self.terms({name: site.get("value") for name, site in trace.nodes.items()})
        return trace.nodes["_RETURN"]["value"]


@dataclass(frozen=True)
class Network(Extended, SIRM):
    terms: Any = None


@dataclass(frozen=True, kw_only=True)
class Views(Extended, MultipleCoClustering):
    terms: Any = None


@dataclass(frozen=True, kw_only=True)
class Mixture(Extended, MDGMM):
    terms: Any = None


network = partial(Network, truncation=5)
views = partial(Views, max_views=2, max_row_clusters=3, max_column_clusters=2)
each_model = pytest.mark.parametrize(
    ("model", "data"),
    [(network, NETWORK), (views, TABLE), (partial(Mixture, 2, common_factors=1), TABLE)],
    ids=["sirm", "coclustering", "mdgmm"],
)


def nothing(sites):
    pass


def normal_readings(sites):
    mean = pyro.param("mean", torch.tensor(0.0, dtype=torch.float64))
    scale = pyro.param("scale", torch.tensor(2.0), constraint=constraints.positive)
    with pyro.plate("reading", len(READINGS)):
        pyro.sample("readings", dist.Normal(mean, scale), obs=READINGS)


def poisson_counts(sites):
    """Each of 100 rates has the prior Gamma(1, 0.1), and so the posterior Gamma(3, 1.1)."""
    with pyro.plate("counter", 100):
        rates = pyro.sample("rates", dist.Gamma(1.0, 0.1))
        pyro.sample("counts", dist.Poisson(rates), obs=torch.tensor(2.0))


def both(sites):
    normal_readings(sites)
    poisson_counts(sites)


@each_model
def test_a_call_that_adds_nothing_gives_the_base_models_fit(model, data):
    mine, engine = model(terms=nothing), SVI(steps=30, starts=1)
    base = type(mine).__mro__[2](**{k: v for k, v in vars(mine).items() if k != "terms"})
    first, second = (fit(own, data, engine, seed=0) for own in (mine, base))
    pd.testing.assert_frame_equal(first.history, second.history)
    assert first.model.terms is nothing


def test_a_factor_joins_two_nodes_of_a_network():
    def together(sites):
        member = sites["cluster"] * sites["relevant"][:, None]
        pyro.factor("together", 200 * member[0] @ member[11])

    engine = SVI(steps=100, starts=1)
    apart, joined = (
        fit(network(terms=terms), NETWORK, engine, seed=0).labels for terms in (nothing, together)
    )
    assert apart.iloc[0] != apart.iloc[11]
    assert joined.iloc[0] == joined.iloc[11] >= 0


@pytest.mark.slow
def test_a_factor_moves_an_mdgmms_weights():
    def uneven(sites):
        pyro.factor("uneven", 2000 * sites["tail_weights"][0].log())

    even, moved = (
        fit(Mixture(2, terms=terms), TABLE, SVI(steps=300), seed=0).parameters["tail_weights"]
        for terms in (nothing, uneven)
    )
    assert even.max() < 0.8 < 0.95 < moved.max()


@each_model
def test_a_compiled_engine_warns_that_it_does_not_run_the_program(model, data):
    with pytest.warns(UserWarning, match='overrides __call__.*method="svi"'):
        fit(model(terms=nothing), data, seed=0)


@pytest.mark.slow
def test_a_factor_puts_every_column_in_one_view():
    def first_view(sites):
        pyro.factor("first_view", 200 * sites["gaussian_cluster"][:, :2].sum())

    engine = SVI(steps=150, starts=1)
    two, one = (fit(views(terms=terms), TABLE, engine, seed=0) for terms in (nothing, first_view))
    assert two.columns["view"].nunique() == 2
    assert one.columns["view"].nunique() == 1


@pytest.mark.slow
@each_model
def test_added_parameters_and_latent_sites_are_learned_and_saved(model, data, tmp_path):
    result = fit(model(terms=both), data, SVI(steps=400, starts=1, learning_rate=0.05), seed=0)
    found = result.parameters  # a round of 25 steps can move a value by only 1.25
    assert found["mean"].item() == pytest.approx(READINGS.mean().item(), abs=0.05)
    assert found["scale"].item() == pytest.approx(READINGS.std(correction=0).item(), abs=0.05)
    # The log-normal that is nearest to Gamma(a, b) has the median (a / b) exp(-1 / 2a).
    logs = found["rates"].double().log().numpy()
    assert logs.mean() == pytest.approx(np.log(3 / 1.1) - 1 / 6, abs=4 * logs.std() / 10)
    assert logs.std() < 0.2
    assert f"mean is {found['mean']:.3g}" in str(result.summary())
    assert not list(pyro.get_param_store().keys())
    result.save(tmp_path / "fit")
    assert torch.equal(load(tmp_path / "fit").parameters["rates"], found["rates"])


def test_a_latent_site_before_the_librarys_is_learned_with_them():
    class Shifted(MultipleCoClustering):
        def __call__(self, data, observed=True):
            level = pyro.sample("level", dist.Normal(0.0, 10.0))
            trace = poutine.trace(super().__call__).get_trace(data, observed)
            means = trace.nodes["gaussian_mean"]["value"]
            pyro.factor("pooling", dist.Normal(level - 5, 1.0).log_prob(means).sum())

    model = Shifted(max_views=2, max_row_clusters=3, max_column_clusters=2)
    result = fit(model, TABLE, SVI(steps=200, starts=1, batch_size=20), seed=0)
    assert result.parameters["level"].item() == pytest.approx(5, abs=1)  # the means are around 0


@pytest.mark.slow
@each_model
def test_workers_give_the_same_fit(model, data):
    one, two = (
        fit(model(terms=both), data, SVI(steps=30, starts=2), seed=0, n_jobs=n) for n in (1, 2)
    )
    pd.testing.assert_frame_equal(one.history, two.history)
    assert torch.equal(one.parameters["rates"], two.parameters["rates"])


def discrete(sites):
    pyro.sample("coin", dist.Bernoulli(0.5))


def subsampled(sites):
    with pyro.plate("item", 10, subsample_size=2):
        pyro.sample("effect", dist.Normal(0.0, 1.0))


def module(sites):
    pyro.module("net", torch.nn.Linear(1, 1))


def taken_name(sites):
    pyro.param("states", torch.zeros(1))


def on_blocks(sites):
    pyro.factor("sparse", -sites["block_probability"].sum())


def on_rows(sites):
    pyro.factor("known", pyro.param("pull", torch.zeros(())) * sites["row_cluster"][0, 0, 0, 0])


class Conditioned(SIRM):
    def __call__(self, data, observed=True):
        return pyro.condition(super().__call__, {"alpha": torch.tensor(2.0)})(data, observed)


class Tempered(SIRM):
    def __call__(self, data, observed=True):
        return poutine.scale(super().__call__, 0.5)(data, observed)


@pytest.mark.parametrize(
    ("model", "data", "reason"),
    [
        (network(terms=discrete), NETWORK, "'coin', which is not continuous"),
        (views(terms=discrete), TABLE, "'coin', which is not continuous"),
        (network(terms=subsampled), NETWORK, "'effect', whose plate 'item'"),
        (network(terms=module), NETWORK, "pyro.module"),
        (network(terms=taken_name), NETWORK, "named 'states'"),
        (network(terms=on_blocks), NETWORK, "depends on '?block_probability"),
        (network(terms=on_blocks, degree_corrected=True), NETWORK, "depends on '?block_rate"),
        (views(terms=on_rows), TABLE, "depends on '?row_cluster"),
        (Conditioned(), NETWORK, "'alpha', which your model fixes"),
        (Tempered(), NETWORK, "closed form"),
    ],
)
def test_what_cannot_be_served_is_refused(model, data, reason):
    with pytest.raises(InputError, match=reason):
        fit(model, data, ONCE, seed=0)
