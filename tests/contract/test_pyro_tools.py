"""Pyro's own tools work on every program, or refuse with the reason."""

import pyro
import pytest
import torch
from pyro import poutine
from pyro.infer import (
    MCMC,
    NUTS,
    Predictive,
    Trace_ELBO,
    TraceEnum_ELBO,
    config_enumerate,
    infer_discrete,
)
from pyro.infer.autoguide import AutoDelta, AutoNormal, init_to_value

from inference import fit
from inference.core.isolation import private_pyro
from ppl_models import MDGMM, SIRM, InputError
from ppl_models.mdgmm.model import resolve
from tests.contract.cases import CASES, NETWORK, TABLE, VIEWS
from tests.ppl_models.mdgmm.helpers import DEEP, every_type, random_sites

COUPLED = [
    (SIRM(truncation=4), NETWORK),
    (SIRM(False, degree_corrected=True), NETWORK),
    (SIRM(weighted=True, truncation=4), CASES["sirm-weighted"][1]),
    (VIEWS, TABLE[:8]),
]
CELLS = every_type(12, 0.1)
MIXTURES = [MDGMM(3), MDGMM(**DEEP, separation=0.1)]


@pytest.fixture(autouse=True)
def _own_store():
    with private_pyro(0):
        yield


def nuts(model, data):
    run = MCMC(NUTS(model, max_tree_depth=2), 2, 2, disable_progbar=True)
    run.run(data)
    return run.get_samples()


@pytest.mark.parametrize(("model", "data"), COUPLED)
@pytest.mark.parametrize(
    "tool",
    [
        nuts,
        lambda model, data: infer_discrete(model, first_available_dim=-3)(data),
        lambda model, data: infer_discrete(config_enumerate(model), first_available_dim=-3)(data),
        lambda model, data: AutoNormal(model)(data),
        lambda model, data: AutoDelta(model)(data),
    ],
)
def test_coupled_assignments_are_refused_with_that_reason(model, data, tool):
    with pytest.raises(InputError, match="coupled"):
        tool(model, data)


def test_a_guide_that_enumerates_coupled_assignments_is_refused():
    def guide(_):
        with pyro.plate("node", 34, dim=-1):
            pyro.sample(
                "relevant", pyro.distributions.Bernoulli(0.5), infer={"enumerate": "parallel"}
            )

    model = pyro.condition(SIRM(truncation=2), {"cluster": torch.eye(2)[torch.arange(34) % 2]})
    with pytest.raises(InputError, match="coupled"):
        TraceEnum_ELBO(max_plate_nesting=1).loss(model, guide, NETWORK)


@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
@pytest.mark.parametrize("case", ["sirm", "sirm-corrected", "coclustering"])
def test_nuts_and_autoguides_run_given_the_assignments(case):
    result, data = fit(*CASES[case], seed=0), CASES[case][1]
    given = {n: v for n, v in result.parameters.items() if n.endswith(("cluster", "relevant"))}
    model = pyro.condition(result.model, given)
    assert all(value.isfinite().all() for value in nuts(model, data).values())
    guide = AutoNormal(model)
    assert (
        Trace_ELBO(3, vectorize_particles=True).differentiable_loss(model, guide, data).isfinite()
    )


def guided(model):
    model = resolve(model, CELLS)
    start = init_to_value(values=random_sites(model))
    return model, AutoNormal(
        poutine.block(model, hide=["path"]), init_loc_fn=start, init_scale=0.01
    )


@pytest.mark.parametrize("parallel", [False, True])
@pytest.mark.parametrize("model", MIXTURES)
def test_predictive_draws_an_mdgmms_tables(model, parallel):
    model, guide = guided(model)
    guide(CELLS)
    for own in (None, guide):
        draws = Predictive(model, guide=own, num_samples=3, parallel=parallel)(
            CELLS, observed=False
        )
        tables = draws["table"].reshape(3, *CELLS.values.shape)
        assert tables.isfinite().all()
        assert not torch.equal(tables[0], tables[1])
        assert draws["cluster"].numel() == 3 * len(CELLS)
    assert (
        Predictive(model, guide=guide, num_samples=3, parallel=parallel)(CELLS)["path"].numel()
        == 36
    )


@pytest.mark.parametrize("model", MIXTURES)
def test_each_vectorised_particle_of_an_mdgmm_has_its_own_density(model):
    model, guide = guided(model)
    elbo = TraceEnum_ELBO(3, 1, vectorize_particles=True)
    assert elbo.differentiable_loss(config_enumerate(model), guide, CELLS).isfinite()
    particles = pyro.plate("particle", 3, dim=-2)
    with particles:
        values = guide(CELLS)
        trace = poutine.trace(pyro.condition(model, values)).get_trace(CELLS)
    values["path"], total = trace.nodes["path"]["value"], 0
    for at in range(3):
        own = {name: value[at].squeeze(0) for name, value in values.items()}
        total += poutine.trace(pyro.condition(model, own)).get_trace(CELLS).log_prob_sum()
    assert trace.log_prob_sum().item() == pytest.approx(total.item())


def test_infer_discrete_draws_an_mdgmms_clusters():
    result = fit(*CASES["mdgmm"], seed=0)
    program = pyro.condition(result.model, result.parameters)
    latents = poutine.trace(program).get_trace(TABLE).nodes
    given = {name: 0 * latents[name]["value"] for name in ["common_factors"] if name in latents}
    decoder = infer_discrete(config_enumerate(pyro.condition(program, given)), -2, temperature=0)
    paths = poutine.trace(decoder).get_trace(TABLE).nodes["path"]["value"]
    assert (paths.numpy() == result.labels).mean() > 0.9
