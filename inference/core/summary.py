"""A fit's summary, which reads well in a terminal and in a notebook."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape

import numpy as np
import pandas as pd

from inference.diagnostics.findings import Finding
from inference.text import printable

_MOST_ROWS, _MOST_COLUMNS = 40, 12


@dataclass(frozen=True)
class Overview:
    """What a fit found: a headline, sentences in plain words, and captioned tables."""

    headline: str
    sentences: Sequence[str] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)


class Summary(str):
    """Plain text that a notebook shows as HTML."""

    _html: str

    @classmethod
    def of(cls, overview: Overview, status: str, findings: Sequence[Finding]) -> "Summary":
        """Lay out an overview, how the fit ended, and its diagnostics."""
        text = [overview.headline, status, "", *(_wrap(line, "") for line in overview.sentences)]
        html = [f"<p><strong>{escape(overview.headline)}</strong><br>{escape(status)}</p>"]
        html.append(_bullets(overview.sentences))
        for caption, table in overview.tables.items():
            body = denoised(table).to_string(
                max_rows=_MOST_ROWS, max_cols=_MOST_COLUMNS, float_format=number, na_rep=""
            )
            text += ["", caption, body]
            html.append(f"<p><strong>{escape(caption)}</strong></p>{table_html(table)}")
        if findings:
            text += ["", "Diagnostics", *(_wrap(str(f), f"{f.verdict:<6}") for f in findings)]
            html.append("<p><strong>Diagnostics</strong></p>")
            html.append(_bullets([f"[{f.verdict}] {f}" for f in findings]))
        summary = cls(printable("\n".join(text)))
        summary._html = f"<div>{''.join(html)}</div>"
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        # The classes keep a notebook's MathJax away from "$" in the user's names.
        return f'<div class="tex2jax_ignore mathjax_ignore">{self._html}</div>'


def number(value: float) -> str:
    """Write a number with about four significant digits, and no exponent unless it is vast."""
    if 1e4 <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return (
        f"{value:z.4g}"
        if abs(value) > 1
        else np.format_float_positional(value + 0.0, 4, fractional=False, trim="-")
    )


def denoised(table: pd.DataFrame) -> pd.DataFrame:
    """Zero the rounding errors: numbers that are nothing beside the rest of their table."""
    floats = table.select_dtypes("floating").abs().to_numpy(float, na_value=0)
    least = 1e-9 * min(floats.max(initial=0), 1)
    parts = [
        own.mask(own.abs() < least, 0) if own.dtype.kind == "f" else own for _, own in table.items()
    ]
    return pd.concat(parts, axis=1).set_axis(table.columns, axis=1) if parts else table


def table_html(table: pd.DataFrame, most_rows: int = _MOST_ROWS) -> str:
    """Write a table as escaped HTML."""
    return denoised(table).to_html(
        max_rows=most_rows, max_cols=_MOST_COLUMNS, float_format=number, na_rep="", border=0
    )


def _wrap(line: str, lead: str) -> str:
    indent = " " * (len(lead) or 2)
    return textwrap.fill(
        line, 100, initial_indent=lead, subsequent_indent=indent, break_on_hyphens=False
    )


def _bullets(lines: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>" if lines else ""
