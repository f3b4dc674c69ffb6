"""A header of two rows, as survey tools write it: questions above, and their items below."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from ppl_models.data.files.grid import Grid
from ppl_models.data.files.layout import numeric_columns
from ppl_models.data.files.reading import Reading
from ppl_models.data.files.subheads import RESPONSE
from ppl_models.data.vocabulary import ID_NAME, named_as, words

_MOST_ABOVE, _SAMPLE = 5, 500  # rows


def with_one_header(grid: Grid, reading: Reading) -> Grid:
    """Join such rows into one, if the grid has them. Each item is then named "question: item"."""
    filled = np.flatnonzero(grid.codes[:_SAMPLE].any(axis=1))
    for at in range(min(_MOST_ABOVE, len(filled) - 3)):
        sample = grid.take(filled[at:])
        if _is_two_rows(sample.select(sample.codes.any(axis=0))):
            break
        if 2 * np.count_nonzero(sample.codes[0]) > sample.codes.any(axis=0).sum():
            return grid  # this is no title, so the header is not below it
    else:
        return grid
    upper, lower = filled[at : at + 2]
    names = _names(sample)
    reading.warn(
        f"lines {grid.lines[upper]} and {grid.lines[lower]} are read as one header, with names "
        f"such as {max(names, key=lambda name: ': ' in name)!r}. To name the columns by one line, "
        f"pass header={grid.lines[upper]} or header={grid.lines[lower]}."
    )
    codes, lengths = grid.codes.copy(), grid.lengths.copy()
    kept = np.arange(len(grid)) != lower
    third = grid.codes[filled[at + 2]]
    if not names[0] and grid.texts.word[third[0]] and not third[1:].any():
        # pandas writes the name of the rows' labels on a line of its own.
        names[0], kept[filled[at + 2]] = grid.row(filled[at + 2])[0], False
    codes[upper] = np.where(
        list(map(bool, names)), len(grid.texts.array) + np.arange(len(names)), 0
    )
    lengths[upper] = max(lengths[upper], lengths[lower])
    joined = replace(grid, texts=grid.texts.extended(pa.array(names)), codes=codes, lengths=lengths)
    return joined.take(kept)


def _is_two_rows(grid: Grid) -> bool:
    """Whether a question spans columns, and the row below is neither data nor a whole header."""
    texts, (upper, lower), body = grid.texts, grid.codes[:2], grid.take(slice(2, None))
    spanned = np.append(False, (upper[1:] == 0) | (upper[1:] == upper[:-1]))  # blank, or merged
    if len(set(upper) - {0}) < 2 or not spanned.any() or not lower[spanned].all():
        return False
    items = np.where(lower == upper, 0, lower)
    plain = texts.matching(items, RESPONSE)
    worded = items[texts.word[items]]
    same_items = len(set(worded)) < len(worded) and bool(lower.all())
    nameless = (upper == 0).sum() == spanned.sum() == 1 and len(upper) > 2 and plain.sum() < 2
    if (nameless and not same_items) or grid.lines[1] > grid.lines[
        0
    ] + 1:  # the first is for `without_subheads`
        return False
    repeats = len(set(items[items > 0])) < np.count_nonzero(items)
    # Two cells over a header with a blank corner are more often a title.
    keyed = ID_NAME.search(name := grid.row(0)[0]) or named_as(name) or words(name) == "name"
    corner = not items[0] and upper[0] and (keyed or np.count_nonzero(upper) > 2)
    if not (plain.any() or repeats or not items[1:].all() or corner):
        return False
    ticked = ((body.codes == items) | (body.codes == 0)).all(axis=0)
    if (texts.word[items] & (body.codes == items).any(axis=0) & ~ticked).any():
        return False
    over_numbers = (texts.word[items] & numeric_columns(body)).any()
    hollow = ((items == 0) & (upper > 0) & body.codes.all(axis=0)).any()
    if plain.any() or hollow or (same_items and _are_strangers(items, body)):
        return True
    return bool(over_numbers and not texts.number[items].any())


def _are_strangers(row: np.ndarray, body: Grid) -> bool:
    """Whether none of a row's cells comes again, though their columns have only a few levels."""
    levels = (np.diff(np.sort(body.codes, axis=0), axis=0) > 0).sum(axis=0) + 1
    return not (body.codes == row)[:, row > 0].any() and 2 * (3 * levels < len(body)).sum() > len(
        row
    )


def _names(grid: Grid) -> list[str]:
    question, names = "", []
    plain = grid.texts.matching(grid.codes[1], RESPONSE)
    for at, (above, item) in enumerate(zip(grid.row(0), grid.row(1), strict=True)):
        question = above or question
        parts = [question] if plain[at] or item == question else [question, item]
        names.append(": ".join(filter(None, parts)) if above or item else "")
        if plain[at] and names.count(names[-1]) > 1:
            names[-1] = f"{question}: {item}"
    return names
