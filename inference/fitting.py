"""`fit`: picks the engine, runs it, and tells the user how it went."""

import secrets
from dataclasses import replace
from typing import Any

import numpy as np

import inference
from inference.driver import Driver, Watcher
from inference.engine import ConvergenceWarning, Engine
from inference.isolation import one_thread
from inference.results.base import Fit, Origin
from ppl_models.errors import InputError, check_whole, listing, show, warn

_ENGINES = {"mcem": "MCEM", "gibbs": "CollapsedGibbs", "cavi": "CAVI", "svi": "SVI"}
_OWN_ENGINE = {"MDGMM": "mcem", "SIRM": "gibbs", "MultipleCoClustering": "cavi"}


def fit(
    model: Any,
    data: Any,
    method: Engine | str | None = None,
    *,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Any:
    """Fit a model to data."""
    result = run(model, data, method, seed, n_jobs, progress)
    for message in result._warnings():
        warn(message, ConvergenceWarning)
    return result


def run(
    model: Any,
    data: Any,
    method: Engine | str | None,
    seed: int | None,
    n_jobs: int | None = None,
    progress: bool = False,
    watcher: Watcher | None = None,
) -> Fit:
    """Do the work of `fit`, without its warnings."""
    engine = resolve_engine(model, method)
    seed = secrets.randbits(32) if seed is None else check_whole("seed", seed, 0)
    data = model._encode(data)
    shared, runs = np.random.SeedSequence(seed).spawn(2)
    driver = Driver(n_jobs, progress, watcher)
    with one_thread():
        task = engine._task(model, data, np.random.default_rng(shared))
        result = task.result(driver.run(task, runs, type(engine).__name__))
    origin = Origin.here(model, engine, seed, driver.seconds, driver.interrupted)
    return replace(result, _origin=origin)


def resolve_engine(model: Any, method: Engine | str | None) -> Engine:
    """Turn ``method`` into an engine that suits the model."""
    if method is None:
        method = _OWN_ENGINE[type(model).__name__]
    if isinstance(method, str):
        if method.lower() not in _ENGINES:
            raise InputError(f"method must be one of {listing(_ENGINES)}, not {show(method)}.")
        method = getattr(inference, _ENGINES[method.lower()])()
    assert isinstance(method, Engine)
    return method
