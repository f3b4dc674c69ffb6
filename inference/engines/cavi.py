"""The settings of coordinate-ascent variational inference."""

from dataclasses import dataclass

from inference.engines.base import Engine
from ppl_models.errors import check_choice, check_positive, check_whole


@dataclass(frozen=True, kw_only=True)
class CAVI(Engine):
    """Coordinate-ascent variational inference.

    Closed-form updates alternate with moves that merge, split and reassign clusters and views.
    A move is kept only if it raises the evidence lower bound, so the bound never falls.

    Args:
        starts: The number of starts. The best quarter, or three, run to the end. On a large
            network of many communities only the best does.
        max_iter: The most iterations. Each is a sweep of updates and one kind of move.
        tolerance: The gain in the bound, for each row, column or node, that counts as level over
            a turn of all the moves.
        moves: Whether to try moves. Without them, every start runs to its own local optimum.
    """

    starts: int = 8
    max_iter: int = 300
    tolerance: float = 1e-3
    moves: bool = True

    def __post_init__(self) -> None:
        check_whole("starts", self.starts)
        check_whole("max_iter", self.max_iter)
        check_positive("tolerance", self.tolerance, or_zero=True)
        check_choice("moves", self.moves, (True, False))
