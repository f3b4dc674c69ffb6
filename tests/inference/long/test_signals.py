"""A fit that was reached is never lost. Each signal is one that this process sends to itself."""

import multiprocessing
import signal
import time
import zipfile

import numpy as np
import pytest

from inference import fit, load
from inference.core import driver, signals
from inference.mdgmm.mcem.task import MCEMTask
from tests.contract.cases import CASES, TABLE
from tests.helpers import signalling

pytestmark = [
    pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning"),
    pytest.mark.usefixtures("default_signals"),
]
BOTH = [signal.SIGINT, signal.SIGTERM]


@pytest.mark.parametrize("number", BOTH)
@pytest.mark.parametrize(("owner", "name", "at"), [(driver, "_call", 4), (MCEMTask, "result", 1)])
def test_either_signal_returns_the_fit_in_a_round_or_after_the_last(
    owner, name, at, number, monkeypatch
):
    before = signal.getsignal(number)
    signalling(monkeypatch, owner, name, number, at)
    result = fit(*CASES["mdgmm"], seed=0)
    assert "interrupted" in result.summary()
    assert len(result.labels) == len(TABLE)
    assert signal.getsignal(number) is before


def test_a_signal_between_the_search_and_the_chains_keeps_the_search(monkeypatch):
    signalling(monkeypatch, MCEMTask, "search", signal.SIGINT)
    assert fit(*CASES["mdgmm-gibbs"], seed=0).labels.nunique() == 2


@pytest.mark.parametrize("number", BOTH)
def test_a_save_ends_before_the_signal_is_raised(number, monkeypatch, tmp_path):
    result = fit(*CASES["mdgmm"], seed=0)
    signalling(monkeypatch, zipfile.ZipFile, "writestr", number)
    with pytest.raises(KeyboardInterrupt):
        result.save(tmp_path / "fit")
    assert np.array_equal(load(tmp_path / "fit").labels, result.labels)


def test_a_second_signal_does_not_wait():
    reached = []

    def twice():
        with signals.stops(held=True):
            for count in (1, 2):
                signal.raise_signal(signal.SIGINT)
                reached.append(count)

    with pytest.raises(KeyboardInterrupt):
        twice()
    assert reached == [1]


def test_the_users_own_handler_stays(monkeypatch):
    heard = []
    signal.signal(signal.SIGTERM, lambda *_: heard.append(1))
    signalling(monkeypatch, driver, "_call", signal.SIGTERM, 3)
    assert fit(*CASES["mdgmm"], seed=0).converged
    assert heard == [1]


@pytest.mark.parametrize("held", [False, True])
def test_sigterm_ends_a_forked_worker_however_soon_it_comes(held):
    with signals.stops(held=held):
        worker = multiprocessing.get_context("fork").Process(target=time.sleep, args=(5,))
        worker.start()
        worker.terminate()
        worker.join()
    assert worker.exitcode == -signal.SIGTERM
    assert signal.SIGTERM not in signal.pthread_sigmask(signal.SIG_BLOCK, [])
