"""A diagnostic's verdict, in plain words."""

from dataclasses import dataclass

from ppl_models.stored import stored


class ConvergenceWarning(UserWarning):
    """A fit has not converged, or has outgrown a setting. The message says what to change."""


@stored("finding")
@dataclass(frozen=True)
class Finding:
    """One diagnostic. ``passed`` is None where it is undefined, or only for information.

    ``advice`` says what to do next, and is shown when it failed. A failed finding that ``warns``
    is also raised as a warning by `fit`; one that explains a lack of convergence should.
    """

    name: str
    value: str
    passed: bool | None = None
    advice: str = ""
    warns: bool = False

    @property
    def verdict(self) -> str:
        """A word for the outcome."""
        return "note" if self.passed is None else "ok" if self.passed else "check"

    def __str__(self) -> str:
        advice = f" {self.advice}" if self.verdict == "check" and self.advice else ""
        return f"{self.name}: {self.value}.{advice}"
