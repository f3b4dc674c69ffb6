"""`fit`: picks the engine, runs it, and tells the user how it went."""

import importlib
import secrets
from dataclasses import replace
from typing import Any

import numpy as np

from inference.driver import Driver, Watcher
from inference.engine import ConvergenceWarning, Engine
from inference.isolation import one_thread
from inference.results.base import Fit, Origin
from ppl_models.errors import InputError, check_whole, listing, show, warn

# Names, not classes, so that a fit imports only its own engine.
_ENGINES = {"mcem": "MCEM", "gibbs": "CollapsedGibbs", "cavi": "CAVI", "svi": "SVI"}
_METHODS = {
    "MDGMM": ("mcem", "svi"),
    "SIRM": ("gibbs", "svi"),
    "MultipleCoClustering": ("cavi", "svi"),
}


def fit(
    model: Any,
    data: Any,
    method: Engine | str | None = None,
    *,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Any:
    """Fit a model to data.

    Ctrl-C returns what was reached, marked as not converged. The random generators, Pyro's
    parameter store and torch's settings are left as they were.

    Args:
        model: An `MDGMM`, a `SIRM` or a `MultipleCoClustering`.
        data: A `Table` or a DataFrame; for the SIRM, a `Relation`, a graph or a matrix.
        method: An engine, or its name: "mcem", "gibbs", "cavi" or "svi". By default it is the
            model's own.
        seed: Gives the same result for any `n_jobs`. By default one is drawn, and the result's
            summary shows it.
        n_jobs: How many starts or chains run at once, as in joblib. -1 uses every core.
        progress: Whether to show progress, in a terminal or a notebook.

    Returns:
        The model's result, which has the same class for every engine.

    Raises:
        InputError: The data or an argument cannot be used.

    Warns:
        ConvergenceWarning: The fit has not converged, or has outgrown a setting.
    """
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
    """Do the work of `fit`, without its warnings of convergence."""
    engine, seed = resolve_engine(model, method), resolve_seed(seed)
    data = model._encode(data)
    shared, runs, sizes = np.random.SeedSequence(seed).spawn(3)
    driver = Driver(n_jobs, progress, watcher)
    with one_thread():
        sized, extras = model, dict[str, Any]()
        if _kind(model) == "MDGMM":
            from inference.selection.mdgmm import prepare

            sized, extras = prepare(model, data, engine, driver, sizes)
        task = engine._task(sized, data, np.random.default_rng(shared))
        result = task.result(driver.run(task, runs, type(engine).__name__))
    origin = Origin.here(model, engine, seed, driver.seconds, driver.interrupted)
    return replace(result, _origin=origin, **extras)


def methods_of(model: Any) -> tuple[str, ...]:
    """Return the names of the engines that suit a model, its own first."""
    return _METHODS[_kind(model)]


def resolve_engine(model: Any, method: Engine | str | None) -> Engine:
    """Turn ``method`` into an engine that suits the model."""
    suited = methods_of(model)
    names = {name.lower(): key for key, cls in _ENGINES.items() for name in (key, cls)}
    if isinstance(method, Engine):
        key = next(
            (
                names[c.__name__.lower()]
                for c in type(method).__mro__
                if c.__name__.lower() in names
            ),
            None,
        )
    else:
        key = suited[0] if method is None else names.get(str(method).lower())
    if key not in suited:
        name = type(method).__name__ if isinstance(method, Engine) else show(method)
        engines = " or ".join(f"{_ENGINES[key]}()" for key in suited)
        raise InputError(
            f"{name} is not a method for the {_kind(model)}. "
            f"Use {engines}, or a name: {listing(suited)}."
        )
    if isinstance(method, Engine):
        return method
    return getattr(importlib.import_module(f"inference.{key}.engine"), _ENGINES[key])()


def resolve_seed(seed: int | None) -> int:
    """Check a seed, or draw one."""
    return secrets.randbits(32) if seed is None else check_whole("seed", seed, 0)


def _kind(model: Any) -> str:
    for cls in type(model).__mro__:
        if cls.__name__ in _METHODS:
            return cls.__name__
    found = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
    raise InputError(
        f"The model must be MDGMM(...), SIRM(...) or MultipleCoClustering(...), not {found}."
    )
