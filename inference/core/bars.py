"""Progress bars."""

import math
import sys
from typing import Any

from tqdm.auto import tqdm

from inference.core.task import Round


def progress_bar(title: str, wanted: bool, **options: Any) -> tqdm:
    """Return a bar that shows only in a terminal or a notebook, and leaves no trace."""
    watched = "ipykernel" in sys.modules or _is_terminal()
    return tqdm(desc=title, leave=False, disable=not (wanted and watched), **options)


def caption(plan: Round, pace: float, allowed: float) -> str:
    """Add the time left to a round's note, given a step's seconds and those that a limit leaves."""
    needed = pace * plan.left if pace and plan.left else math.inf
    if math.isinf(seconds := min(needed, max(allowed, 0))):
        return plan.note
    about = "at most" if plan.at_most or allowed < needed else "about"
    return f"{plan.note}, {about} {tqdm.format_interval(math.ceil(seconds))} left"


def _is_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()
