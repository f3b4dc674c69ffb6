"""The work of the commands that take a file. Quick checks come before slow imports."""

import secrets
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import inference
from inference.cli.console import INTERRUPTED, Console
from inference.cli.destination import BROAD, COLUMNS, COMPARISON, FIT, LABELS, REPORT, claim
from inference.cli.flags import Job
from inference.cli.request import Request
from inference.text import plural, printable
from ppl_models.data.files.reading import Reading
from ppl_models.errors import InputError, warn
from ppl_models.model import Model, encode, revised

if TYPE_CHECKING:
    from inference.broad.result import BroadViews
    from inference.core.result import AnyFit
    from inference.report.page import Source


def run_inspect(request: Request, network: bool, console: Console) -> None:
    """Show how a file is read."""
    data, reading = request.read(relation=network)
    console.say(f"{reading.name}: {_size(data)}\n")
    for fact, value in reading.facts.items():
        console.say(f"{fact + ':':<17}{value}")
    if network:
        console.say(f"\nThe first links\n{data.edges.head().to_string(index=False)}")
        return
    summary = data.summary().astype("string").fillna("").rename(index=printable).reset_index()
    rows = [list(summary.columns), *summary.astype(str).to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    console.say()
    for row in rows:
        console.say("  ".join(map(str.ljust, row, widths)).rstrip())


def run_fit(job: Job, request: Request, method: str | None, console: Console) -> None:
    """Fit one model, and write its labels, the fit and the report."""
    folder = request.folder(job)
    model, data, reading, seed = _prepare(
        job, request, [method] if method else [], folder, BROAD * (job is Job.cocluster), console
    )
    from inference.cli.outputs import write_bytes, write_fit
    from inference.report.page import fit_report

    console.progress(f"Fitting {_size(data)}. Ctrl-C stops early and keeps the result.")
    noted = list(console.warnings)
    shown = not console.quiet
    result = inference.fit(model, data, method, seed=seed, n_jobs=request.jobs, progress=shown)
    write_fit(result, folder)
    broad = _broad(result, seed, request, folder, console) if job is Job.cocluster else None
    if broad is None:
        console.say(result.summary())
    console.progress("Writing the report.")
    source = _source(request, reading, seed, noted, console)
    write_bytes(folder / REPORT, fit_report(result, source, broad).encode())
    _finish(folder, [result], console)


def run_compare(
    job: Job, request: Request, methods: list[str] | None, holdout: float, console: Console
) -> None:
    """Compare engines, and write the scores, the report, and the best fit with its labels."""
    folder, every = request.folder("compare"), [name.lower() for name in methods or []] == ["all"]
    model, data, reading, seed = _prepare(
        job, request, [] if every else methods or [], folder, [COMPARISON], console
    )
    from inference.cli.outputs import write_bytes, write_csv, write_fit
    from inference.report.page import comparison_report

    console.progress(f"Comparing engines on {_size(data)}.")
    noted = list(console.warnings)
    comparison = inference.compare(
        model,
        data,
        "all" if every else methods,
        holdout=holdout,
        seed=seed,
        n_jobs=request.jobs,
        progress=not console.quiet,
    )
    write_fit(comparison.fits[comparison.table.index[0]], folder)
    write_csv(folder / COMPARISON, comparison.table)
    console.say(str(comparison))
    console.progress("Writing the report.")
    source = _source(request, reading, seed, noted, console)
    write_bytes(folder / REPORT, comparison_report(comparison, data, source).encode())
    _finish(folder, list(comparison.fits.values()), console)


def run_predict(saved: Path, request: Request, console: Console) -> None:
    """Apply a saved fit to a file's rows or pairs."""
    saved = saved / FIT if saved.is_dir() else saved
    out = None if request.out is None else Path(request.out).expanduser()
    claim([out] if out else [], request.overwrite, [saved, Path(request.file)])
    from inference.cli.outputs import write_csv
    from inference.cli.spreadsheet import row_labels, to_csv
    from inference.core.result import solution_of
    from inference.sirm.result.fit import SIRMFit
    from ppl_models.data.files.again import read_again
    from ppl_models.data.files.relations import read_pairs
    from ppl_models.data.files.tables import read_new_rows
    from ppl_models.data.read_table import number_rows

    result = inference.load(saved)
    reading = request.reading(relation=isinstance(result, SIRMFit))
    if isinstance(result, SIRMFit):
        relation = solution_of(result).data
        usual = dict(relation.read_with).get("columns")
        pairs = read_again(
            reading, relation.read_with, lambda r: read_pairs(r, relation, request.ends, usual)
        )
        chances = result.predict_links(pairs)
        answer = pairs.assign(probability=chances).set_index(["source", "target"])
    else:
        data = solution_of(result).data
        options = data.schema, request.identifier, data.index.name, request.absent_as_gaps
        rows = read_again(reading, data.schema.read_with, lambda r: read_new_rows(r, *options))
        answer = row_labels(result, number_rows(rows))
    if out is None:
        text = to_csv(answer)
        sys.stdout.write(printable(text) if sys.stdout.isatty() else text)
    else:
        write_csv(out, answer)
        console.progress(f"Wrote {plural(len(answer), 'row')} to {out}.")


def _prepare(
    job: Job,
    request: Request,
    methods: Sequence[str],
    folder: Path,
    extra: Sequence[str],
    console: Console,
) -> tuple[Model[Any], Any, Reading, int]:
    """Check the request, and return the model, the data, how it was read, and the seed."""
    names = [LABELS, FIT, REPORT, *extra, *([COLUMNS] if job is Job.cocluster else [])]
    claim([folder / name for name in names], request.overwrite, [Path(request.file)])
    from inference.fitting import engines_of, name_of

    model = request.model(job)
    suited = list(map(name_of, engines_of(model)))
    for method in methods:
        if method.lower() not in suited:
            raise InputError(f"--method must be {' or '.join(suited)} here, not {method!r}.")
    data, reading = request.read(relation=job is Job.network)
    if job is Job.network and request.degree_corrected is None:
        model = _suited(model, data, reading, console)
    seed = secrets.randbelow(10**6) if request.seed is None else request.seed
    return model, data, reading, seed


def _broad(
    result: Any, seed: int, request: Request, folder: Path, console: Console
) -> "BroadViews | None":
    """Find, write and show the broad views, and then the fine ones in brief."""
    from inference.cli.outputs import write_broad
    from inference.coclustering.result.overview import overview
    from inference.core.result import solution_of
    from inference.core.summary import Summary

    fine = solution_of(result)
    for name in BROAD:  # an earlier run's would not match the new fine views
        (folder / name).unlink(missing_ok=True)
    if fine.origin.interrupted:
        return None
    console.progress("Joining the views that depend on each other.")
    try:
        broad = inference.broad_views(result, seed=seed, n_jobs=request.jobs)
    except InputError as error:
        warn(f"Only the fine views are reported, as a broad one cannot be fitted. {error}")
        return None
    write_broad(broad, folder)
    brief = overview(fine.data, fine.views, fine.columns, 0)
    console.say(f"{broad.summary()}\n\n{Summary.of(brief, fine.status(), fine.progress.findings)}")
    return broad


def _suited(model: Model[Any], data: Any, reading: Reading, console: Console) -> Model[Any]:
    """Correct for the degrees if they are uneven, and say so here and in the report."""
    from inference.sirm.degrees import verdict

    uneven, reason = verdict(encode(model, data))
    flag = "--no-degree-corrected" if uneven else "--degree-corrected"
    choice = f"{reason} So the model is {'' if uneven else 'not '}degree-corrected."
    console.progress(f"{choice} Give {flag} for the other.")
    reading.facts["Degrees"] = choice
    return revised(model, degree_corrected=uneven)


def _source(
    request: Request, reading: Reading, seed: int, noted: list[str], console: Console
) -> "Source":
    from inference.report.page import Source

    later = console.warnings[len(noted) :]
    return Source(reading.name, reading.facts, request.command(seed), noted, later)


def _finish(folder: Path, results: "Sequence[AnyFit]", console: Console) -> None:
    from inference.core.result import solution_of

    console.progress(f"The results are in {folder}. Open {folder / REPORT}.")
    for origin in (solution_of(result).origin for result in results):
        if origin.interrupted:
            raise typer.Exit(1 if origin.failure else INTERRUPTED)


def _size(data: Any) -> str:
    from ppl_models.data.relation import Relation, as_pairs, describe

    if isinstance(data, Relation):
        return describe(as_pairs(data))
    return f"{plural(len(data), 'row')} and {plural(len(data.types), 'column')}"
