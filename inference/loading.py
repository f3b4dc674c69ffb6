"""`load`: opens a saved fit."""

import os

from inference.coclustering.result.fit import CoClusteringFit
from inference.coclustering.result.solution import CoClusteringSolution
from inference.core import storage
from inference.mdgmm.result.fit import MDGMMFit
from inference.mdgmm.result.migration import to_format_3
from inference.mdgmm.result.solution import MDGMMSolution
from inference.sirm.result.fit import SIRMFit
from inference.sirm.result.solution import SIRMSolution
from ppl_models.errors import InputError

_MIGRATIONS = {2: to_format_3}  # format 2 only added fields to format 1


def load(path: str | os.PathLike[str]) -> MDGMMFit | SIRMFit | CoClusteringFit:
    """Open a fit written by its ``save`` method. Opening a file runs no code from it.

    Raises:
        InputError: The file is absent, cut, damaged, or from a newer release.
    """
    match solution := storage.read(path, _MIGRATIONS):
        case MDGMMSolution():
            return MDGMMFit(solution)
        case SIRMSolution():
            return SIRMFit(solution)
        case CoClusteringSolution():
            return CoClusteringFit(solution)
    raise InputError(f"{path} is not a saved fit.")
