"""Fits on a real cluster of processes, on the loopback address."""

import os
import signal

import joblib
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from inference import compare, fit
from inference.mcem.task import MCEMTask
from ppl_models import MDGMM
from tests.contract.cases import CASES, TABLE, VIEWS

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")


def test_a_cluster_gives_the_local_result_even_when_a_worker_ends(monkeypatch):
    local = {case: fit(*CASES[case], seed=0) for case in ("mdgmm", "sirm", "coclustering")}
    table = compare([MDGMM(2), VIEWS], TABLE, seed=0).table.drop(columns="seconds")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, processes=True, **options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config("dask"),
    ):
        for case, expected in local.items():
            pd.testing.assert_frame_equal(fit(*CASES[case], seed=0).history, expected.history)
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        found = compare([MDGMM(2), VIEWS], TABLE, seed=0).table.drop(columns="seconds")
        pd.testing.assert_frame_equal(found, table)

        sent, rounds, review = [], [], MCEMTask.review

        def count(task):
            sent.append(task)
            return task.__dict__

        def end_a_worker(task, states):
            rounds.append(1)
            if len(rounds) == 2:
                os.kill(cluster.workers[0].pid, signal.SIGTERM)
            return review(task, states)

        monkeypatch.setattr(MCEMTask, "__getstate__", count, raising=False)
        monkeypatch.setattr(MCEMTask, "review", end_a_worker)
        result = fit(*CASES["mdgmm"], seed=0)
    assert len(rounds) > 4
    assert 1 <= len(sent) <= 2
    pd.testing.assert_frame_equal(result.history, local["mdgmm"].history)
    pd.testing.assert_series_equal(result.labels, local["mdgmm"].labels)
