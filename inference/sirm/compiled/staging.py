"""The evidence of all the blocks that share a prior, in terms that follow the links."""

from inference.core.compiling import compiled
from inference.core.vectors import fill
from inference.sirm.compiled.blocks import (
    BACKGROUND,
    BLOCK,
    DIAGONAL,
    WEIGHTS,
    Blocks,
    background,
    background_weights,
    family,
    in_block,
    in_cell,
    kinds_of,
    pool_masses,
    weights_in,
)
from inference.sirm.compiled.evidence import NORMAL, TIMES, evaluate, stage, stage_weights
from inference.sirm.compiled.graph import LINKS, SUM, ZEROS
from inference.sirm.compiled.pools import POINTS, pool
from inference.sirm.compiled.table import cells_of, partner_of

_FEW_EMPTY = 256  # so many blocks with no link, and one for each that has some, are not pooled


@compiled("part")
def stage_prior(s: Blocks, row: int) -> int:
    """Stage the blocks that a row of ``hyper`` is the prior of, and return the number of terms."""
    a, b = s.hyper[row, 0], s.hyper[row, 1]
    if row == BACKGROUND:
        stage(s.batch, 0, a, b, background(s, LINKS), background(s, ZEROS))
        return 1
    if row == DIAGONAL:
        for k in range(1, s.tops[0]):
            links, zeros = in_block(s, 0, k, k)
            stage(s.batch, k - 1, a, b, links, zeros)
        return s.tops[0] - 1
    if row == WEIGHTS:
        return _stage_weights(s)
    linked = _stage_linked(s, a, b)
    if (s.tops[0] - 1) * (s.tops[-1] - 1) * len(s.masses) // 2 <= 2 * linked + _FEW_EMPTY:
        return _stage_empty(s, a, b, linked)
    return _stage_pooled(s, a, b, linked)


@compiled("inline")
def _is_listed(s: Blocks, k: int, partner: int) -> bool:
    """Whether it is a block of two clusters. An undirected relation has the upper triangle's."""
    return partner >= (k if len(s.masses) == 1 else 1)


@compiled("inline")
def _is_between(s: Blocks, k: int, partner: int) -> bool:
    """Whether it is such a block, and its prior is `BLOCK`."""
    return _is_listed(s, k, partner) and (len(s.tops) == 2 or partner != k)


@compiled("inline")
def _stage_linked(s: Blocks, a: float, b: float) -> int:
    t, size = s.table, 0
    for k in range(1, s.tops[0]):
        first, last = cells_of(t, k, s.tops[-1])
        for cell in range(first, last):
            if t.cells[LINKS, cell] and _is_between(s, k, partner_of(t, k, cell)):
                links, zeros = in_cell(s, 0, k, partner_of(t, k, cell), cell)
                stage(s.batch, size, a, b, links, zeros)
                size += 1
    return size


@compiled("inline")
def _stage_empty(s: Blocks, a: float, b: float, size: int) -> int:
    for k in range(1, s.tops[0]):
        for partner in range(1, s.tops[-1]):
            if _is_between(s, k, partner):
                links, zeros = in_block(s, 0, k, partner)
                if zeros and not links:
                    stage(s.batch, size, a, b, links, zeros)
                    size += 1
    return size


@compiled("inline")
def _stage_pooled(s: Blocks, a: float, b: float, size: int) -> int:
    """Stage the blocks with no link as one pool of exposures, without visiting them.

    It takes the products of all pairs of masses, which the masses' own pools give. The diagonal
    and the blocks that have cells are then put right.
    """
    t, exposures, mirror = s.table, s.pools[-1], len(s.masses) - 1
    share = 0.5 if len(s.masses) == 1 else 1.0  # an undirected block is two of those pairs
    pool_masses(s)
    fill(exposures, 0.0)
    for at in range(len(POINTS)):
        if s.pools[0, at]:
            for other in range(len(POINTS)):
                if s.pools[mirror, other]:
                    times = share * s.pools[0, at] * s.pools[mirror, other]
                    pool(exposures, POINTS[at] * POINTS[other], times)
    for k in range(1, s.tops[0]):
        if len(s.tops) == 1:
            pool(exposures, s.masses[0, k] * s.masses[mirror, k], -share)
        first, last = cells_of(t, k, s.tops[-1])
        for cell in range(first, last):
            partner = partner_of(t, k, cell)
            if (t.cells[LINKS, cell] or t.cells[ZEROS, cell]) and _is_between(s, k, partner):
                pool(exposures, s.masses[0, k] * s.masses[mirror, partner], -1.0)
                if not t.cells[LINKS, cell]:
                    pool(exposures, in_cell(s, 0, k, partner, cell)[1], 1.0)
    for at in range(len(POINTS)):
        if exposures[at]:
            stage(s.batch, size, a, b, 0.0, POINTS[at])
            s.batch[TIMES, size] = exposures[at]
            size += 1
    return size


@compiled("inline")
def _stage_weights(s: Blocks) -> int:
    """Stage the background, and every block that holds a link."""
    t, prior, size = s.table, s.hyper[WEIGHTS], 1
    stage_weights(s.batch, 0, prior, background_weights(s), 1.0)
    for k in range(1, s.tops[0]):
        first, last = cells_of(t, k, s.tops[-1])
        for cell in range(first, last):
            if t.cells[LINKS, cell] and _is_listed(s, k, partner_of(t, k, cell)):
                stage_weights(s.batch, size, prior, weights_in(s, cell), 1.0)
                size += 1
    return size


@compiled("entry")
def log_evidence(s: Blocks) -> float:
    """Return log p(links and weights | blocks, hyperparameters), less the likelihood's constant."""
    found = 0.0
    for row in range(BLOCK, BACKGROUND + 1):
        if row != DIAGONAL or len(s.tops) == 1:
            found += evaluate(s.batch, stage_prior(s, row), family(s))
    if kinds_of(s) > SUM:
        found += evaluate(s.batch, _stage_weights(s), NORMAL)
    return found


@compiled("entry")
def staged(s: Blocks, row: int) -> int:
    """Call `stage_prior`."""
    return stage_prior(s, row)
