"""What holds for every model and engine."""

import pickle
import random
from functools import cache

import numpy as np
import pandas as pd
import pyro
import pytest
import torch
from sklearn.metrics import adjusted_rand_score

import inference
import ppl_models
from inference import ConvergenceWarning, fit, load
from inference.core import bars, driver
from inference.core.result import solution_of
from ppl_models import MDGMM, SIRM, InputError, datasets
from tests.contract.cases import CASES, NETWORK, TABLE, answers

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
TABLES = ["mdgmm", "coclustering"]


@cache
def fitted(case):
    return fit(*CASES[case], seed=0)


def assert_same(first, second):
    for name, value in answers(first).items():
        pd.testing.assert_frame_equal(
            pd.DataFrame(value), pd.DataFrame(answers(second)[name]), check_exact=True
        )
    for name, value in first.parameters.items():
        assert torch.equal(value, second.parameters[name])


@pytest.mark.slow
def test_one_seed_gives_one_result_for_any_n_jobs():
    for case in CASES:  # one test, so that the workers start once
        assert_same(fitted(case), fit(*CASES[case], seed=0, n_jobs=2))


@pytest.mark.parametrize("case", CASES)
def test_global_state_is_left_as_it_was(case):
    def state():
        generators = torch.get_rng_state().tolist(), str(np.random.get_state()), random.getstate()  # noqa: NPY002
        store = {name: value.tolist() for name, value in pyro.get_param_store().items()}
        return generators, store, torch.get_default_dtype(), torch.get_num_threads()

    with pyro.get_param_store().scope():
        pyro.param("mine", torch.ones(2))
        torch.set_num_threads(2)
        try:
            before = state()
            result = fit(*CASES[case], seed=0)
            result.check(20)
            assert state() == before
        finally:
            torch.set_num_threads(1)
    assert_same(result, fitted(case))


@pytest.mark.parametrize("case", CASES)
def test_a_saved_or_pickled_fit_answers_as_before(case, tmp_path):
    result = fitted(case)
    result.save(tmp_path / "fit")
    for copy in (load(tmp_path / "fit"), pickle.loads(pickle.dumps(result))):
        assert type(copy) is type(fitted(case.partition("-")[0]))
        assert_same(result, copy)
        assert copy.summary() == result.summary()
    assert load(tmp_path / "fit").to_arviz().posterior.equals(result.to_arviz().posterior)


@pytest.mark.parametrize("case", CASES)
def test_every_result_shows_itself(case):
    result = fitted(case)
    assert "seed 0" in repr(result)
    assert "Diagnostics" in result._repr_html_()
    assert np.isfinite(result.history["objective"]).all()
    for kind in ("clusters", "diagnostics"):
        result.plot(kind).canvas.draw()
    with pytest.raises(InputError, match="'diagnostics'"):
        result.plot("pie")
    trace = pyro.poutine.trace(pyro.condition(result.model, result.parameters))
    assert torch.isfinite(trace.get_trace(CASES[case][1]).log_prob_sum())


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("calls", [1, 3])
def test_ctrl_c_returns_what_was_reached(case, calls, monkeypatch):
    made, call = [], driver._call

    def interrupt(*arguments):
        made.append(1)
        if len(made) == calls + 1:
            raise KeyboardInterrupt
        return call(*arguments)

    monkeypatch.setattr(driver, "_call", interrupt)
    with pytest.warns(ConvergenceWarning, match="interrupted"):
        result = fit(*CASES[case], seed=0)
    assert not result.converged
    assert len(result.labels) == (34 if "sirm" in case else len(TABLE))
    assert "interrupted" in result.summary()
    assert calls > 1 or "Separation" not in result.summary()


def test_ctrl_c_during_the_choice_of_size_returns_a_fit(monkeypatch):
    made, call = [], driver._call

    def interrupt(*arguments):
        made.append(1)
        if len(made) == 12:
            raise KeyboardInterrupt
        return call(*arguments)

    monkeypatch.setattr(driver, "_call", interrupt)
    result = fit(MDGMM(), TABLE, seed=0)
    assert not result.converged
    assert len(result.labels) == len(TABLE)


def test_progress_shows_only_in_a_terminal(monkeypatch, capsys):
    fit(*CASES["mdgmm"], seed=0)
    assert not capsys.readouterr().err
    monkeypatch.setattr(bars, "_is_terminal", lambda: True)
    fit(*CASES["mdgmm"], seed=0, progress=False)
    assert not capsys.readouterr().err
    fit(*CASES["mdgmm"], seed=0)
    assert "MCEM: round" in capsys.readouterr().err


@pytest.mark.parametrize("case", TABLES)
@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"r{n % 7}" for n in range(60)], name="who"),
        pd.MultiIndex.from_product([["b", "a"], range(30, 0, -1)], names=["site", "n"]),
        pd.date_range("2024-03-01", periods=60, tz="Europe/Paris"),
    ],
)
def test_rows_go_by_position_and_keep_their_index(case, index, tmp_path):
    model, table, engine = CASES[case]
    fit(model, table.set_axis(index), engine, seed=0).save(tmp_path / "fit")
    result = load(tmp_path / "fit")
    pd.testing.assert_index_equal(result.labels.index, index)
    pd.testing.assert_index_equal(result.impute(table.set_axis(index)).index, index)
    np.testing.assert_array_equal(result.labels, fitted(case).labels)


@pytest.mark.parametrize("case", TABLES)
def test_units_codes_and_precision_do_not_change_the_partition(case):
    model, table, engine = CASES[case]
    other = table.assign(
        continuous_1=table["continuous_1"] * 1e-9,
        continuous_2=table["continuous_2"] * 1e3 + 1e9,
        continuous_3=table["continuous_3"].astype("float32"),
        binary_1=table["binary_1"].map({"yes": 0, "no": 7}),
        ordinal_1=table["ordinal_1"].cat.rename_categories(["1", "2", "10", "30"]).astype(object),
    )
    partitions = (
        solution_of(each).partition() for each in (fitted(case), fit(model, other, engine, seed=0))
    )
    assert adjusted_rand_score(*partitions) == 1


@pytest.mark.parametrize("case", TABLES)
def test_no_row_need_be_complete(case):
    model, table, engine = CASES[case]
    holes = table.mask(np.eye(table.shape[1], dtype=bool)[np.arange(60) % table.shape[1]])
    holes.iloc[0] = None
    assert np.isfinite(fit(model, holes, engine, seed=0).log_prob(holes)).all()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((MDGMM(2), TABLE, inference.CAVI()), {}, r"CAVI is not a method .* MCEM\(\), Coll"),
        ((SIRM(), NETWORK, "nuts"), {}, "'gibbs', 'cavi', 'svi'"),
        ((MDGMM, TABLE), {}, "not the class MDGMM"),
        ((MDGMM(2), NETWORK), {}, "not Relation"),
        ((MDGMM(2), TABLE), {"seed": -1}, "seed must be"),
        ((MDGMM(2), TABLE), {"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_fit_refuses_bad_arguments(arguments, options, message):
    with pytest.raises(InputError, match=message):
        fit(*arguments, **options)


@pytest.mark.parametrize("package", [ppl_models, inference, datasets])
def test_every_export_exists_and_is_documented(package):
    assert dir(package) == sorted(package.__all__)
    assert all(getattr(package, name).__doc__ for name in package.__all__)


@pytest.mark.parametrize("case", ["mdgmm", "sirm", "coclustering"])
@pytest.mark.slow
def test_svi_with_tiny_steps_has_not_converged(case):
    engine = inference.SVI(learning_rate=1e-9, starts=1, tolerance=0.002)
    with pytest.warns(ConvergenceWarning, match="Raise .*learning_rate"):
        assert not fit(*CASES[f"{case}-svi"][:2], engine, seed=0).converged
