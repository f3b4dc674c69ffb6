"""Time limits, on a clock that moves only with the work, so that no test depends on the machine."""

from dataclasses import replace
from types import SimpleNamespace

import dask.dataframe as dd
import pytest

from inference import CAVI, MCEM, SVI, CollapsedGibbs, ConvergenceWarning, fit
from inference.core import bars, driver
from inference.core.task import steps_to_level
from ppl_models import MDGMM, InputError
from tests.contract.cases import CASES, TABLE

SAMPLERS = ["sirm", "mdgmm-gibbs", "coclustering-gibbs"]


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """A start, or one step of one run, takes a second."""
    now, call = SimpleNamespace(seconds=0.0), driver._call

    def timed(task, method, first, second):
        now.seconds += 1 if method == "start" else max(second, 1)
        return call(task, method, first, second)

    monkeypatch.setattr(driver, "_call", timed)
    monkeypatch.setattr(driver, "time", SimpleNamespace(perf_counter=lambda: now.seconds))
    return now


@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
@pytest.mark.parametrize("case", SAMPLERS)
def test_a_sampler_ends_its_warm_up_and_keeps_draws_whatever_draws_says(case, clock):
    result = fit(*CASES[case][:2], CollapsedGibbs(draws=5000), seed=0, time_limit=400)
    least = 230 if "mdgmm" in case else 340  # it keeps time for the labels, which take none here
    assert least <= clock.seconds <= 400
    sweeps, sizes = result.history["step"].max(), result.draws.sizes
    assert sizes["chain"] == 4
    assert sizes["draw"] == pytest.approx(sweeps / 2, abs=1)
    assert "within the time limit" in result.summary()
    assert "interrupted" not in result.summary()


@pytest.mark.parametrize("case", SAMPLERS)
def test_a_limit_too_short_for_anything_still_gives_draws_and_says_so(case):
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        result = fit(*CASES[case][:2], "gibbs", seed=0, time_limit=0.01)
    assert dict(result.draws.sizes).items() >= {"chain": 2, "draw": 8}.items()


@pytest.mark.parametrize(
    ("case", "engine", "limit"),
    [
        ("mdgmm", MCEM(), 100),
        ("sirm-cavi", CAVI(), 15),
        ("coclustering", CAVI(), 20),
        ("mdgmm-svi", SVI(), 60),
        ("sirm-svi", SVI(starts=1), 40),
        ("coclustering-svi", SVI(starts=1), 40),
    ],
)
def test_an_optimiser_returns_near_the_limit_and_says_so(case, engine, limit, clock):
    with pytest.warns(ConvergenceWarning, match=f"did not converge. Time limit: {limit} s"):
        result = fit(*CASES[case][:2], engine, seed=0, time_limit=limit)
    assert 0.85 * limit <= clock.seconds <= 1.05 * limit
    assert not result.converged
    assert len(result.labels) == len(CASES[case][1].nodes if "sirm" in case else TABLE)


@pytest.mark.parametrize("clusters", ["auto", "prune"])
@pytest.mark.parametrize("limit", [1, 150])
def test_a_search_for_the_size_is_cut_too(clusters, limit, clock):
    with pytest.warns(ConvergenceWarning, match="Time limit"):
        result = fit(MDGMM(clusters), TABLE, seed=0, time_limit=limit)
    assert clock.seconds <= limit + 20
    assert "did not converge" in result.summary()


@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
@pytest.mark.parametrize("case", ["mdgmm", "sirm", "coclustering", "sirm-svi"])
def test_a_limit_that_is_not_reached_changes_nothing(case):
    free, limited = (fit(*CASES[case], seed=0, time_limit=limit) for limit in (None, 1e6))
    assert limited.history.equals(free.history)
    assert "time limit" not in str(limited.summary()).lower()


@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
@pytest.mark.parametrize(
    ("model", "data", "engine", "limit"),
    [
        (*CASES["sirm"][:2], CollapsedGibbs(draws=60, warmup=60, chains=2), 100),
        (*CASES["sirm"][:2], CollapsedGibbs(max_sweeps=200, chains=2), 300),
        (*CASES["sirm-svi"][:2], SVI(starts=1, steps=50), 40),
        (
            MDGMM(2),
            dd.from_pandas(TABLE, npartitions=1),
            MCEM(starts=1, patience=9, tolerance=0),
            0,
        ),
    ],
    ids=["in warm-up", "after it", "SVI", "Dask"],
)
def test_a_checkpoint_of_a_hurried_fit_leads_to_the_unhurried_one(
    model, data, engine, limit, tmp_path, monkeypatch
):
    expected, path = fit(model, data, engine, seed=0), tmp_path / "run.ckpt"
    with monkeypatch.context() as patch:
        patch.setattr("inference.mdgmm.whole.task._LAST_PASSES", 1e9)  # it never has the time
        hurried = fit(model, data, engine, seed=0, time_limit=limit or 1e6, checkpoint=path)
    assert len(hurried.history) < len(expected.history) or hurried.converged < expected.converged
    later = fit(model, data, engine, checkpoint=path)
    assert later.history.equals(expected.history)
    assert later.converged == expected.converged


@pytest.mark.parametrize("limit", [0, -1, "60", float("nan"), True])
def test_a_limit_is_a_positive_number(limit):
    with pytest.raises(InputError, match="time_limit must be a positive number"):
        fit(*CASES["mdgmm"], time_limit=limit)


@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
def test_the_bar_estimates_the_time_left(monkeypatch):
    said, caption = [], bars.caption
    monkeypatch.setattr(driver, "caption", lambda *own: said.append(caption(*own)) or "")
    model, data, engine = CASES["sirm"]
    fit(model, data, replace(engine, warmup=10, draws=21), seed=0)
    assert said[1] == "sweep 1 of 31, about 01:00 left"  # 30 sweeps of 2 chains


def test_the_steps_left_are_those_of_a_geometric_series():
    objectives = [-(0.5**step) for step in range(6)]  # the last step gained 2^-5
    assert steps_to_level(objectives, 2.0**-12, 1, 100) == pytest.approx(1 + 7)
    assert steps_to_level(objectives, 2.0**-12, 1, 3) == 3
