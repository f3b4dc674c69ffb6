"""Splits delimited text into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

from ppl_models.data.files.grid import Grid, build_grid
from ppl_models.data.files.reading import Reading, separator_name

_CANDIDATES = "\t;|,"  # a tie goes to the mark that is rarer inside a cell
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*[\r\n]', re.IGNORECASE)
_FENCE = re.compile(r"```\w*")  # around text copied from Markdown
_END = "\0"  # no text holds it, so it comes out as a row unless a quote has swallowed it
_SAMPLE_LINES = 200

Row = tuple[int, list[str]]


def read_delimited(text: str, reading: Reading, *, pairs: bool) -> Grid:
    """Read text as a grid. ``pairs`` says that a relation is expected, with two columns or more."""
    if pairs and re.search(r"(?m)^\S+ \S+ \{('.*)?\}\s*$", text[:2000]):  # networkx's attributes
        text = re.sub(
            r" \{(?:.*'weight': ([-+.\w]+))?.*\}", lambda found: f" {found[1] or 1}", text
        )
    declared = _DECLARED.match(text)
    separator = reading.separator or (declared[1] if declared else _guess(text, pairs))
    if separator is None and pairs and _has_some_weights(text, reading.extension == ".ncol"):
        separator = " "
    reading.settle(
        "Separator", separator_name(separator) if separator else "none", reading.separator
    )
    if separator:
        lines = max(text.count("\n"), text.count("\r"), 1)
        if '"' not in text and separator != " ":
            reading.check_shape(lines, text.count(separator) // lines + 1)
    rows = _rows(text, separator or "\x1f", reading)
    if separator == " ":
        rows = _without_comments(rows, reading)
    return build_grid(islice(rows, bool(declared), None), reading)


def _lines(text: str) -> Iterator[str]:
    return (match.group() for match in _LINE.finditer(text))


def _rows(text: str, separator: str, reading: Reading) -> Iterator[Row]:
    lines = map(str.strip, _lines(text)) if separator == " " else _lines(text)
    reader = csv.reader(chain(lines, [_END]), delimiter=separator, skipinitialspace=True)
    line, warned = 1, False
    try:
        for row in reader:
            if row and row[-1].endswith(_END):
                if row == [_END]:
                    return
                reading.refuse(f"a quote on line {line} is never closed. Close or remove it.")
            if reader.line_num > line and not warned and _holds_rows(row, separator):
                warned = True
                reading.warn(
                    f"lines {line} to {reader.line_num} are one row, because a quoted cell spans "
                    "them. If they are separate rows, remove the stray quote."
                )
            if len(row) != 1 or not _FENCE.fullmatch(row[0]):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        reading.refuse(f"line {line} cannot be split ({error}). Look for an unclosed quote.")


def _without_comments(rows: Iterator[Row], reading: Reading) -> Iterator[Row]:
    """Drop the lines that begin with a mark and are unlike the rows: "#rain ann" can be a link."""
    rows = (row for row in rows if row[1] and row[1][0].strip("#%"))
    sample = list(islice(rows, _SAMPLE_LINES))
    plain = [cells for _, cells in sample if cells[0][0] not in "#%"] or [
        cells for _, cells in sample
    ]
    widths, uses = Counter(map(len, plain)), Counter(cell for _, cells in sample for cell in cells)
    numbered = all(cells[0].isdecimal() for cells in plain)
    for at, (line, cells) in enumerate(sample):
        marked = cells[0][0] in "#%"
        if not marked or (len(cells) == widths.most_common()[0][0] and not numbered):
            if not marked or len(plain) == len(sample) or max(uses[cell] for cell in cells) > 1:
                kept = chain(sample[at:], rows)
                return (row for row in kept if not (numbered and row[1][0][0] in "#%"))
            reading.warn(
                f"skipped line {line} ({' '.join(cells)!r}) as a comment, because its names never "
                "recur. If it is data, move it down."
            )
    return rows


def _holds_rows(row: list[str], separator: str) -> bool:
    return any("\n" in cell and cell.count(separator) >= max(1, len(row) - 1) for cell in row)


def _guess(text: str, pairs: bool) -> str | None:
    """Choose the mark that gives the most lines one width, or None for a single column."""
    sample = list(islice(filter(str.strip, _lines(text)), _SAMPLE_LINES))
    if not pairs and _is_one_column_of_numbers(sample):
        return None
    bare = "".join(re.sub(r'(?<!\S)"[^"]*"(?!\S)', "", line) for line in sample)
    scores = {mark: _regularity(sample, mark) * (mark in bare) for mark in _CANDIDATES}
    best = max(scores, key=lambda mark: scores[mark])
    if scores[best] > 0.5:
        return " " if pairs and best == "," and _begins_with_two_nodes(sample) else best
    body = [line.strip() for line in sample if not line.startswith(("#", "%"))]
    body = body or [line.strip() for line in sample if line[1:2].strip()]
    numeric = all(re.search(r"(^| )-?[\d.]+( |$)", line) for line in body[1:])
    quoted = all(re.match(r'"[^"]*" ', line) for line in body)
    named = body[:1] and [f"_ {body[0]}", *body[1:]]  # R has no name over its row names
    regular = max(
        _regularity(body, " "), _regularity(named, " ") * (len(body) > 2 and " " in body[0])
    )
    if body and regular >= (0.8 if pairs else 1) and (pairs or numeric or quoted):
        return " "
    return best if scores[best] and (pairs or any(best in line for line in sample[:1])) else None


def _begins_with_two_nodes(sample: list[str]) -> bool:
    """Whether spaces divide two nodes and a last cell that holds the comma, as in "ann bo 0,5"."""
    rows = [line.partition(",")[0].split() for line in sample]
    if any(len(row) != 3 for row in rows):
        return False
    sources, targets = ({row[end] for row in rows} for end in (0, 1))
    after = {word for line in sample for word in line.partition(",")[2].split()[:2]}
    linked = 4 * len(sources & targets) >= len(sources | targets) > 3
    return linked and all(map(str.isdecimal, sources & after))  # or the comma divides long names


def _has_some_weights(text: str, declared: bool) -> bool:
    """Whether lines are two nodes and perhaps a weight. A third whole number may be a node too."""
    lines = list(islice(filter(str.strip, _lines(text)), _SAMPLE_LINES))
    links = all(re.fullmatch(r"\s*\S+ +\S+( +[-+.\de]+)?\s*", line) for line in lines)
    return links and (declared or any(re.search(r"[^\d\s]", line) for line in lines))


def _is_one_column_of_numbers(sample: list[str]) -> bool:
    """Under a header with no comma, "1,5" is one number and not two cells."""
    named = bool(sample) and not set(sample[0]) & set(_CANDIDATES)
    return named and all(re.fullmatch(r"-?\d+(,\d+)?", line.strip()) for line in sample[1:])


def _regularity(sample: list[str], mark: str) -> float:
    """Return the share of rows that have the commonest width above one."""
    try:
        widths = [len(row) for row in csv.reader(sample, delimiter=mark, skipinitialspace=True)]
    except csv.Error:  # with the wrong mark, a whole long line is one oversized cell
        return 0.0
    counts = Counter(width for width in widths if width > 1)
    return max(counts.values(), default=0) / max(len(widths), 1)
