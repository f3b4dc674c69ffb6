"""Fills the report's template, for one fit or for a comparison."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jinja2
import pandas as pd

from inference.broad.result import BroadViews, overview_of
from inference.comparison.result import Comparison, architectures, verdict
from inference.core.bars import progress_bar
from inference.core.result import AnyFit, solution_of
from inference.core.story import Picture
from inference.mdgmm.result.solution import MDGMMSolution
from inference.mdgmm.totals import Totals
from inference.plots.diagnostics import plot_checks
from inference.report.parts import laid_out, picture
from inference.report.tables import Shown, shown
from inference.text import printable
from ppl_models.data.cells import Cells
from ppl_models.data.pairs import Pairs
from ppl_models.data.relation import describe
from ppl_models.data.summary import column_summary
from ppl_models.model import encode

_MOST_COLUMNS_READ = 2_000
_MODELS = {
    "MDGMM": "a mixed deep Gaussian mixture model (MDGMM)",
    "SIRM": "a subset infinite relational model (SIRM)",
    "MultipleCoClustering": "multiple co-clustering",
}
_TRACES = "The fit's progress. A curve that levels off has settled, and several should overlap."
_CHECKS = (
    "The statistics of the data that the fit reproduces worst. A dot in the grey band is "
    "as expected, "
    "and an orange one is something that the model misses."
)
_SCORES = (
    "How well each engine predicts the hidden data as it runs: higher and further left is better. "
    "In the last panel, a bar that crosses 0 ties with the best."
)


@dataclass(frozen=True)
class Source:
    """Where the data came from, how it was read, and the command that repeats the run."""

    name: str
    facts: Mapping[str, str]
    command: str
    reading_warnings: Sequence[str] = ()
    fitting_warnings: Sequence[str] = ()


def fit_report(
    result: AnyFit,
    source: Source,
    broad: BroadViews | None = None,
    described: Cells | None = None,
    progress: bool = False,
) -> str:
    """Return one fit's page, with a co-clustering's broad views or an MDGMM's other columns."""
    return _render(result, solution_of(result).data, source, None, broad, described, progress)


def comparison_report(
    comparison: Comparison,
    best: AnyFit,
    data: Any,
    source: Source,
    described: Cells | None,
    progress: bool = False,
) -> str:
    """Return the page for the result of `compare`: the scores, and then the best fit."""
    section = {
        "best": comparison.table.index[0],
        "held_out": comparison.held_out,
        "verdict": " ".join([verdict(comparison.table), *architectures(comparison.fits)]),
        "table": shown("Scores, best first", comparison.table),
        "figure": picture(Picture(_SCORES, comparison.plot)),
        "fits": {name: solution_of(result).origin for name, result in comparison.fits.items()},
    }
    return _render(best, encode(best.model, data), source, section, None, described, progress)


def _render(
    result: AnyFit,
    data: Cells | Pairs,
    source: Source,
    comparison: Mapping[str, Any] | None,
    broad: BroadViews | None,
    described: Cells | None,
    progress: bool,
) -> str:
    solution = solution_of(result)
    origin = solution.origin
    with progress_bar("Report", progress, total=4) as bar:
        checks = None if origin.interrupted else result.check()
        bar.update()
        pictures = [picture(Picture(_TRACES, solution.plots()["diagnostics"]))]
        if checks is not None and len(checks):
            pictures.append(picture(Picture(_CHECKS, lambda: plot_checks(checks))))
        bar.update()
        story = (
            solution.story(described) if isinstance(solution, MDGMMSolution) else solution.story()
        )
        bar.update()
        told, views = laid_out(story), broad and _broad(broad)
        bar.update()
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("inference.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_plain,
    )
    page = environment.get_template("report.html").render(
        source=source,
        comparison=comparison,
        headline=solution.headline().partition(": ")[2],
        method=_MODELS.get(origin.model.partition("(")[0], "ppl-models"),
        story=told,
        broad=views,
        pictures=pictures,
        converged=result.converged,
        status=solution.status(),
        findings=solution.progress.findings,
        checks=_checks(checks),
        origin=origin,
        **_data(data, solution.totals if isinstance(solution, MDGMMSolution) else None),
    )
    return page.encode(errors="backslashreplace").decode()  # a file's name may not be Unicode


def _broad(broad: BroadViews) -> dict[str, Any]:
    from inference.coclustering.result.plots import VIEWS

    stories = {
        view: solution_of(fit).outline() for view, fit in broad.fits.items() if fit.n_clusters > 1
    }
    return {
        "overview": overview_of(broad, described=False),
        "figure": picture(Picture(VIEWS, broad.plot)),
        "stories": {view: laid_out(story) for view, story in stories.items()},
    }


def _plain(value: Any) -> Any:
    return value if hasattr(value, "__html__") else printable(value)


def _checks(checks: pd.DataFrame | None) -> dict[str, Any] | None:
    if checks is None or not len(checks):
        return None
    failed = checks[~checks["passed"]].drop(columns="passed")
    table = shown("Statistics that the fit does not reproduce", failed) if len(failed) else None
    return {"count": len(checks), "failed": len(failed), "table": table}


def _data(data: Cells | Pairs, totals: Totals | None) -> dict[str, str | Shown | None]:
    if not isinstance(data, Cells):
        return {"size": describe(data), "kept": None, "left_out": None, "questions": None}
    summary = column_summary(data)
    out, questions = summary["type"] == "left out", None
    if "question" in summary:
        asked = summary.pop("question").to_frame()
        questions = shown(
            "What each column asks", asked[asked["question"] != ""], _MOST_COLUMNS_READ
        )
    left_out = shown("Columns left out", summary.loc[out, ["reason"]], _MOST_COLUMNS_READ)
    used = (
        f"Columns used, with the gaps in a sample of {len(data):,} rows"
        if totals
        else "Columns used"
    )
    rows = totals.rows if totals else len(data)
    return {
        "size": f"{rows:,} rows, and {(~out).sum():,} of {len(out):,} columns",
        "kept": shown(used, summary[~out], _MOST_COLUMNS_READ),
        "questions": questions,
        "left_out": left_out if out.any() else None,
    }
