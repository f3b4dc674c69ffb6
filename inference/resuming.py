"""`resume`: runs a fit's chains on."""

from dataclasses import replace
from pkgutil import resolve_name
from typing import TypeVar, cast

import numpy as np

from inference.core import signals
from inference.core.driver import Driver
from inference.core.isolation import one_thread
from inference.core.result import AnyFit, Fit, solution_of
from inference.core.solution import Chains
from inference.engines.gibbs import CollapsedGibbs
from inference.fitting import engines_of, stamped, warned
from ppl_models.errors import InputError, check_whole

Result = TypeVar("Result", bound=AnyFit)


def resume(
    result: Result,
    sweeps: int | None = None,
    *,
    n_jobs: int | None = None,
    progress: bool = True,
    time_limit: float | None = None,
) -> Result:
    """Run a sampler's chains on from where they stopped, and return a fit with more draws.

    ``result`` stays as it is, and may come from `load`. All its draws are kept, unless it was
    stopped during warm-up: then that is finished first. Each chain goes on with its own random
    numbers, so there is no seed.

    Args:
        result: A fit by `CollapsedGibbs`.
        sweeps: How many more sweeps each chain takes. They are thinned as the earlier ones were. By
            default the chains run until they converge, or for the default ``max_sweeps`` again.
        n_jobs: How many chains run at once, as in joblib.
        progress: Whether to show progress, in a terminal or a notebook.
        time_limit: The seconds after which to return.

    Raises:
        InputError: The fit is not a sampler's, or does not hold its chains' state.

    Warns:
        ConvergenceWarning: The chains have still not converged.
    """
    driver, chains = Driver(n_jobs, progress, time_limit=time_limit), _chains_of(result)
    sweeps = None if sweeps is None else check_whole("sweeps", sweeps)
    solution = solution_of(result)
    module = engines_of(solution.model)[CollapsedGibbs].partition(":")[0]
    reopen = resolve_name(f"{module}:reopen")
    with signals.stops(held=False), one_thread():
        task = reopen(solution)
        task = replace(task, schedule=task.schedule.resumed(chains, sweeps), earlier=chains)
        states = driver.run(task, np.random.SeedSequence(0), CollapsedGibbs.__name__)
        longer = stamped(task.result(states), solution.origin, driver)
    return cast(Result, warned(longer))


def _chains_of(result: AnyFit) -> Chains:
    if not isinstance(result, Fit):
        raise InputError(
            f"resume needs a fit, not a {type(result).__name__}. Open a saved one with load."
        )
    solution = solution_of(result)
    if solution.progress.chains is not None:
        return solution.progress.chains
    if solution.origin.method == CollapsedGibbs.__name__:
        raise InputError(
            "This fit was saved by an earlier release, which did not keep the chains' state, so "
            "they cannot go on. Fit it again."
        )
    raise InputError(
        f"Only a fit by CollapsedGibbs has chains to resume, and this one is by "
        f"{solution.origin.method}."
    )
