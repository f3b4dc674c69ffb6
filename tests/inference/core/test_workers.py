"""Fits on real worker processes, which die. The cluster is on the loopback address."""

import os
import signal
from dataclasses import dataclass
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from inference import CAVI, ConvergenceWarning, compare, fit, fitting, load
from inference.coclustering.cavi.task import CAVITask, plan
from inference.core.task import Task
from inference.core.workers import Workers, WorkersLostError
from ppl_models import MDGMM, datasets
from tests.contract.cases import CASES, TABLE, VIEWS

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
LONG = datasets.simulate_table(3000, seed=0)[0]  # a run's state is then a large argument
ENGINE = CAVI(starts=3, max_iter=4)


@dataclass(frozen=True)
class Deadly(Task):
    """Kills its process in the middle of the second round, for as long as ``folder`` has files."""

    task: CAVITask
    folder: Path
    driver: int
    runs = ENGINE.starts

    def start(self, run, rng):
        return self.task.start(run, rng)

    def advance(self, state, steps):
        assert os.getpid() != self.driver
        for life in self.folder.glob("life*") if state.iterations == 1 else ():
            life.unlink(missing_ok=True)
            os.kill(os.getpid(), signal.SIGKILL)
        return self.task.advance(state, steps)

    def review(self, states):
        return self.task.review(states)

    def result(self, states):
        return self.task.result(states)


@pytest.fixture
def deadly_fit(monkeypatch, tmp_path):
    def run(kills, **options):
        for life in range(kills):
            (tmp_path / f"life{life}").touch()
        with monkeypatch.context() as patch:
            deadly = lambda *arguments: Deadly(plan(*arguments), tmp_path, os.getpid())  # noqa: E731
            patch.setattr(fitting, "resolve_name", lambda _: deadly)
            return fit(VIEWS, LONG, ENGINE, seed=0, **options), len(list(tmp_path.glob("life*")))

    return run


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


def assert_is_the_local_result(result):
    local = fit(VIEWS, LONG, ENGINE, seed=0)
    pd.testing.assert_frame_equal(result.history, local.history, check_exact=True)
    pd.testing.assert_frame_equal(result.probabilities, local.probabilities, check_exact=True)


@pytest.mark.slow
def test_a_killed_local_worker_changes_nothing(deadly_fit):
    result, kills_left = deadly_fit(1, n_jobs=2)
    assert not kills_left
    assert_is_the_local_result(result)


@pytest.mark.slow
def test_workers_that_keep_dying_leave_what_was_reached(deadly_fit, tmp_path):
    with pytest.warns(ConvergenceWarning, match="A worker died in each of 3 attempts"):
        result, kills_left = deadly_fit(50, n_jobs=2)
    assert kills_left
    assert not result.converged
    assert result.history["step"].tolist() == [0, 1]
    result.save(tmp_path / "fit")
    assert len(load(tmp_path / "fit").labels) == len(LONG)


@pytest.mark.slow
def test_a_cluster_gives_the_local_result_even_when_a_worker_is_killed(client, deadly_fit):
    local = {case: fit(*CASES[case], seed=0, n_jobs=1) for case in ("mdgmm", "sirm")}
    table = compare([MDGMM(2), VIEWS], TABLE, seed=0).table.drop(columns="seconds")
    with joblib.parallel_config("dask"):
        for case, expected in local.items():
            pd.testing.assert_frame_equal(fit(*CASES[case], seed=0).history, expected.history)
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        found = compare([MDGMM(2), VIEWS], TABLE, seed=0).table.drop(columns="seconds")
        pd.testing.assert_frame_equal(found, table)
        result, kills_left = deadly_fit(1)
    assert not kills_left
    assert_is_the_local_result(result)

    # With every worker gone, so is the cluster's copy of what the calls share.
    client.wait_for_workers(2)
    with joblib.parallel_config("dask"), Workers([1, 2], None) as workers:
        assert dict(workers.map(sum, {"first": (0,)})) == {"first": 3}
        for pid in client.run(os.getpid).values():
            os.kill(pid, signal.SIGKILL)
        assert dict(workers.map(sum, {"second": (10,)})) == {"second": 13}


def test_a_cluster_without_workers_is_given_up():
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": True}
    with (
        LocalCluster(n_workers=0, **options) as cluster,
        Client(cluster),
        joblib.parallel_config("dask", wait_for_workers_timeout=0.2),
        pytest.raises(WorkersLostError),
    ):
        fit(VIEWS, TABLE, ENGINE)


def test_a_calls_own_error_is_not_taken_for_a_lost_worker():
    with Workers("text", 2) as workers, pytest.raises(ValueError, match="invalid literal"):
        dict(workers.map(int, {0: (), 1: ()}))


def test_a_rounds_arrays_leave_no_files_behind(tmp_path):
    with joblib.parallel_config(temp_folder=str(tmp_path)), Workers(np.ones(200_000), 2) as workers:
        for turn in range(4):
            calls = {at: (np.full(200_000, float(turn)),) for at in range(2)}
            assert dict(workers.map(np.dot, calls))[1] == 200_000 * turn
        assert len([path for path in tmp_path.rglob("*") if path.is_file()]) == 1


def test_the_multiprocessing_backend_gives_the_local_result():
    with joblib.parallel_config("multiprocessing"):
        assert_is_the_local_result(fit(VIEWS, LONG, ENGINE, seed=0, n_jobs=2))


def test_the_users_dask_options_are_kept(client):
    client.wait_for_workers(2)
    for address, pid in client.run(os.getpid).items():
        with joblib.parallel_config("dask", workers=[address]), Workers(0, None) as workers:
            assert {
                *dict(workers.map(lambda _: os.getpid(), dict.fromkeys(range(6), ()))).values()
            } == {pid}
