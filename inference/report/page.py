"""Fills the report's template, for one fit or for a comparison."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from inference.broad.result import BroadViews, overview_of
from inference.comparison.result import Comparison, verdict
from inference.core.result import AnyFit, solution_of
from inference.plots.diagnostics import plot_checks
from inference.plots.style import to_png
from inference.report.tables import Shown, shown
from inference.text import printable
from ppl_models.data.cells import Cells
from ppl_models.data.pairs import Pairs
from ppl_models.data.relation import describe
from ppl_models.data.table import column_summary
from ppl_models.model import encode

_MOST_COLUMNS_READ = 2_000
_CAPTIONS = {
    "clusters": "What the fit found.",
    "broad": "Each broad view's cells, with the rows sorted by its clusters.",
    "network": "The network, coloured by cluster.",
    "dependence": "The probability that two columns share a view.",
    "evidence": "The evidence for each number of clusters.",
    "diagnostics": "The engine's progress.",
    "checks": "The data's statistics, beside those of data simulated from the fit.",
    "comparison": "The engines' scores on the held-out data.",
}


@dataclass(frozen=True)
class Source:
    """Where the data came from, how it was read, and the command that repeats the run."""

    name: str
    facts: Mapping[str, str]
    command: str
    reading_warnings: Sequence[str] = ()
    fitting_warnings: Sequence[str] = ()


def fit_report(result: AnyFit, source: Source, broad: BroadViews | None = None) -> str:
    """Return the page for one fit. A co-clustering's broad views come first."""
    return _render(result, solution_of(result).data, source, None, broad)


def comparison_report(comparison: Comparison, data: Any, source: Source) -> str:
    """Return the page for the result of `compare`: the scores, and then the best fit."""
    name = comparison.table.index[0]
    best = comparison.fits[name]
    section = {
        "best": name,
        "held_out": comparison.held_out,
        "verdict": verdict(comparison.table),
        "table": shown("Scores, best first", comparison.table),
        "figure": _picture("comparison", comparison.plot()),
        "fits": {name: solution_of(result).origin for name, result in comparison.fits.items()},
    }
    return _render(best, encode(best.model, data), source, section)


def _render(
    result: AnyFit,
    data: Cells | Pairs,
    source: Source,
    comparison: Mapping[str, Any] | None,
    broad: BroadViews | None = None,
) -> str:
    solution = solution_of(result)
    overview, origin = solution.overview(), solution.origin
    checks = None if origin.interrupted else result.check()
    plots = {kind: plot for kind, plot in solution.plots().items() if kind != "checks"}
    figures = {kind: _picture(kind, plot()) for kind, plot in plots.items()}
    if checks is not None and len(checks):
        figures["checks"] = _picture("checks", plot_checks(checks))
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_plain,
    )
    template = resources.files("inference.report").joinpath("report.html").read_text("utf-8")
    page = environment.from_string(template).render(
        source=source,
        comparison=comparison,
        overview=overview,
        broad=broad and {"overview": overview_of(broad), "figure": _picture("broad", broad.plot())},
        tables=[
            shown(caption, table)
            for caption, table in {**overview.tables, **overview.details}.items()
        ],
        figures=figures,
        converged=result.converged,
        status=solution.status(),
        findings=solution.progress.findings,
        checks=_checks(checks),
        origin=origin,
        **_data(data),
    )
    return page.encode(errors="backslashreplace").decode()  # a file's name may not be Unicode


def _plain(value: Any) -> Any:
    return value if hasattr(value, "__html__") else printable(value)


def _picture(kind: str, figure: Figure) -> dict[str, Any]:
    width, height = (round(100 * inches) for inches in figure.get_size_inches())
    png = base64.b64encode(to_png(figure, dpi=130)).decode()
    return {"png": png, "width": width, "height": height, "caption": _CAPTIONS.get(kind, kind)}


def _checks(checks: pd.DataFrame | None) -> dict[str, Any] | None:
    if checks is None or not len(checks):
        return None
    failed = checks[~checks["passed"]].drop(columns="passed")
    table = shown("Statistics that the fit does not reproduce", failed) if len(failed) else None
    return {"count": len(checks), "failed": len(failed), "table": table}


def _data(data: Cells | Pairs) -> dict[str, str | Shown | None]:
    if not isinstance(data, Cells):
        return {"size": describe(data), "kept": None, "left_out": None}
    summary = column_summary(data)
    out = summary["type"] == "left out"
    left_out = shown("Columns left out", summary.loc[out, ["reason"]], _MOST_COLUMNS_READ)
    return {
        "size": f"{len(data):,} rows, and {(~out).sum():,} of {len(out):,} columns",
        "kept": shown("Columns used", summary[~out], _MOST_COLUMNS_READ),
        "left_out": left_out if out.any() else None,
    }
