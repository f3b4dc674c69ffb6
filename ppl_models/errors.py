"""What the library raises and warns, and the argument checks that every module shares."""

import math
import sys
import warnings
from collections.abc import Collection, Hashable, Iterable
from numbers import Integral, Real
from typing import Any

_PACKAGES = ("ppl_models", "inference")


class InputError(ValueError):
    """The data, a file or an argument cannot be used. The message says why, and the way out."""


class DataWarning(UserWarning):
    """Part of the data was left out or read in a way that the user should know about."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the first caller outside the library."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def show(value: Any) -> str:
    """Quote one of the user's values for a message, without NumPy's ``np.int64(...)``."""
    if isinstance(value, tuple):
        return f"({', '.join(map(show, value))})"
    if getattr(value, "ndim", 0):
        return f"a {type(value).__name__}"
    return repr(value.item() if hasattr(value, "item") else value)


def plain(value: Any) -> Any:
    """Make a whole float an integer, as the user wrote it before a gap turned 6 into 6.0."""
    return (
        int(value)
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e15
        else value
    )


def listing(values: Iterable[Any], most: int = 6) -> str:
    """Quote the first few of the user's values for a message."""
    values = list(values)
    rest = f" and {len(values) - most} more" if len(values) > most else ""
    return ", ".join(map(show, values[:most])) + rest


def check_whole(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """Return an argument as an ``int``, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {show(value)}.")
    if most is not None and int(value) > most:
        raise InputError(f"{name} is {int(value):,}, above the limit of {most:,}.")
    return int(value)


def check_positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """Return an argument as a finite positive ``float``, or refuse it."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not math.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        wanted = "zero or a positive number" if or_zero else "a positive number"
        raise InputError(f"{name} must be {wanted}, not {show(value)}.")
    return number


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse an argument that is not one of the choices."""
    if not isinstance(value, Hashable) or value not in list(choices):
        raise InputError(f"{name} must be one of {listing(choices, 12)}, not {show(value)}.")
