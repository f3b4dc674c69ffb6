"""Engines that fit the models of ``ppl_models``, and the results that they return."""

from typing import TYPE_CHECKING

from ppl_models.lazy import lazy_exports

if TYPE_CHECKING:
    from inference.broad.views import broad_views
    from inference.comparison.compare import compare
    from inference.diagnostics.findings import ConvergenceWarning
    from inference.drawing import from_draws
    from inference.engines.cavi import CAVI
    from inference.engines.gibbs import CollapsedGibbs
    from inference.engines.mcem import MCEM
    from inference.engines.svi import SVI
    from inference.fitting import fit
    from inference.loading import load
    from inference.refits.sizes import fit_sizes
    from inference.resuming import resume

__all__ = [
    "CAVI",
    "MCEM",
    "SVI",
    "CollapsedGibbs",
    "ConvergenceWarning",
    "broad_views",
    "compare",
    "fit",
    "fit_sizes",
    "from_draws",
    "load",
    "resume",
]

__getattr__, __dir__ = lazy_exports(__name__)
