"""Finds the links in an edge list's cells: the columns of their ends, under any line of sizes."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ppl_models.data.edge_roles import (
    WEIGHT,
    counts_rows,
    has_choices,
    is_target_first,
    is_time,
    named_ends,
    why_no_weight,
)
from ppl_models.data.files.grid import Grid
from ppl_models.data.files.layout import numeric_columns
from ppl_models.data.files.reading import Reading
from ppl_models.data.vocabulary import words
from ppl_models.errors import listing

_DATE = r"^(\d{4}-\d\d-\d\d|\d\d?/\d\d?/\d{2,4}|\d\d?:\d\d)"
_SHARED_NAMES, _SHARED_NUMBERS = 0.2, 0.5  # of two ends' nodes, the least share that is in both
_MOST_LOOPS, _MOST_POOLS = 0.02, 8
_KEY = re.compile(r"id|name|label|(node|vertex)( ?(id|name))?")
_LABEL = re.compile(r"(node )?(label|name)|group|community|cluster|class|category")


def without_sizes(grid: Grid, reading: Reading) -> Grid:
    """Drop a first line that counts the nodes and the links, as "34 78" or "34 34 78" does."""
    if reading.header is not None or len(grid) < 4 or grid.lengths[0] not in (2, 3):
        return grid
    *nodes, links = grid.texts.point[grid.codes[0, : grid.lengths[0]]]
    rest = grid.take(np.flatnonzero(grid.codes.any(axis=1))[1:])
    ends = grid.texts.point[rest.codes[:, :2]]
    if links != len(rest) or not ends.max() <= max(nodes):
        return grid
    if rest.lengths[0] == grid.lengths[0]:  # then it could be a link too
        last = grid.texts.point[rest.codes[:, len(nodes)]]
        if links <= max(last.max(), nodes[0] if len(nodes) == 1 else 0):
            return grid
    reading.warn(
        f"skipped {grid.quote(0)}, which counts the nodes and links. If it is a link, pass "
        "header=False. Nodes with no link are kept only if nodes lists them."
    )
    return replace(rest, codes=rest.codes[:, : rest.lengths.max()])


def with_every_weight(grid: Grid, reading: Reading) -> Grid:
    """Give a weight of 1 to the lines that have none, in a list with spaces where only some do.

    Among numbered nodes a whole third number could be a further neighbour, unless this is NCOL.
    """
    spaced = reading.facts.get("Separator", "").startswith("space") or reading.extension == ".ncol"
    if (
        set(grid.lengths) != {2, 3}
        or not (spaced or grid.lengths[0] == 2)
        or not grid.codes[:, :2].all()
    ):
        return grid
    texts, short = grid.texts, grid.lengths == 2
    weights = texts.point[grid.codes[~short, 2]]
    sure = (
        reading.extension == ".ncol"
        or (weights > np.floor(weights)).any()
        or texts.word[grid.codes[:, 1]].all()
    )
    if np.isnan(weights).any() or not sure or (short[0] and named_ends(grid.row(0))):
        return grid
    codes = grid.codes.copy()
    codes[short, 2] = len(texts.array)
    reading.settle("Absent weights", "1")
    return Grid(texts.extended(pa.array(["1"])), codes, grid.lines, np.full_like(grid.lengths, 3))


def refuse_nodes(grid: Grid, reading: Reading) -> None:
    """Refuse a table that has an id and a label for each row, and no two columns of nodes.

    With an id and no label it could be numbered links, so it brings a warning.
    """
    first, *names = map(words, grid.row(0))
    keyed = _KEY.fullmatch(first) and len(np.unique(grid.codes[:, 0])) == len(grid)
    if not keyed or named_ends(grid.row(0)):
        return
    body = grid.codes[1:, :_MOST_POOLS]
    keys, *pools = (set(own) for own in body.T)
    if any(3 < len(a | b) <= 2 * len(a & b) for a, b in itertools.combinations(pools, 2)):
        return
    others = (own for own, name in zip(pools, names, strict=False) if not _LABEL.fullmatch(name))
    worded = grid.texts.word[body[:, 0]].all()  # since numbers of any kind may coincide
    if worded and any(2 * len(own & keys) > len(own) for own in others):
        return
    subject, kind = f"its columns {listing(grid.row(0))}", "a table of nodes, and not of links"
    way = "If it does list links, name the source and the target in columns."
    if any(map(_LABEL.fullmatch, names)):
        reading.refuse(
            f"{subject} are those of {kind}. Give it as attributes, beside the file of links. {way}"
        )
    linked = has_choices(grid.row(0)) or (first != "id" and not keys.isdisjoint(pools[0]))
    if len(pools) > 1 and pools[0].isdisjoint(pools[1]) and not linked:
        reading.warn(f"{subject} may be those of {kind}. If so, give it as attributes. {way}")


def edge_columns(
    names: list[str], body: Grid, reading: Reading, columns: Sequence[str] | None, bipartite: bool
) -> list[int]:
    """Return the positions of the source, the target and any weight."""
    if columns is not None:
        if len(columns) not in (2, 3) or not set(columns) <= set(names):
            reading.refuse(
                f"columns must name the source, the target and perhaps the weight, among "
                f"{listing(names, 20)}, not {listing(columns)}."
            )
        return [names.index(name) for name in columns]
    texts, first = body.texts, body.texts.point[body.codes[:, 0]]
    worded = len(names) > 2 and texts.word[body.codes[:, 1:3]].all()
    numbered = len(names) > 2 and (not names[0] or counts_rows(names, first, worded))
    usable = list(range(int(numbered), len(names)))
    ends = named_ends(names) or _likely_ends(names, body, usable, bipartite)
    if not (bipartite or named_ends(names)) and is_target_first([names[at] for at in ends]):
        ends = ends[::-1]
        reading.warn(
            f"links are read from {names[ends[0]]!r} to {names[ends[1]]!r}, as those names say. To "
            "choose, name the source, target and weight in columns."
        )
    for at, other in (ends, ends[::-1]):
        numbers, named = texts.point[body.codes[:, at]], texts.word[body.codes[:, other]].all()
        measured = named and not np.isnan(numbers).any() and (numbers % 1 > 0).any()
        if WEIGHT.fullmatch(names[at]) or (measured and not named_ends(names)):
            reading.refuse(
                f"column {names[at]!r} holds weights, so a link lacks a node. It needs a source "
                "and a target. If those are nodes, name the source, target and weight in columns."
            )
    rest = [at for at in usable if at not in ends]
    weight = [at for at in rest if names[at].lower() in ("weight", "weights")][:1]
    if not weight and len(rest) == 1 and numeric_columns(body.select(rest))[0]:
        weight = rest if rest[0] > max(ends) or named_ends(names) else []
        if weight and (kind := why_no_weight(names[rest[0]], texts.point[body.codes[:, rest[0]]])):
            reading.warn(
                f"column {names[rest[0]]!r} is taken for {kind}, and not for a weight. If it is "
                "one, name the source, target and weight in columns."
            )
            return ends
    if ignored := [names[at] for at in rest if at not in weight]:
        reading.warn(
            f"the nodes are in {listing(names[at] for at in ends)}. Ignored: {listing(ignored)}. "
            "To choose, name the source, target and weight in columns."
        )
    return [*ends, *weight]


def _likely_ends(names: list[str], body: Grid, usable: list[int], bipartite: bool) -> list[int]:
    """Return the first two columns, unless a time leads them or a kind of link parts them.

    In one domain, the two ends draw on one pool of nodes, and neither of those does.
    """
    texts, codes = body.texts, body.codes
    start = next(
        (
            n
            for n, at in enumerate(usable)
            if not (is_time(names[at]) or texts.matching(codes[:100, at], _DATE).all())
        ),
        0,
    )
    after = usable[start : start + 2]
    if start and len(after) == 2 and texts.word[codes[:, after]].all():
        return after
    if len(usable) > 2 and _is_kind(names, body, bipartite, *usable[:3]):
        return [usable[0], usable[2]]
    if bipartite or len(usable) < 3 or np.isin(codes[:, usable[1]], codes[:, usable[0]]).any():
        return after if start and _one_pool(names, body, after) else usable[:2]
    first, second, third = usable[:3]
    steady = (np.diff(texts.point[codes[:, first]]) >= 0).all()
    pairs = [after] * bool(start) + [[first, third]] * bool(texts.word[codes[:, second]].all())
    pairs += [[second, third]] * bool(steady or texts.word[codes[:, third]].all())
    return next((pair for pair in pairs if _one_pool(names, body, pair)), usable[:2])


def _is_kind(
    names: list[str], body: Grid, bipartite: bool, first: int, second: int, third: int
) -> bool:
    """Whether a middle column repeats one word, or a few, between two that are alike in kind."""
    whole = body.codes[body.codes[:, [first, second, third]].all(axis=1)]
    kinds, worded = np.unique(whole[:, second]), body.texts.word[whole]
    if len(whole) < 3 or WEIGHT.fullmatch(names[third]) or not worded[:, second].all():
        return False
    unnamed = names[second] == f"column {second + 1}" and not bipartite
    few = len(kinds) == 1 or (unnamed and 3 * len(kinds) <= len(np.unique(whole[:, third])))
    alike = worded[:, first].all() == worded[:, third].all() and (
        len(kinds) == 1 or worded[0, third]
    )
    return bool(few and alike and not np.isin(kinds, whole[:, [first, third]]).any())


def _one_pool(names: list[str], body: Grid, pair: list[int]) -> bool:
    """Whether two columns hold many of the same values, but seldom in one row."""
    if len(pair) < 2 or any(WEIGHT.fullmatch(names[at]) for at in pair):
        return False
    sources, targets = body.codes[:, pair].T
    shared = len(np.intersect1d(sources, targets)) / len(np.union1d(sources, targets))
    least = _SHARED_NAMES if body.texts.word[targets].all() else _SHARED_NUMBERS
    return shared >= least and (sources == targets).mean() <= _MOST_LOOPS
