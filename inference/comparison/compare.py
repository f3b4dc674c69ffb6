"""`compare`: hides data, fits, and scores."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from inference.comparison.distance import compared_pairs, distance, floor
from inference.comparison.hiding import Split, split
from inference.comparison.result import Comparison
from inference.comparison.settling import Function, Plans, settled
from inference.core.isolation import one_thread, private_pyro
from inference.core.result import AnyFit, solution_of
from inference.core.workers import Workers, WorkersLostError
from inference.diagnostics.findings import ConvergenceWarning
from inference.drawing import result_of
from inference.engines.base import Engine
from inference.engines.gibbs import CollapsedGibbs
from inference.engines.svi import SVI
from inference.fitting import check_pairing, engines_of, resolve_engine, resolve_seed, run
from ppl_models import SIRM
from ppl_models.data.cells import Cells
from ppl_models.data.relation import as_relation
from ppl_models.data.table import as_table
from ppl_models.errors import InputError, check_positive, listing, warn
from ppl_models.model import Model, encode, unfitted

Method = Engine | str | Function

_SPACING = 1.3  # scoring can cost more than a round, so the rounds scored grow apart by this factor


def compare(
    model: Model[Any] | Sequence[Model[Any]] | Mapping[str, Model[Any]],
    data: Any,
    methods: Method | Sequence[Method] | Mapping[str, Method] | None = None,
    *,
    holdout: float = 0.1,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Comparison:
    """Fit in several ways, and score each fit on the same hidden cells or pairs.

    A table's types, levels and trials are fixed before any cell is hidden. Each hidden cell is
    scored given its row's visible cells. The engines' own objectives are never compared.
    Where a sampler is among a model's fits, it is run once more with other random numbers, and
    each fit gets its distance from that independent run.

    All the fits of one MDGMM have one architecture. It is that of the first `MCEM` among the
    methods, or else of the first ``search``.

    Args:
        model: A model, or several models of the same data in a list or in a dict by name.
        data: What `fit` takes.
        methods: Engines or their names, in a list or in a dict by name, or "all". By default one
            model is fitted by its own engine and by SVI, and several models each by their own.
            A method may also be your own ``function(model, data, seed)``, which returns what
            `from_draws` takes. It gets the model with its sizes settled, and a `Table` or a
            `Relation` in which what is hidden is missing.
        holdout: The share of cells or pairs to hide. A relation hides no more pairs than it has
            links.
        seed: Seeds what is hidden, and every fit.
        n_jobs: How many fits run at once, as in joblib. Fits that share a core time each other.
        progress: Whether to show progress, in a terminal or a notebook.
    """
    if not check_positive("holdout", holdout) < 1:
        raise InputError(f"holdout is a share, and must be below 1, not {holdout}.")
    seed, plans = resolve_seed(seed), _plans(model, methods)
    encoded = encode(next(iter(plans.values()))[0], data)
    for each, engine in plans.values():  # refuses what cannot take the data, before any fit
        encode(each, encoded)
        if isinstance(engine, Engine):
            check_pairing(each, engine, encoded)
    weighted = [isinstance(each, SIRM) and each.weighted for each, _ in plans.values()]
    hiding = split(encoded, holdout, np.random.default_rng([seed, 1]), weighted)

    entries: dict[str, _Entry] = {}
    rivals = {
        name: [n for n, (m, e) in plans.items() if m == model and isinstance(e, CollapsedGibbs)]
        for name, (model, _) in plans.items()
    }
    plans = settled(plans, hiding.visible, seed, progress)
    calls = {name: (*plan, seed, progress, bool(rivals[name])) for name, plan in plans.items()}
    try:
        with Workers(hiding, n_jobs) as workers:
            for name, entry in workers.map(_enter, calls):
                entries[name] = entry
                for message in solution_of(entry.fit).warnings():
                    warn(f"In the fit {name!r}: {message}", ConvergenceWarning)
                if solution_of(entry.fit).origin.interrupted:
                    break
    except WorkersLostError as error:
        if not entries:
            raise
        warn(f"{error} Only {listing(entries)} could be compared.", ConvergenceWarning)
    table, history, references = _table(entries, hiding), [], dict[str, np.ndarray | None]()
    stopped = any(solution_of(entry.fit).origin.interrupted for entry in entries.values())
    for name, entry in entries.items():
        trace = pd.DataFrame(entry.trace, columns=["seconds", "elpd"])
        trace.insert(0, "fit", name)
        samplers = [other for other in rivals[name] if other in entries and not stopped]
        best = max(samplers, key=lambda other: _trust(entries[other]), default="")
        if samplers and best not in references:
            references[best] = _reference(hiding, *plans[best], seed, n_jobs, progress)
        if (reference := references.get(best)) is not None:
            trace["distance"] = [distance(own, reference) for own in entry.together]
            table.loc[name, "distance"] = trace["distance"].iloc[-1]
            table.loc[name, "distance_floor"] = floor(reference)
        history.append(trace)
    return Comparison(
        table,
        pd.concat(history, ignore_index=True),
        {name: entry.fit for name, entry in entries.items()},
        hiding.description,
    )


@dataclass(frozen=True)
class _Entry:
    fit: AnyFit
    scores: np.ndarray
    trace: list[tuple[float, float]]
    together: list[np.ndarray]


@dataclass
class _Scorer:
    """Scores a fit as it runs, off its clock."""

    hiding: Split
    measured: bool  # whether there is a posterior to measure it against
    together: list[np.ndarray] = field(default_factory=list)
    trace: list[tuple[float, float]] = field(default_factory=list)
    rounds: int = 0
    due: float = 1.0

    def __call__(self, seconds: float, current: Callable[[], AnyFit]) -> None:
        self.rounds += 1
        if self.rounds >= self.due:
            self.due = self.rounds * _SPACING
            self.score(seconds, current())

    def score(self, seconds: float, fit: AnyFit) -> np.ndarray:
        with one_thread():
            solution = solution_of(fit)
            scores = solution.held_out(self.hiding.hidden)[self.hiding.mask]
            if self.measured:
                found = solution.together(compared_pairs(solution.domain_sizes))
                self.together.append(found.astype(np.float32))
        self.trace.append((seconds, self.hiding.mean(scores)))
        return scores


def _enter(
    hiding: Split,
    model: Model[Any],
    engine: Engine | Function,
    seed: int,
    progress: bool,
    measured: bool,
) -> _Entry:
    scorer = _Scorer(hiding, measured)
    if isinstance(engine, Engine):
        fit = run(model, hiding.visible, engine, seed, 1, progress, scorer)
    else:
        fit = _of_function(engine, model, hiding.visible, seed)
    return _Entry(
        fit, scorer.score(solution_of(fit).origin.seconds, fit), scorer.trace, scorer.together
    )


def _of_function(function: Function, model: Model[Any], visible: Any, seed: int) -> AnyFit:
    """Run the user's own inference, seeded and with a parameter store of its own."""
    data = as_table(visible) if isinstance(visible, Cells) else as_relation(visible)
    with private_pyro(seed), one_thread():
        began = time.perf_counter()
        draws = function(model, data, seed)
        seconds = time.perf_counter() - began
    return result_of(model, visible, draws, seed, seconds)


def _reference(
    hiding: Split, model: Model[Any], sampler: Any, seed: int, n_jobs: int | None, progress: bool
) -> np.ndarray | None:
    """Run a sampler again, from the same search, and return which pairs it puts together."""
    solution = solution_of(run(model, hiding.visible, sampler, seed, n_jobs, progress, again=True))
    if solution.origin.interrupted:
        warn(
            "The sampler's second run was interrupted, so there are no distances.",
            ConvergenceWarning,
        )
        return None
    with one_thread():
        return solution.together(compared_pairs(solution.domain_sizes))


def _method(model: Model[Any], method: Any) -> Engine | Function:
    own = callable(method) and not isinstance(method, type)
    return method if own else resolve_engine(model, method)


def _plans(model: Any, methods: Any) -> Plans:
    """Name every pairing of a model with an engine."""
    several = isinstance(model, Mapping | list | tuple)
    plans = {}
    for model_name, each in _named(model).items():
        every = [engine() for engine in engines_of(each)]
        each = unfitted(each)  # its transforms saw the hidden cells
        wanted = [every[0], SVI()][: 2 - several] if methods is None else methods
        wanted = every if isinstance(wanted, str) and wanted.lower() == "all" else wanted
        if isinstance(wanted, Mapping):
            engines = {str(name): _method(each, method) for name, method in wanted.items()}
        else:
            listed = wanted if isinstance(wanted, list | tuple) else [wanted]
            engines = _named([_method(each, method) for method in listed])
        for engine_name, engine in engines.items():
            both = model_name if len(engines) == 1 else f"{model_name}, {engine_name}"
            plans[both if several else engine_name] = each, engine
    if not plans:
        raise InputError("There is nothing to compare: give at least one model and one method.")
    return plans


def _named(things: Any) -> dict[str, Any]:
    """Keep the user's names, or else name things by their class, numbered where that repeats."""
    if isinstance(things, Mapping):
        return {str(name): thing for name, thing in things.items()}
    things = things if isinstance(things, list | tuple) else [things]
    names = [getattr(thing, "__name__", type(thing).__name__) for thing in things]
    return {
        name if names.count(name) == 1 else f"{name} {names[: at + 1].count(name)}": thing
        for at, (name, thing) in enumerate(zip(names, things, strict=True))
    }


def _trust(sampler: _Entry) -> tuple[bool, int]:
    """Rank samplers by convergence and length. The lowest floor would favour one that is stuck."""
    return sampler.fit.converged, len(sampler.fit.history)


def _table(entries: dict[str, _Entry], hiding: Split) -> pd.DataFrame:
    ranked = sorted(entries, key=lambda name: -hiding.mean(entries[name].scores))
    best, rows = entries[ranked[0]], []
    for entry in map(entries.__getitem__, ranked):
        difference, partition = entry.scores - best.scores, solution_of(entry.fit).partition()
        rows.append(
            {
                "elpd": hiding.mean(entry.scores),
                "se": hiding.standard_error(entry.scores),
                "difference": hiding.mean(difference),
                "difference_se": hiding.standard_error(difference),
                "seconds": solution_of(entry.fit).origin.seconds,
                "converged": entry.fit.converged,
                "n_clusters": len(np.unique(partition[partition >= 0])),
                "agreement": adjusted_rand_score(solution_of(best.fit).partition(), partition),
            }
        )
    return pd.DataFrame(rows, pd.Index(ranked, name="fit"))
