"""The work of the commands that inspect a file, or fit it and write the results."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import typer

import inference
import ppl_models
from inference.cli.advice import with_flags
from inference.cli.console import INTERRUPTED, Console
from inference.cli.destination import (
    BROAD,
    COMPARISON,
    REPORT,
    saved_fit,
)
from inference.cli.flags import Job
from inference.cli.preparing import Work, network_paths, prepare, study_paths, table_paths
from inference.cli.request import Request
from inference.cli.results import together
from inference.core import signals
from inference.text import plural, printable
from ppl_models.errors import InputError, listing, warn

if TYPE_CHECKING:
    from inference.broad.result import BroadViews
    from inference.core.result import AnyFit
    from inference.report.page import Source


def run_inspect(request: Request, network: bool, console: Console) -> None:
    """Show how a file is read."""
    data, reading = request.read(relation=network, folders=True)
    data = data if network else data.table
    console.say(f"{reading.name}: {_size(data)}\n")
    for fact, value in reading.facts.items():
        console.say(f"{fact + ':':<17}{value}")
    if network:
        links = data.edges if data.weights is None else data.edges.assign(weight=data.weights)
        if len(names := data.attributes.columns):
            console.say(f"{'Attributes:':<17}{listing(names, 20)}")
        console.say(f"\nThe first links\n{links.head().to_string(index=False)}")
        return
    summary = data.summary().astype("string").fillna("").rename(index=printable).reset_index()
    rows = [list(summary.columns), *summary.astype(str).to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    console.say()
    for row in rows:
        console.say("  ".join(map(str.ljust, row, widths)).rstrip())


def run_fit(job: Job, request: Request, method: str | None, console: Console) -> None:
    """Fit one model, and write its labels, the fit and the report."""
    folder, names = request.folder(job), request.cluster_names()
    work = prepare(job, request, [method], folder, BROAD * (job is Job.cocluster), console)
    from inference.cli.outputs import write_bytes, write_fit
    from inference.report.page import fit_report

    console.progress(f"Fitting {_size(work.data)}. Ctrl-C stops early and keeps the result.")
    noted, shown = list(console.warnings), not console.quiet
    fit = partial(
        inference.fit, work.model, work.data, seed=work.seed, n_jobs=request.jobs, progress=shown
    )
    start: AnyFit | None = (
        None if request.start is None else inference.load(saved_fit(request.start))
    )
    _check_names(names, work.model)
    if request.alternative:
        search = work.engines[0] if isinstance(work.engines[0], inference.MCEM) else None
        start = _alternative(fit(search), request.alternative, console)
    if (
        request.checkpoint
        and Path(request.checkpoint).expanduser().parent.resolve() == folder.resolve()
    ):
        folder.mkdir(parents=True, exist_ok=True)
    lasting: dict[str, Any] = {"time_limit": request.time_limit, "checkpoint": request.checkpoint}
    with signals.stops(held=True), _threads(request):  # the fit itself still hears them
        result: AnyFit = fit(work.engines[0], start=start, **lasting)
        if names:
            result = _named(result, names)
        with together(folder, _spared(request)) as room:
            write_fit(result, room)
            result = _for_the_command(result)
            broad, stopped = _broad(result, work.seed, request, room, console)
            described, said = _write_details(result, work, broad, request, folder, room)
            console.progress("Writing the report.")
            source = _source(request, work, noted, console)
            write_bytes(room / REPORT, fit_report(result, source, broad, described, shown).encode())
        console.say("\n".join([_summary(result, broad), *said]))
        _finish(folder, [result], console, stopped)


def run_compare(
    job: Job, request: Request, methods: list[str] | None, holdout: float, console: Console
) -> None:
    """Compare engines, and write the scores, the report, and the best fit with its labels."""
    given = {"alternative": request.alternative, "start": request.start, "name": request.names}
    for flag in filter(given.get, given):
        raise InputError(f"--{flag} has no use with compare. Give it to cluster.")
    folder = request.folder("compare")
    work = prepare(job, request, methods or [None, "svi"], folder, [COMPARISON], console)
    from inference.cli.outputs import write_bytes, write_csv, write_fit
    from inference.report.page import comparison_report

    console.progress(f"Comparing engines on {_size(work.data)}.")
    noted = list(console.warnings)
    comparison = inference.compare(
        work.model,
        work.data,
        work.engines,
        holdout=holdout,
        seed=work.seed,
        n_jobs=request.jobs,
        progress=not console.quiet,
    )
    best = comparison.fits[comparison.table.index[0]]
    with signals.stops(held=True):
        with together(folder, _spared(request)) as room:
            write_fit(best, room)
            write_csv(room / COMPARISON, comparison.table.round(6))
            described, said = _write_details(best, work, None, request, folder, room)
            console.progress("Writing the report.")
            source, shown = _source(request, work, noted, console), not console.quiet
            page = comparison_report(
                comparison, _for_the_command(best), work.data, source, described, shown
            )
            write_bytes(room / REPORT, page.encode())
        console.say("\n".join([str(comparison), *said]))
        _finish(folder, list(comparison.fits.values()), console)


def _spared(request: Request) -> list[Path]:
    return request.inputs + ([saved_fit(request.start)] if request.start else [])


def _threads(request: Request) -> AbstractContextManager[Any]:
    """Give Dask as many threads as --jobs says, if the data is a folder."""
    if not request.sharded or request.jobs is None:
        return nullcontext()
    import dask
    from joblib import effective_n_jobs

    return dask.config.set(num_workers=effective_n_jobs(request.jobs))


def _check_names(names: dict[int, str], model: Any) -> None:
    """Refuse before the fit any name that no fit of this model could take."""
    if names:
        from inference.mdgmm.result.names import renamed

        size = model.n_clusters if isinstance(model.n_clusters, int) else model.max_clusters
        renamed({}, names, size)


def _named(result: Any, names: dict[int, str]) -> "AnyFit":
    """Name the clusters. A name that this fit cannot take must not cost the fit."""
    try:
        return cast("AnyFit", result.named(names))
    except InputError as error:
        warn(f"--name was not used. {error}")
        return cast("AnyFit", result)


def _alternative(result: Any, number: int, console: Console) -> "AnyFit":
    """Return one of a search's other groupings, by its number in the summary."""
    from inference.core.result import solution_of

    if solution_of(result).origin.interrupted:
        raise KeyboardInterrupt
    if number > len(others := result.alternatives):
        raise InputError(
            f"--alternative is {number}, but the search found {plural(len(others), 'alternative')}."
        )
    console.progress(f"Finishing alternative {number}.")
    return cast("AnyFit", others[number - 1])


def _write_details(
    result: "AnyFit",
    work: Work,
    broad: "BroadViews | None",
    request: Request,
    folder: Path,
    room: Path,
) -> tuple[Any, list[str]]:
    """Write a table's or a network's own results, and return any described columns and their text.

    They are written in ``room``, under the names that they will have in ``folder``.
    """
    from inference.cli.outputs import write_network, write_study, write_table
    from inference.core.result import solution_of
    from inference.mdgmm.result.solution import MDGMMSolution
    from ppl_models.data.table import as_cells

    if work.loaded is None:
        write_network(result, *(room / own.name for own in network_paths(request, folder)))
        return None, []
    write_table(
        result, work.loaded, broad, *(room / own.name for own in table_paths(request, folder))
    )
    write_study(result, {n: room / own.name for n, own in study_paths(request, folder).items()})
    if work.loaded.described is None:
        return None, []
    solution, described = solution_of(result), as_cells(work.loaded.described)
    assert isinstance(solution, MDGMMSolution)
    grid = solution.telling.described_grid(described).table.replace("\n", " ", regex=True)
    return described, [
        "",
        "Columns that were not fitted, with 95% intervals",
        grid.to_string(na_rep=""),
    ]


def _for_the_command(result: "AnyFit") -> "AnyFit":
    """Return a fit whose findings name flags. The saved one keeps Python's arguments."""
    from inference.core.result import solution_of

    solution = solution_of(result)
    findings = [
        replace(f, value=with_flags(f.value), advice=with_flags(f.advice))
        for f in solution.progress.findings
    ]
    return type(result)(
        replace(solution, progress=replace(solution.progress, findings=tuple(findings)))
    )


def _broad(
    result: Any, seed: int, request: Request, room: Path, console: Console
) -> "tuple[BroadViews | None, bool]":
    """Find and write any broad views. The second answer is whether Ctrl-C cut that short."""
    from inference.cli.outputs import write_broad
    from inference.core.result import solution_of

    if not isinstance(result.model, ppl_models.MultipleCoClustering):
        return None, False
    if solution_of(result).origin.interrupted:
        return None, True
    console.progress("Joining the views that depend on each other.")
    try:
        with signals.stops(held=False):
            broad = inference.broad_views(
                result, seed=seed, n_jobs=request.jobs, progress=not console.quiet
            )
    except KeyboardInterrupt:
        warn("Only the fine views are reported, as the search for broad ones was interrupted.")
        return None, True
    except InputError as error:
        warn(f"Only the fine views are reported, as a broad one cannot be fitted. {error}")
        return None, False
    write_broad(broad, room)
    return broad, False


def _summary(result: Any, broad: "BroadViews | None") -> str:
    """Return a fit's summary, or that of its broad views and then the fine ones in brief."""
    if broad is None:
        return str(result.summary())
    from inference.coclustering.result.overview import overview
    from inference.core.result import solution_of
    from inference.core.summary import Summary

    fine = solution_of(result)
    brief = overview(fine.data, fine.views, fine.columns, 0)
    return f"{broad.summary()}\n\n{Summary.of(brief, fine.status(), fine.progress.findings)}"


def _source(request: Request, work: Work, noted: list[str], console: Console) -> "Source":
    from inference.report.page import Source

    later = console.warnings[len(noted) :]
    return Source(work.reading.name, work.reading.facts, request.command(work.seed), noted, later)


def _finish(
    folder: Path, results: "Sequence[AnyFit]", console: Console, stopped: bool = False
) -> None:
    from inference.core.result import solution_of

    console.progress(f"The results are in {folder}. Open {folder / REPORT}.")
    for origin in (solution_of(result).origin for result in results):
        if origin.interrupted:
            raise typer.Exit(1 if origin.failure else INTERRUPTED)
    if stopped or signals.answer():
        raise typer.Exit(INTERRUPTED)


def _size(data: Any) -> str:
    from ppl_models.data.relation import Relation, as_pairs, describe

    if isinstance(data, Relation):
        return describe(as_pairs(data))
    return f"{plural(len(data), 'row')} and {plural(len(data.types), 'column')}"
