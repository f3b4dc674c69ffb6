"""Predictions for a Dask DataFrame. The cluster is on the loopback address."""

import tracemalloc

import dask.dataframe as dd
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from inference import fit
from ppl_models import InputError
from tests.contract.cases import CASES, TABLE

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")


@pytest.mark.parametrize("method", ["predict", "predict_proba", "log_prob"])
@pytest.mark.parametrize("case", ["mdgmm", "coclustering"])
def test_the_lazy_answer_is_the_eager_one(case, method):
    answer = getattr(fit(*CASES[case], seed=0), method)
    frame = TABLE.assign(note="x").set_axis([f"r{row:02}" for row in range(len(TABLE))])
    lazy = dd.from_pandas(frame, npartitions=4)
    found = answer(lazy[lazy.index >= "r20"])  # its first partition is empty
    assert found.npartitions == 4
    expected = pd.DataFrame(answer(frame[20:]))
    pd.testing.assert_frame_equal(pd.DataFrame(found.compute()), expected, check_index_type=False)


def test_mistakes_are_refused_before_any_work():
    result, lazy = fit(*CASES["mdgmm"], seed=0), dd.from_pandas(TABLE, npartitions=2)
    with pytest.raises(InputError, match="lack columns"):
        result.predict(frame=lazy.drop(columns=TABLE.columns[0]))


@pytest.mark.slow
def test_workers_label_parquet_files_in_memory_that_does_not_grow(tmp_path):
    result = fit(*CASES["mdgmm"], seed=0)
    part = result.sample(20_000, seed=0)
    for number in range(12):
        part.to_parquet(tmp_path / f"{number:02}.parquet")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:

        def peak(files):
            client.run(lambda: tracemalloc.start())
            rows = dd.read_parquet(sorted(tmp_path.glob("*.parquet"))[:files])
            counts = result.predict(rows).value_counts().compute()
            assert counts.to_dict() == (files * result.predict(part).value_counts()).to_dict()
            peaks = client.run(lambda: (tracemalloc.get_traced_memory()[1], tracemalloc.stop())[0])
            return max(peaks.values())

        client.run(lambda: result.predict(TABLE))  # imports
        few = peak(4)
        assert peak(12) - few < 4 * part.size * 8  # half of what the further rows would take
