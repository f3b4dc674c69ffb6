"""A fit neither changes the process's settings nor depends on them."""

import subprocess
import sys

import pandas as pd
import pytest
import torch

from inference import fit
from tests.contract.cases import CASES, answers

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_torchs_device_and_validation_are_the_users(case):
    expected, base = answers(fit(*CASES[case], seed=0)), torch.distributions.Distribution
    before = base._validate_args
    base.set_default_validate_args(False)
    torch.set_default_device("meta")
    try:
        result = fit(*CASES[case], seed=0)
        found = answers(result)
        assert result.summary()
        assert (torch.empty(0).device.type, base._validate_args) == ("meta", False)
    finally:
        torch.set_default_device(None)
        base.set_default_validate_args(before)
    for name in found.keys() - {"history"}:
        assert pd.DataFrame(found[name]).equals(pd.DataFrame(expected[name]))


@pytest.mark.slow
def test_a_library_that_is_imported_inside_is_limited_from_the_next_entry(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    code = """
from threadpoolctl import threadpool_info
from inference.core.isolation import one_thread
with one_thread():
    import scipy.linalg
    assert {pool["num_threads"] for pool in threadpool_info()} == {1}
    import sklearn.cluster, torch
    threads = torch.get_num_threads()
    with one_thread():
        assert {pool["num_threads"] for pool in threadpool_info()} == {1}
        assert torch.get_num_threads() == 1
assert 2 in {pool["num_threads"] for pool in threadpool_info()}
assert torch.get_num_threads() == threads
"""
    subprocess.run([sys.executable, "-c", code], check=True)
