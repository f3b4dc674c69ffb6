"""`load`: opens a saved fit."""

import importlib
import os
from typing import Any

from inference.results import storage
from inference.results.base import Fit
from ppl_models.errors import InputError


def load(path: str | os.PathLike[str]) -> Any:
    """Open a fit written by its ``save`` method. Opening a file runs no code from it.

    Raises:
        InputError: The file is absent, cut, damaged, or from a newer release.
    """
    for model in ("mdgmm", "sirm", "coclustering"):  # importing registers their stored classes
        importlib.import_module(f"inference.results.{model}.fit")
    result = storage.read(path)
    if not isinstance(result, Fit):
        raise InputError(f"{path} is not a saved fit.")
    return result
