"""Chains that are run on."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from inference import CollapsedGibbs, ConvergenceWarning, fit, load, resume
from inference.core import driver
from inference.core.result import solution_of
from ppl_models import MDGMM, InputError
from tests.contract.cases import CASES, TABLE

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")

SAMPLERS = {
    name: CASES[name] for name in ("sirm", "sirm-weighted", "mdgmm-gibbs", "coclustering-gibbs")
}
SAMPLERS["layers"] = (MDGMM(2, tail=[(2, 1)]), *CASES["mdgmm-gibbs"][1:])
SAMPLERS["prune"] = (MDGMM("prune", max_clusters=4), *CASES["mdgmm-gibbs"][1:])


def objectives(result):
    return result.history.pivot(index="step", columns="chain", values="objective").to_numpy()


@pytest.mark.parametrize("case", SAMPLERS)
def test_the_draws_are_kept_and_added_to_from_a_saved_fit_too(case, tmp_path):
    first = fit(*SAMPLERS[case], seed=0)
    first.save(tmp_path / "fit")
    longer, again = resume(first, sweeps=12), resume(load(tmp_path / "fit"), 12)
    assert type(longer) is type(first)
    assert longer.draws.sizes["draw"] == first.draws.sizes["draw"] + 12
    before, after = objectives(first), objectives(longer)
    assert np.array_equal(after[:-12], before)
    assert len(np.unique(after[-12:])) > 1
    old, new = (solution_of(own).progress.chains.kept for own in (first, longer))
    assert all(np.array_equal(new[name][:, :-12], values) for name, values in old.items())
    xr.testing.assert_identical(longer.draws, again.draws)
    assert resume(longer, 1).draws.sizes["draw"] == longer.draws.sizes["draw"] + 1


def test_a_resumed_chain_is_the_one_that_would_have_run_on():
    """The MDGMM's random stream is part of its state, so the rounds' lengths do not matter."""
    model, data, engine = CASES["mdgmm-gibbs"]
    short = fit(model, data, engine, seed=0).named({0: "Large"})
    resumed, whole = resume(short, 20), fit(model, data, replace(engine, draws=25), seed=0)
    xr.testing.assert_allclose(resumed.draws, whole.draws)
    assert resumed.names == {0: "Large"}
    assert resumed.stability.equals(short.stability)
    assert "Separation" in resumed.summary()


def test_without_sweeps_the_chains_run_until_they_converge():
    model, data, _ = CASES["sirm"]
    with pytest.warns(ConvergenceWarning, match=r"inference\.resume\(result\)"):
        short = fit(model, data, CollapsedGibbs(max_sweeps=40), seed=0)
    longer = resume(short)
    assert longer.converged
    assert np.array_equal(objectives(longer)[:41], objectives(short))
    assert resume(longer).history.equals(longer.history)


def test_thinned_draws_stay_evenly_spaced(monkeypatch):
    monkeypatch.setattr("inference.engines.schedule.MOST_DRAWS", 8)
    short = fit(*CASES["sirm"][:2], CollapsedGibbs(max_sweeps=60), seed=0)
    steps = solution_of(resume(short, 40)).progress.chains.steps
    assert steps.tolist() == list(range(32, 101, 4))


def test_chains_that_were_stopped_in_warm_up_finish_it_first(monkeypatch):
    made, call = [], driver._call

    def interrupt(*arguments):
        made.append(1)
        if len(made) == 6:  # one chain is a round ahead
            raise KeyboardInterrupt
        return call(*arguments)

    monkeypatch.setattr(driver, "_call", interrupt)
    longer = resume(fit(*CASES["sirm"], seed=0), 7)
    assert solution_of(longer).progress.chains.steps.tolist() == list(range(11, 18))
    assert "interrupted" not in longer.summary()


def test_what_has_no_chains_is_refused_with_the_reason():
    released = Path(__file__).parents[2] / "contract/saved/sirm.v2.fit"
    with pytest.raises(InputError, match="earlier release, which did not keep the chains' state"):
        resume(load(released))
    with pytest.raises(InputError, match="this one is by MCEM"):
        resume(fit(*CASES["mdgmm"], seed=0))
    with pytest.raises(InputError, match="needs a fit"):
        resume(TABLE)
    sampled = fit(*CASES["sirm"], seed=0)
    with pytest.raises(InputError, match="sweeps must be"):
        resume(sampled, 0)
    with pytest.raises(InputError, match="Ask for fewer sweeps"):
        resume(sampled, 10**9)
