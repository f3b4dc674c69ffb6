"""The settings of Monte Carlo EM."""

from dataclasses import dataclass

from inference.engines.base import Engine
from ppl_models.errors import InputError, check_positive, check_whole, show


@dataclass(frozen=True, kw_only=True)
class MCEM(Engine):
    """Monte Carlo EM: exact where the model is Gaussian, and sampled over ``z_D``.

    Args:
        starts: The number of starts. Each takes some cheap steps on a sample of the rows, and
            the best goes on. By default 24, or 6 for a model with free layers. Each start of
            ``latent_classes`` runs to its optimum.
        max_iter: The most EM steps that a start may take.
        tolerance: The gain in the objective, for each cell and step, that counts as a stall. For
            ``latent_classes`` it is the gain on the whole table, and the best start goes on
            to a ten-thousandth of that.
        patience: How many rounds of steps must stall before the fit stops. The sample doubles
            after each of the first two.
        points: The first sample size for each row, a power of two. By default it follows the
            dimension of ``z_D``.
        max_rows: The parameters are fitted on a random sample of at most this many rows, and
            then every row is labelled. None fits on all of them. ``latent_classes`` compares
            its starts on that sample, and finishes the best on every row.
    """

    starts: int | None = None
    max_iter: int = 500
    tolerance: float = 1e-4
    patience: int = 2
    points: int | None = None
    max_rows: int | None = 20_000

    def __post_init__(self) -> None:
        for name in ("max_iter", "patience"):
            check_whole(name, getattr(self, name))
        check_positive("tolerance", self.tolerance, or_zero=True)
        if self.starts is not None:
            check_whole("starts", self.starts)
        if self.max_rows is not None:
            check_whole("max_rows", self.max_rows, 100)
        if self.points is not None and check_whole("points", self.points, 8, 4096).bit_count() > 1:
            raise InputError(
                f"points must be a power of two, as Sobol points need, not {self.points}."
            )


def check_search(search: object) -> None:
    """Refuse another engine's ``search`` if it is not one."""
    if not isinstance(search, MCEM | None):
        raise InputError(f"search must be MCEM(...), not {show(search)}.")
