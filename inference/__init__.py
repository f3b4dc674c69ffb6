"""Engines that fit the models of ``ppl_models``, and the results that they return."""

from typing import TYPE_CHECKING

from ppl_models.lazy import lazy_exports

if TYPE_CHECKING:
    from inference.cavi.engine import CAVI
    from inference.comparison.compare import compare
    from inference.engine import ConvergenceWarning
    from inference.fitting import fit
    from inference.gibbs.engine import CollapsedGibbs
    from inference.mcem.engine import MCEM
    from inference.results.loading import load
    from inference.svi.engine import SVI

__all__ = ["CAVI", "MCEM", "SVI", "CollapsedGibbs", "ConvergenceWarning", "compare", "fit", "load"]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "CAVI": ".cavi.engine",
        "MCEM": ".mcem.engine",
        "SVI": ".svi.engine",
        "CollapsedGibbs": ".gibbs.engine",
        "ConvergenceWarning": ".engine",
        "compare": ".comparison.compare",
        "fit": ".fitting",
        "load": ".results.loading",
    },
)
