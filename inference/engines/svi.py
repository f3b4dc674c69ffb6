"""The settings of the SVI baseline."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from inference.engines.base import Engine
from inference.engines.mcem import MCEM, check_search
from ppl_models.errors import InputError, check_positive, check_whole, show


@dataclass(frozen=True, kw_only=True)
class SVI(Engine):
    """Pyro's stochastic variational inference, run on the model's own program.

    Args:
        steps: The most gradient steps. The fit stops sooner when the ELBO is level.
        learning_rate: Adam's first step size. Each model has its own default.
        batch_size: Rows in a minibatch, for a table. By default only long tables are batched.
        starts: The number of starts, each tried for 100 steps. Each model has its own default.
        tolerance: The gain in ELBO over 50 steps, for each row or node, that counts as level.
        search: For a model that `MCEM` fits, the settings of the search that chooses its
            architecture and its first clusters. By default ``MCEM()``.
        guide: For the same models, a function that takes the program and returns a Pyro guide for
            it, such as ``AutoNormal``. Neither takes arguments. The program that it gets has the
            rows' paths hidden, since they are summed out, and starts at the search's mode.
            The result then has 500 draws of the guide.
    """

    steps: int = 3000
    learning_rate: float | None = None
    batch_size: int | None = None
    starts: int | None = None
    tolerance: float = 1e-3
    search: MCEM | None = None
    guide: Callable[[Callable[[], Any]], Any] | None = None

    def __post_init__(self) -> None:
        check_search(self.search)
        if not (self.guide is None or callable(self.guide)):
            raise InputError(f"guide must be a function of the program, not {show(self.guide)}.")
        check_whole("steps", self.steps)
        check_positive("tolerance", self.tolerance, or_zero=True)
        if self.learning_rate is not None:
            check_positive("learning_rate", self.learning_rate)
        for name in ("batch_size", "starts"):
            if getattr(self, name) is not None:
                check_whole(name, getattr(self, name))
