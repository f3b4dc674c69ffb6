"""A Dask frame, fitted on every row. The oracle is the same table in memory."""

import os
from contextlib import nullcontext

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from inference import MCEM, ConvergenceWarning, compare, fit, fit_sizes, load
from inference.core import driver
from inference.diagnostics.profiles import cluster_profiles
from ppl_models import MDGMM, InputError, MultipleCoClustering, Table, datasets
from ppl_models.data import shards
from ppl_models.data.table import as_cells, sample_of

ROWS, SAMPLE = 6000, 500
FRAME, TRUTH = datasets.simulate_table(ROWS, 3, separation=4, missing=0.05, seed=1)
FRAME = FRAME.iloc[np.argsort(TRUTH.to_numpy(), kind="stable")].reset_index(drop=True)
QUICK = MCEM(starts=4)


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    monkeypatch.setattr(shards, "SAMPLE_ROWS", SAMPLE)


def lazy(frame, parts=11):
    return dd.from_pandas(frame, npartitions=parts)


def test_types_levels_and_ranges_are_those_of_all_the_rows():
    rng = np.random.default_rng(0)
    frame = FRAME.assign(
        place=rng.choice(["north", "south"], ROWS),
        flag=0,
        visits=rng.poisson(3, ROWS).astype(float),
        number=np.arange(ROWS) + 500,
    )
    frame.loc[ROWS - 1, "place"], frame.loc[3000, "flag"], frame.loc[77, "visits"] = "isle", 1, 2.5
    with pytest.warns(UserWarning, match=r"'number' \(an identifier\)"):
        whole, table = Table(frame), Table(lazy(frame))
    pd.testing.assert_frame_equal(table.summary(), whole.summary())
    assert len(table) == ROWS
    sample = as_cells(sample_of(table)).index
    assert SAMPLE <= len(sample) < SAMPLE + 40
    assert (
        np.histogram(sample, 5, (0, ROWS))[0].min() > 100 - 4 * 10
    )  # binomial, with a mean of 100


def test_the_sample_has_the_lowest_keys_though_later_partitions_send_few_rows(monkeypatch):
    look, sent, parts = shards._Rules.look, {}, 40

    def recorded(rules, rows, number, cutoff):
        seen = look(rules, rows, number, cutoff)
        sent[number] = len(seen.rows)
        return seen

    monkeypatch.setattr(shards._Rules, "look", recorded)
    sample = as_cells(sample_of(Table(lazy(FRAME[["binary_1"]], parts)))).index
    keys = np.concatenate([np.random.default_rng(at).random(ROWS // parts) for at in range(parts)])
    assert set(sample) == set(np.argsort(keys)[:SAMPLE])
    assert sent[0] == ROWS // parts
    assert sent[parts - 1] < 40  # about 150 * 500 / 4,800


def test_a_series_is_a_table_of_one_column():
    column = lazy(FRAME)["continuous_1"]
    with pytest.warns(UserWarning, match="one usable column"):
        result = fit(MDGMM(2), column, QUICK, seed=0)
    assert result.predict(column).compute().equals(result.labels.compute())


def test_a_category_whose_levels_differ_by_partition_stays_one():
    rows = lazy(FRAME.assign(code=np.arange(ROWS) // 150)).astype({"code": "category"})
    assert Table(rows).types["code"] == "categorical"


@pytest.mark.slow
def test_the_parameters_are_those_of_em_on_every_row_in_memory():
    result = fit(MDGMM(3), lazy(FRAME), QUICK, seed=0)
    whole = fit(result.model, FRAME, MCEM(starts=4, max_rows=None, tolerance=1e-6), seed=0)
    sample = fit(result.model, FRAME.sample(SAMPLE, random_state=0), QUICK, start=whole, seed=0)
    expected = whole.responses()
    error = (expected["high"] - expected["low"]) / 4

    def distance(own):
        return ((own.responses()["value"] - expected["value"]) / error).abs().max()

    assert result.converged
    assert distance(result) < 0.3 < 3 < distance(sample)
    widths = result.responses().eval("high - low") / expected.eval("high - low")
    assert widths.median() == pytest.approx(1, abs=0.1)


def test_the_figures_describe_all_the_rows_and_the_file_holds_a_sample(tmp_path):
    frame = FRAME.copy()
    frame.iloc[4000, 0] = 1e6
    result = fit(MDGMM(3), lazy(frame), QUICK, seed=0)
    assert isinstance(result.labels, dd.Series)
    labels, shares = result.labels.compute(), result.probabilities.compute()
    assert labels.equals(result.predict(frame))
    assert labels.value_counts().sort_index().is_monotonic_decreasing
    frame.iloc[4000, 0] = np.nan
    expected = cluster_profiles(as_cells(frame), labels.to_numpy())
    pd.testing.assert_frame_equal(result.profiles(), expected)
    entropy = 1 + np.nansum(shares * np.log(shares.where(shares > 0))) / ROWS / np.log(3)
    assert result.statistics["entropy"] == pytest.approx(entropy)
    # A row's Monte Carlo error is under 0.05, and the sample's mean of it is scaled up.
    likelihood = pytest.approx(result.log_prob().sum().compute(), abs=2 * ROWS * 0.05 / SAMPLE**0.5)
    assert result.statistics["log_likelihood"] == likelihood
    said = str(result.summary())
    assert "in 6,000 rows" in said
    assert f"({(labels == 0).sum():,} rows" in said
    assert "1 row had numbers too wild" in said

    result.save(tmp_path / "fit")
    saved = load(tmp_path / "fit")
    assert str(saved.summary()) == said
    assert len(saved.labels) < SAMPLE + 40
    assert saved.labels.equals(labels[saved.labels.index])


def test_latent_classes_with_roles_and_empty_partitions_have_the_statistics_in_memory():
    frame, truth = datasets.simulate_table(
        3000, 2, continuous=0, count=0, binary=4, factors=0, seed=0
    )
    rng, model = np.random.default_rng(0), MDGMM.latent_classes(2)
    frame["age"] = np.where(rng.random(3000) < 0.1, np.nan, rng.normal(truth))
    frame["kind"] = np.where(rng.random(3000) < 0.02, truth, np.nan)
    for columns, roles in (
        (frame.columns[:-2], {}),
        (frame.columns, {"covariates": "age", "known": "kind"}),
    ):
        rows = lazy(frame[columns]).map_partitions(lambda own: own[own.index >= 700])
        with pytest.warns(UserWarning, match="lack a covariate") if roles else nullcontext():
            tables = Table(rows, **roles), Table(frame[columns][700:], **roles)
        found, expected = (fit(model, table, QUICK, seed=0) for table in tables)
        pd.testing.assert_series_equal(found.statistics, expected.statistics, rtol=0.01)
        assert found.statistics["bic"] == pytest.approx(expected.statistics["bic"], abs=0.1)


def test_a_checkpoint_and_ctrl_c_serve_the_passes_too(monkeypatch, tmp_path):
    call, passes = driver._call, []

    def interrupt(task, *arguments):
        passes.extend([1] * task.at_home)
        if len(passes) == 4:
            raise KeyboardInterrupt
        return call(task, *arguments)

    arguments, path = (MDGMM(3), lazy(FRAME, 2), QUICK), tmp_path / "run.ckpt"
    expected = fit(*arguments, seed=0)
    monkeypatch.setattr(driver, "_call", interrupt)
    with pytest.warns(ConvergenceWarning, match="interrupted"):
        stopped = fit(*arguments, seed=0, checkpoint=path)
    assert "its figures are of a sample" in " ".join(str(stopped.summary()).split())
    assert len(stopped.labels) == ROWS
    assert fit(*arguments, checkpoint=path).history.equals(expected.history)
    changed, unsampled = FRAME.copy(), FRAME.index.difference(stopped.outliers.index)[0]
    changed.loc[unsampled, "binary_1"] = "no" if FRAME["binary_1"][unsampled] == "yes" else "yes"
    with pytest.raises(InputError, match="differ in the data"):
        fit(MDGMM(3), lazy(changed, 2), QUICK, checkpoint=path)


@pytest.mark.slow
def test_a_worker_lost_in_the_middle_of_a_pass_changes_nothing(tmp_path):
    def dying(rows):
        """End the worker that reads one partition for the third time, which is in an EM pass."""
        if rows.index[0] == ROWS // 2:
            (tmp_path / f"read-{len(list(tmp_path.iterdir()))}").touch()
            if len(list(tmp_path.iterdir())) == 3:
                os._exit(1)
        return rows

    rows = lazy(FRAME, 4)
    expected = fit(MDGMM(3), rows, QUICK, seed=0)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster):
        found = fit(MDGMM(3), rows.map_partitions(dying, meta=rows._meta), QUICK, seed=0)
    assert len(list(tmp_path.iterdir())) > 4
    assert found.history.equals(expected.history)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda rows: fit(MDGMM(3), rows, "gibbs"), "for the MDGMM with MCEM"),
        (lambda rows: fit(MultipleCoClustering(), Table(rows)), "for the MDGMM with MCEM"),
        (lambda rows: fit(MDGMM(2, tail=[(2, 1)]), rows), "not by the layered model"),
        (lambda rows: fit(MDGMM(3), rows, start=TRUTH), "must be an earlier fit"),
        (lambda rows: Table(rows, weights=FRAME.columns[0]), "no weights or counts"),
        (lambda rows: compare(MDGMM(3), Table(rows), ["mcem"]), "taken only by fit"),
        (lambda rows: fit_sizes(MDGMM(), rows, [1, 2]), "taken only by fit"),
        (lambda rows: fit(MDGMM(3), rows[rows[rows.columns[0]] > 1e9]), "at least two rows"),
    ],
)
def test_what_cannot_take_every_row_says_so(call, said):
    with pytest.raises(InputError, match=said):
        call(lazy(FRAME))
