"""Finds the table in a grid: under any title, above any notes, and with or without a header."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ppl_models.data.files.grid import Grid
from ppl_models.data.files.reading import Reading
from ppl_models.errors import listing

_SAMPLE = 200
_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average", "median", "sd", "std")
_NOTE = r"(?i)^(sources?|notes?|base|key)\s*:"


def find_table(grid: Grid, reading: Reading) -> Grid:
    """Keep the table's rows and columns. Its first row is the header, if it has one."""
    filled = grid.codes.any(axis=1)
    if not filled.all() and _is_all_ticks(grid.take(filled)):  # an empty row has ticked nothing
        filled |= (grid.lengths == grid.lengths[filled][0]) & np.logical_or.accumulate(filled)
    blank_lines, grid = grid.lines[~filled], grid if filled.all() else grid.take(filled)
    if not len(grid):
        reading.refuse("it is empty.")
    top = _top(grid, reading)
    grid = _without_notes(grid.take(slice(top, None)), reading)
    inside = blank_lines[(blank_lines > grid.lines[0]) & (blank_lines < grid.lines[-1])]
    if len(inside):
        reading.warn(f"skipped the empty rows on lines {listing(inside)}.")
    firsts, places = np.unique(grid.codes[:, 0], return_inverse=True)
    if (partial := grid.texts.matching(firsts, r"(?i)^sub[- ]?total\b")[places])[1:].any():
        partial[0] = False
        reading.warn(f"skipped the subtotals on lines {listing(grid.lines[partial])}.")
        grid = grid.take(~partial)
    grid = _aligned(grid, reading)
    used = grid.codes.any(axis=0)
    return grid if used.all() else grid.select(used)


def split_header(
    grid: Grid, reading: Reading, guess: Callable[[Grid], bool]
) -> tuple[list[str] | None, Grid]:
    """Return the names in the header, or None if there is none, and the rows of data."""
    if not (guess(grid) if reading.header is None else reading.header):
        reading.settle("Header", "none", reading.header)
        return None, grid
    reading.settle("Header", f"line {grid.lines[0]}", reading.header)
    again = (grid.codes == grid.codes[0]).all(axis=1) & (grid.codes.shape[1] > 1)
    if again[1:].any() and ((grid.codes == grid.codes[0]) | (grid.codes == 0)).all():
        again[1:] = False  # each is a row with every box ticked
    if again[1:].any():
        reading.warn(f"skipped the header's repeats on lines {listing(grid.lines[again][1:])}.")
    body = grid.take(~again if again[0] else slice(1, None))
    if not len(body):
        reading.refuse(
            f"it has no rows under its header, {grid.quote(0)}. If that is data, pass header=False."
        )
    return [" ".join(name.splitlines()) for name in grid.row(0)], body


def has_header(grid: Grid) -> bool:
    """Whether a table's first row is names, judged by how it differs from the rows below."""
    texts, head, body = grid.texts, grid.codes[0], grid.codes[1:_SAMPLE]
    numeric = numeric_columns(grid.take(slice(1, _SAMPLE)))
    if not len(body) or texts.word[head[numeric]].any():
        return True
    recurs, varied = _recurrences(grid)
    if not numeric.any():  # one rare level does not make a header
        alike = recurs[varied].sum()
        return not (varied.any() and recurs.all()) and alike < max(0.75 * varied.sum(), 4)
    numbers = texts.point[head[numeric & (head > 0)]]
    steps = np.diff(numbers)
    counted = len(steps) > 0 and (steps == steps[0]).all() and steps[0] in (1, 5, 10)
    return not len(numbers) or bool(counted and not recurs[~numeric].any())  # years, or 0, 1, 2


def doubt_header(grid: Grid, reading: Reading) -> None:
    """Warn if a first row that is read as the header is much like the rows below."""
    texts, head = grid.texts, grid.codes[0]
    numeric, (recurs, varied) = numeric_columns(grid.take(slice(1, _SAMPLE))), _recurrences(grid)
    numbers = texts.point[head[numeric & texts.number[head]]]
    series = (np.diff(numbers) > 0).all() and (
        numbers == np.floor(numbers)
    ).all()  # years, or doses
    marks = (numeric & texts.word[head] & ~texts.matching(head, r"[\pL#%]")).any()
    named = (numeric & texts.word[head]).any() and not marks  # a word over numbers is sure
    alike = recurs[varied & ~numeric].sum() + len(numbers) * (marks or not series)
    if alike and 2 * alike >= (varied | numeric).sum() and not (named and len(numbers) < 2):
        reading.warn(
            f"{grid.quote(0)} is read as the header, but is much like the rows below. If it is "
            "data, pass header=False."
        )


def _recurrences(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Mark the columns whose first cell comes again, and those where that tells anything.

    It does not in a column of names, nor in one that is ticked with its own name or blank.
    """
    head, body = grid.codes[0], grid.codes[1 : 10 * _SAMPLE]
    recurs, ticked = (body == head).any(axis=0), ((body == head) | (body == 0)).all(axis=0)
    repeats = (np.diff(np.sort(body, axis=0), axis=0) == 0).any(axis=0)
    return recurs, (recurs | repeats) & ~(ticked & (body == 0).any(axis=0))


def numeric_columns(grid: Grid) -> np.ndarray:
    """Whether each column holds more numbers than words."""
    return grid.texts.number[grid.codes].sum(axis=0) > grid.texts.word[grid.codes].sum(axis=0)


def _is_all_ticks(grid: Grid) -> bool:
    """Whether each column, under a first row, holds one value or is blank."""
    body = grid.codes[1:]
    if min(body.shape) < 2 or body.all():
        return False
    return bool(((body == 0) | (body == body.max(axis=0))).all())


def _top(grid: Grid, reading: Reading) -> int:
    """Return the table's first row: the first that spans most of the columns in use."""
    if not isinstance(reading.header, bool | None):
        if reading.header not in grid.lines:
            reading.refuse(f"line {reading.header} is empty or absent, so it is not the header.")
        return int(np.searchsorted(grid.lines, reading.header))
    if reading.header is False:
        return 0
    sample = grid.take(slice(_SAMPLE))
    filled, lower = sample.codes > 0, sample.take(slice(len(sample) // 2, None))
    used = lower.codes.any(axis=0) | (filled.sum(axis=0) > 1)
    numeric = numeric_columns(lower)
    spans, width = filled[:, used].sum(axis=1), used.sum()
    cornered = filled[:, used][:, 1:].all(axis=1) & (width > 1)
    top = int(np.argmax((2 * spans > width) | cornered))
    for below in range(top + 1, min(top + 10, len(sample) - 1)):
        # A title can span several cells too. Then a fuller row of names lies under it.
        named = numeric.any() and grid.texts.word[sample.codes[below, numeric]].all()
        misfit = spans[top] < spans[below] or sample.lengths[top] > sample.lengths[below]
        if named and misfit:
            top = below
    if top:
        more = f" to line {grid.lines[top - 1]}" if top > 1 else ""
        reading.warn(
            f"skipped {grid.quote(0)}{more} as a title. If the header is there, pass "
            f"header={grid.lines[0]}."
        )
    return top


def _without_notes(grid: Grid, reading: Reading) -> Grid:
    """Drop what closes a sheet: lone remarks set apart from the table, and rows of totals."""
    end = len(grid)
    if np.count_nonzero(grid.codes[0]) > 1:
        while end > 2 and _is_remark(grid, end - 1):
            end -= 1
    if end < len(grid):
        apart = np.diff(grid.lines[end - 1 :]) > 1
        short = grid.lengths[end:] < grid.lengths[end - 1]
        wide = np.count_nonzero(grid.codes[0]) > 2
        plainly = grid.texts.matching(grid.codes[end:].max(axis=1), _NOTE)
        starts = np.flatnonzero(apart | (short & wide) | plainly)
        end = end + int(starts[0]) if len(starts) else len(grid)
    while end > 3 and _is_total(grid.take(slice(end))):
        end -= 1
    if end < len(grid):
        more = " and what follows" if end < len(grid) - 1 else ""
        reading.warn(f"skipped {grid.quote(end)}{more}, as notes or totals under the table.")
    return grid.take(slice(end))


def _is_remark(grid: Grid, row: int) -> bool:
    codes = grid.codes[row][grid.codes[row] > 0]
    return len(codes) == 1 and bool(grid.texts.matching(codes, r"\pL.*[ :]|^#")[0])


def _is_total(grid: Grid) -> bool:
    last = grid.codes[-1]
    words = np.flatnonzero(grid.texts.word[last])
    if len(words) != 1 or grid.texts[last[words]][0].lower().rstrip(":") not in _TOTALS:
        return False
    lone = last[words[0]] not in grid.codes[:-1, words[0]]
    return lone and bool(grid.texts.number[last].any())


def _aligned(grid: Grid, reading: Reading) -> Grid:
    """Check that rows line up with the first. R leaves out the header's cell over its row names."""
    width, lengths = grid.lengths[0], grid.lengths[1:]
    spilled = grid.codes[:, width:].any(axis=1)
    if spilled.any() and (lengths == width + 1).all() and _are_distinct(grid.codes[1:, 0]):
        codes = grid.codes.copy()
        codes[0] = np.roll(codes[0], 1)
        reading.warn("the header is one cell short, so the first column is read as row names.")
        return replace(grid, codes=codes)
    if spilled.any():
        at = int(spilled.argmax())
        reading.refuse(
            f"{grid.quote(at)} has {grid.lengths[at]} cells, but line {grid.lines[0]} has {width}. "
            "Quote any cell that holds the separator, or name the separator or the header's line."
        )
    short = grid.lengths <= np.flatnonzero(grid.codes[0])[-1]
    if short.any():
        reading.warn(
            f"lines {listing(grid.lines[short])} have fewer cells than line {grid.lines[0]}. "
            "Their last cells are read as blank."
        )
    return grid


def _are_distinct(codes: np.ndarray) -> bool:
    return len(codes) > 1 and len(np.unique(codes)) == len(codes)
