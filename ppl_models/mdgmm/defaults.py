"""The encoding and the sizes that an MDGMM takes from its table."""

from collections.abc import Sequence
from dataclasses import replace

from ppl_models.data.cells import Cells
from ppl_models.errors import InputError, check_whole
from ppl_models.mdgmm import wild
from ppl_models.mdgmm.architecture import Architecture, Stack
from ppl_models.mdgmm.encoding import Allowances, Encoding
from ppl_models.mdgmm.lone import find_lone
from ppl_models.mdgmm.normalising import fit_transforms
from ppl_models.mdgmm.redundancy import find_repeats

MAX_DIMENSION = 64
MAX_LEVELS = 20_000  # of all the discrete columns together
MOST_COMMON_FACTORS = 8
MOST_COPIES = 200_000  # of counted rows, from which transforms and starts are found
_WITHIN_DIMENSIONS = 3  # for what columns share inside a cluster
_WIDEST_TAIL = 8  # and twice that with ten or more continuous columns

_Layers = Sequence[tuple[int | None, int | None]] | None


def encoding(cells: Cells, robust: bool, mute: bool, mixture: bool, tied: bool) -> Encoding:
    """Fit the columns' transforms, find the columns to mute, and add a mixture's allowances."""
    columns = cells.schema.columns
    if (levels := sum(len(column.levels) for column in columns)) > MAX_LEVELS:
        raise InputError(
            f"The discrete columns have {levels:,} levels in all, above the MDGMM's limit of "
            f"{MAX_LEVELS:,}. Group rare levels, or drop columns."
        )
    positions = [at for at, column in enumerate(columns) if column.type == "continuous"]
    rows = cells.copied_rows(MOST_COPIES)
    values = cells.values[rows[cells.masses[rows] > 0]]
    allows, tame = robust and mixture, values.copy()
    for at in positions if allows else ():  # a wild value must not set its column's scale
        tame[:, at] = wild.without_gross(values[:, at])
    found = Encoding(cells.schema, fit_transforms(tame, positions, robust))
    if robust and mute:
        found = replace(found, repeats=find_repeats(found, values))
    if not allows:
        return found
    limits = (
        wild.count_limit(values[:, d.position]) for d in found.discrete if d.role == "poisson"
    )
    lone = find_lone(found, values) if mute and tied else ((), ())
    return replace(found, allowances=Allowances(tuple(limits), *lone))


def common_factors(encoding: Encoding, clusters: int) -> int:
    """Return the factors with which a search begins. One cluster keeps an axis to plot."""
    return max(min(_within(encoding), MOST_COMMON_FACTORS), 1 if clusters == 1 else 0)


def architecture(
    encoding: Encoding,
    clusters: int,
    continuous: _Layers,
    discrete: _Layers,
    tail: _Layers,
    factors: int | None,
    tied: bool,
) -> Architecture:
    """Fill in a layered model's sizes."""
    width, has_links = encoding.layout.continuous, encoding.layout.has_links
    widest = _WIDEST_TAIL if width < 10 else 2 * _WIDEST_TAIL
    dimension = max(1, min(clusters - 1 + _within(encoding), widest))
    head = (
        _fill(((1, None),) if continuous is None else continuous, width, dimension) if width else ()
    )
    under = _fill(discrete or (), dimension, dimension) if has_links else ()
    emits = bool(width) and not head  # whether the tail puts out the columns
    first, *deeper = tail or ((None, None),)
    stack = _fill([(clusters, first[1]), *deeper], width if emits else dimension, dimension)
    if emits and has_links:
        raise InputError("A table with discrete columns or point masses needs a continuous layer.")
    if width and (head or stack)[0][1] != width:
        raise InputError(
            f"The layer that puts out the {width} continuous columns has dimension "
            f"{(head or stack)[0][1]}. Write None for it."
        )
    latents = (*head[1:], *under, *(stack[1:] if emits else stack))
    check_whole("A latent dimension", max((r for _, r in latents), default=1), 1, MAX_DIMENSION)
    if factors is None:  # the heads' loadings can give one tied layer any covariance
        plain = tied and len(stack) == 1 and not emits
        factors = 0 if plain else max(1, min(stack[-1][1] - 1, _WITHIN_DIMENSIONS))
    return Architecture(head, under, stack, factors, tied, width > 0, has_links)


def _within(encoding: Encoding) -> int:
    wanted = max(_WITHIN_DIMENSIONS, (len(encoding.transforms) + 1) // 3)
    return min(wanted, 10, len(encoding.schema.features) - 1)


def _fill(layers: Sequence[tuple[int | None, int | None]], first: int, dimension: int) -> Stack:
    return tuple(
        (components or 1, size or (dimension if depth else first))
        for depth, (components, size) in enumerate(layers)
    )
