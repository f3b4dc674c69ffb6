"""`fit`: picks the engine, runs it, and tells the user how it went."""

import os
import platform
import re
import secrets
from dataclasses import replace
from functools import cache
from importlib import metadata
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, overload

import numpy as np
import pandas as pd

import ppl_models
from inference.core import signals
from inference.core.checkpoint import Checkpoint, digest
from inference.core.driver import Driver, Setup, Watcher
from inference.core.fingerprint import fingerprint
from inference.core.isolation import one_thread
from inference.core.result import AnyFit, Fit, solution_of
from inference.core.solution import Origin
from inference.diagnostics.findings import ConvergenceWarning, Finding
from inference.engines.base import Engine
from inference.engines.cavi import CAVI
from inference.engines.gibbs import CollapsedGibbs
from inference.engines.mcem import MCEM
from inference.engines.svi import SVI
from ppl_models import MDGMM, SIRM, MultipleCoClustering
from ppl_models.data.cells import NO_DASK, Cells
from ppl_models.data.shards import is_dask
from ppl_models.data.table import Table, sample_of, shards_of
from ppl_models.errors import InputError, check_whole, listing, show, warn
from ppl_models.model import Model, encode

if TYPE_CHECKING:
    from inference.coclustering.result.fit import CoClusteringFit
    from inference.mdgmm.result.fit import MDGMMFit
    from inference.sirm.result.fit import SIRMFit

TASKS: dict[tuple[type, type[Engine]], str] = {
    (MDGMM, MCEM): "inference.mdgmm.mcem.plan:plan",
    (MDGMM, CollapsedGibbs): "inference.mdgmm.gibbs:plan",
    (MDGMM, SVI): "inference.mdgmm.svi.baseline:plan",
    (SIRM, CollapsedGibbs): "inference.sirm.gibbs.task:plan",
    (SIRM, CAVI): "inference.sirm.cavi.task:plan",
    (SIRM, SVI): "inference.sirm.svi:plan",
    (MultipleCoClustering, CAVI): "inference.coclustering.cavi.task:plan",
    (MultipleCoClustering, CollapsedGibbs): "inference.coclustering.gibbs.task:plan",
    (MultipleCoClustering, SVI): "inference.coclustering.svi:plan",
}
"""The function that makes each pairing's task, imported on use. A model's own engine is first."""

WHOLE = "inference.mdgmm.whole.task:plan"
"""That of the MDGMM and MCEM, for a Dask frame."""

WEIGHED = ((MDGMM, MCEM), (MDGMM, SVI))
"""The pairings that honour sampling weights, which give an objective but no posterior."""

Method = Engine | str | None
_LIBRARIES = ("torch", "pyro-ppl", "numpy", "scipy", "pandas", "scikit-learn", "numba")


class _Options(TypedDict, total=False):
    seed: int | None
    n_jobs: int | None
    progress: bool
    start: Any
    time_limit: float | None
    checkpoint: str | os.PathLike[str] | None


@overload
def fit(model: MDGMM, data: Any, method: Method = ..., **_: Unpack[_Options]) -> "MDGMMFit": ...
@overload
def fit(model: SIRM, data: Any, method: Method = ..., **_: Unpack[_Options]) -> "SIRMFit": ...
@overload
def fit(
    model: MultipleCoClustering, data: Any, method: Method = ..., **_: Unpack[_Options]
) -> "CoClusteringFit": ...
@overload
def fit(model: Model[Any], data: Any, method: Method = ..., **_: Unpack[_Options]) -> AnyFit: ...
def fit(
    model: Model[Any],
    data: Any,
    method: Method = None,
    *,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    start: Any = None,
    time_limit: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> AnyFit:
    """Fit a model to data.

    Ctrl-C or SIGTERM returns what was reached, marked as not converged. The random generators,
    Pyro's parameter store and torch's settings are left as they were.

    Args:
        model: An `MDGMM`, a `SIRM` or a `MultipleCoClustering`.
        data: A `Table` or a DataFrame; for the SIRM, a `Relation`, a graph or a matrix. The
            MDGMM also fits every row of a Dask DataFrame, by MCEM, on Dask's active scheduler.
        method: An engine, or its name: "mcem", "gibbs", "cavi" or "svi". By default it is the
            model's own.
        seed: Gives the same result for any `n_jobs`. By default one is drawn, and the result's
            summary shows it.
        n_jobs: How many starts or chains run at once, as in joblib. -1 uses every core.
        progress: Whether to show progress, in a terminal or a notebook.
        start: For the MDGMM, where to set out from, in place of a search. It is a label for each
            row by position, with gaps allowed, or an earlier fit, such as one of ``alternatives``.
            That may be of another table with some of the same columns. Its clusters keep their
            numbers and names, and the summary says how each has changed.
        time_limit: The seconds after which to return. A sampler shortens its warm-up and its draws
            to suit, whatever ``draws`` says. Another engine returns the best that it has reached.
        checkpoint: A file in which the fit keeps its work as it goes. After a kill, the same call
            goes on from there, to the result of a run that was never stopped.

    Returns:
        The model's result, which has the same class for every engine.

    Raises:
        InputError: The data or an argument cannot be used.

    Warns:
        ConvergenceWarning: The fit has not converged, or has outgrown a setting.
    """
    limits: dict[str, Any] = {"time_limit": time_limit, "checkpoint": checkpoint}
    return warned(run(model, data, method, seed, n_jobs, progress, start=start, **limits))


def warned(result: AnyFit) -> AnyFit:
    """Warn of anything wrong with a result, and return it."""
    for message in solution_of(result).warnings():
        warn(message, ConvergenceWarning)
    return result


def run(
    model: Model[Any],
    data: Any,
    method: Method,
    seed: int | None,
    n_jobs: int | None = None,
    progress: bool = False,
    watcher: Watcher | None = None,
    start: Any = None,
    again: bool = False,
    time_limit: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> AnyFit:
    """Do the work of `fit`, without its warnings of convergence.

    ``again`` repeats any search, and then gives the runs other random numbers.
    """
    file = None if checkpoint is None else Checkpoint(checkpoint)
    driver = Driver(n_jobs, progress, watcher, time_limit, file)
    engine = resolve_engine(model, method)
    seed = resolve_seed(file.seed if file and seed is None else seed)
    plan = next(plan for kind, plan in engines_of(model).items() if isinstance(engine, kind))
    with signals.stops(held=False):
        shards = None
        if is_dask(data) or shards_of(data) is not None:
            if not isinstance(engine, MCEM):
                raise InputError(NO_DASK)
            table = data if isinstance(data, Table) else Table(data)
            plan, shards, data = WHOLE, shards_of(table), sample_of(table)
        data = encode(model, data)
        check_pairing(model, engine, data)
        _warn_if_overridden(model, engine)
        _check_start(model, start)
        if file:
            file.claim(
                _described(
                    model,
                    (data, shards and (shards.sizes, shards.digest)),
                    engine,
                    seed,
                    start,
                    plan,
                )
            )
        planner = resolve_name(plan)
        shared, runs, others = np.random.SeedSequence(seed).spawn(3)
        with one_thread():
            task = planner(
                model,
                data,
                engine,
                Setup(np.random.default_rng(shared), driver, runs, start, shards),
            )
            states = driver.run(task, others if again else runs, type(engine).__name__)
            if file:
                file.save()
            result = task.result(states)
        return stamped(result, Origin(repr(model), repr(engine), seed), driver)


def stamped(result: AnyFit, origin: Origin, driver: Driver) -> AnyFit:
    """Record how a fit ended. Its seconds are added to the ``origin``'s."""
    solution, progress = solution_of(result), solution_of(result).progress
    if driver.late or driver.left_out:
        cost = "ended the fit early" if driver.late else f"left no time for {driver.left_out}"
        value = f"{driver.limit:g} s, which {cost}"
        late = Finding("Time limit", value, False, "Raise time_limit.", warns=True)
        progress = replace(progress, findings=(late, *progress.findings))
        progress = replace(progress, converged=progress.converged and not driver.late)
    origin = replace(
        origin,
        seconds=origin.seconds + driver.seconds,
        interrupted=signals.answer() or driver.interrupted,
        versions=versions(),
        failure=driver.failure,
    )
    return type(result)(replace(solution, origin=origin, progress=progress))


def _described(
    model: Model[Any], data: Any, engine: Engine, seed: int, start: Any, plan: str
) -> dict[str, Any]:
    """Name all that decides a fit's result. A name with "#" has only a digest."""
    if isinstance(start, Fit):
        start = replace(solution_of(start), origin=Origin())
    elif start is not None:
        start = pd.Series(np.asarray(start).ravel())
    return {f"version of {name}": version for name, version in versions()} | {
        "#version of the library's code": fingerprint(plan.partition(":")[0]),
        "model": repr(model),
        "#model's settings": digest(model),
        "engine's settings": re.sub(r" at 0x\w+", "", repr(engine)),  # a guide's address changes
        "#data": digest(data),
        "#start": digest(start),
        "seed": seed,
    }


def engines_of(model: Model[Any]) -> dict[type[Engine], Any]:
    """Return a model's lines of `TASKS`, by engine."""
    if found := {engine: plan for (kind, engine), plan in TASKS.items() if isinstance(model, kind)}:
        return found
    given = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
    raise InputError(
        f"The model must be MDGMM(...), SIRM(...) or MultipleCoClustering(...), not {given}."
    )


def resolve_engine(model: Model[Any], method: Method) -> Engine:
    """Turn ``method`` into an engine that suits the model."""
    suited = engines_of(model)
    for kind in suited:
        if isinstance(method, kind):
            return method
        if method is None or str(method).lower() in (name_of(kind), kind.__name__.lower()):
            return kind()
    name = type(method).__name__ if isinstance(method, Engine) else show(method)
    family = next(kind for kind, _ in TASKS if isinstance(model, kind))
    raise InputError(
        f"{name} is not a method for the {family.__name__}. "
        f"Use {', '.join(f'{kind.__name__}()' for kind in suited)}, "
        f"or a name: {listing(map(name_of, suited))}."
    )


def check_pairing(model: Model[Any], engine: Engine, data: Any) -> None:
    """Refuse a search, or encoded data's weights, that a pairing would ignore."""
    if getattr(engine, "search", None) is not None and MCEM not in engines_of(model):
        raise InputError(
            f"{type(model).__name__} has no search by MCEM. Leave search out of "
            f"{type(engine).__name__}, or fit an MDGMM."
        )
    if getattr(engine, "guide", None) is not None and not isinstance(model, MDGMM):
        raise InputError(
            f"SVI takes a guide only for the MDGMM. For the {type(model).__name__}, run your guide "
            "in Pyro, and give its draws to from_draws."
        )
    honoured = any(isinstance(model, kind) and isinstance(engine, own) for kind, own in WEIGHED)
    if isinstance(data, Cells) and data.weights is not None and not honoured:
        raise InputError(
            f"{type(model).__name__} with {type(engine).__name__} cannot honour sampling weights. "
            "Only the MDGMM can, by the methods 'mcem' and 'svi'."
        )


def _check_start(model: Model[Any], start: Any) -> None:
    if start is not None and not isinstance(model, MDGMM):
        raise InputError(f"Only the MDGMM takes a start. Leave it out for {type(model).__name__}.")


def _warn_if_overridden(model: Model[Any], engine: Engine) -> None:
    base: Any = next(kind for kind, _ in TASKS if isinstance(model, kind))
    if type(model).__call__ is not base.__call__ and not isinstance(engine, SVI):
        warn(
            f"{type(model).__name__} overrides __call__, but {type(engine).__name__} is compiled "
            f"for the {base.__name__}'s own program and does not run yours. This is the base "
            'model\'s fit. To fit your program, use method="svi".',
            UserWarning,
        )


def name_of(engine: type[Engine]) -> str:
    """Return the short name of one of the library's engines, which is that of its module."""
    return engine.__module__.rpartition(".")[2]


def resolve_seed(seed: int | None) -> int:
    """Check a seed, or draw one."""
    return secrets.randbits(32) if seed is None else check_whole("seed", seed, 0)


@cache
def versions() -> tuple[tuple[str, str], ...]:
    """Return the versions on which a result depends."""
    own = ("ppl-models", ppl_models.__version__), ("Python", platform.python_version())
    return (*own, *((name, metadata.version(name)) for name in _LIBRARIES))
