"""The manual's measured tables, each of which lies between two comments that name it."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from inference.core.storage import replacing


class MarkerError(LookupError):
    """The manual does not have exactly one place for a table."""


def page_of(name: str, folder: Path) -> Path:
    """Return the page that has a table's markers."""
    pages = [
        page
        for page in sorted(folder.glob("*.md"))
        for _ in _place(name).findall(page.read_text(encoding="utf-8"))
    ]
    if len(pages) != 1:
        raise MarkerError(
            f"The pages in {folder} have {len(pages)} places for the table {name}. It needs one: "
            f"the line <!-- table: {name} -->, and then the line <!-- end: {name} -->."
        )
    return pages[0]


def write(name: str, table: pd.DataFrame, folder: Path) -> None:
    """Replace what lies between a table's markers."""
    page = page_of(name, folder)
    text = _place(name).sub(
        lambda found: f"{found[1]}\n\n{markdown(table)}\n{found[2]}",
        page.read_text(encoding="utf-8"),
    )
    with replacing(page) as file:
        file.write(text.encode())


def markdown(table: pd.DataFrame) -> str:
    """Write a table's columns, not its index. Floats get three significant digits."""
    rows = [list(map(str, table.columns)), ["---"] * table.shape[1]]
    rows += [[_cell(value) for value in row] for row in table.itertuples(index=False)]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _place(name: str) -> re.Pattern[str]:
    name = re.escape(name)
    return re.compile(f"(<!-- table: {name} -->)(?:(?!<!--).)*(<!-- end: {name} -->)", re.DOTALL)


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        if abs(value) >= 100:
            return f"{value:,.0f}"
        return f"{value:.3f}" if abs(value) < 1 else f"{value:.3g}"
    return str(value)
