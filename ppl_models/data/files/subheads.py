"""Rows under a table's header that are not data: units, a rule, wording, or groups' headings."""

import numpy as np

from ppl_models.data.files.grid import Grid
from ppl_models.data.files.layout import numeric_columns
from ppl_models.data.files.reading import Reading
from ppl_models.errors import listing

_MOST, _SAMPLE = 3, 200
_WORDED = "the questions' wording"
_IMPORTED = "a survey tool's names for the questions"
_RULE = r"^[-=_:+ \x{2013}\x{2014}]+$"
_WORDING = r'\S+ \S+ \S+|[?:]$|^\{".*\}$'
RESPONSE = r"^(Open-Ended )?Response$"


def without_subheads(header: list[str], body: Grid, reading: Reading) -> tuple[list[str], Grid]:
    """Drop up to three such rows, each with a warning. Wording names a column that has no name."""
    rest, kinds = body.take(slice(_MOST, _SAMPLE) if len(body) > 3 * _MOST else slice(1, None)), []
    for row in body.codes[: min(_MOST, len(body) - 2)]:
        kinds.append(_kind(row, rest))
    if _IMPORTED in kinds:  # a survey tool's own row follows the wording, whatever that looks like
        kinds[: kinds.index(_IMPORTED)] = [_WORDED] * kinds.index(_IMPORTED)
    count = [*kinds, None].index(None)
    for at in range(count):
        reading.warn(f"skipped {body.quote(at)}, as {kinds[at]}.")
    if kinds[:1] == [_WORDED]:
        header = [
            name or (own if own not in header and body.row(0).count(own) == 1 else "")
            for name, own in zip(header, body.row(0), strict=True)
        ]
    return header, body.take(slice(count, None))


def without_headings(body: Grid, reading: Reading) -> Grid:
    """Drop the rows that open each group, with words in the first cell and nothing after it."""
    first, lone = body.codes[:, 0], ~body.codes[:, 1:].any(axis=1)
    lone &= body.texts.word[first] & ~np.isin(first, first[~lone])
    others = body.take(~lone).select([0])
    if body.codes.shape[1] < 3 or not lone[0] or not 1 < lone.sum() < len(others) / 3:
        return body
    if 3 * len(np.unique(others.codes)) > len(others) and not numeric_columns(others)[0]:
        return body  # among names, it is a row with no answers
    reading.warn(
        f"skipped lines {listing(body.lines[lone])} as headings, since they hold only "
        f"{listing(body.texts[first[lone]])}. To keep their groups, put them in a column."
    )
    return body.take(~lone)


def _kind(row: np.ndarray, rest: Grid) -> str | None:
    texts, filled = rest.texts, row > 0
    if texts.matching(row[filled], r'^\{"ImportId"').any():
        return _IMPORTED
    words, ruled = texts.word[row], texts.matching(row, _RULE)
    recurs = (rest.codes == row).any(axis=0)
    if not texts.number[row].any() and (texts.matching(row, RESPONSE) & ~recurs).any():
        return _WORDED  # the other cells may name boxes to tick, and so recur
    if texts.number[row].any() or (recurs & words & ~ruled).any():
        return None
    if ruled[filled].all():
        return "a rule or units with no value"
    numeric, wordy = numeric_columns(rest), texts.matching(row, _WORDING)
    ordered = np.sort(rest.codes, axis=0)
    levelled = ~numeric & (3 * (np.diff(ordered, axis=0) > 0).sum(axis=0) < len(rest) - 3)
    if (wordy & (numeric | levelled)).sum() >= max(2, (numeric | levelled).sum() / 2):
        return _WORDED
    repeats = np.array(
        [np.unique(own[own > 0], return_counts=True)[1].min(initial=9) for own in ordered.T]
    )
    strangers = filled & levelled & (repeats > 2)  # each would be its column's only lone level
    if strangers.sum() >= max(2, 0.75 * filled.sum()):
        return _WORDED
    over, bracketed = numeric & words, texts.matching(row, r"^[(\[].*[)\]]$")
    unitless = ruled & (numeric | ~recurs)
    if over.sum() + (unitless | (numeric & bracketed)).sum() * over.any() >= 2:
        return "units: it has words where numbers belong"
    return None
