"""What a reader of latent classes by maximum likelihood must be told."""

import numpy as np

from inference.diagnostics.findings import Finding
from inference.mdgmm import simulation
from inference.mdgmm.evidence import confusion
from inference.mdgmm.factor_mixture.estimate import MixtureEstimate
from inference.mdgmm.factor_mixture.m_step import LEAST_NOISE
from inference.mdgmm.selection import DISTINCT
from inference.mdgmm.study.coefficients import PARTED
from inference.mdgmm.study.statistics import degrees_of_freedom
from inference.text import plural
from ppl_models.data.cells import Cells
from ppl_models.errors import listing

_AT_THE_END = 1e-4  # of a share from 0 or 1, or of a rate from 0


def findings(estimate: MixtureEstimate, cells: Cells, probabilities: np.ndarray) -> list[Finding]:
    """Judge the classes' overlap, and note each estimate that lies at the end of its range."""
    model, names, found = estimate.model, cells.schema.names, []
    if model.n_clusters > 1:
        found.append(_overlap(cells, probabilities))
    if (df := degrees_of_freedom(model)) < 0:
        value = f"the model has {plural(int(-df), 'more parameter')} than the answers can tell"
        advice = "Many estimates fit equally well. Lower n_clusters."
        found.append(Finding("Identification", value, False, advice, warns=True))
    means = simulation.link_means(model.layout, estimate.form.shapes, estimate.values.offsets.T)
    ends = {
        own.feature.name: (mean < _AT_THE_END).sum()
        + (own.role != "poisson" and len(mean) == 1) * (mean > 1 - _AT_THE_END).sum()
        for own, mean in zip(model.encoding.discrete, means, strict=True)
    }
    if count := sum(ends.values()):
        value = f"{plural(int(count), 'response')} of 0 or 1, in "
        value += f"{listing(name for name, own in ends.items() if own)}. Their intervals are rough"
        found.append(Finding("Boundary", value))
    if (vanished := (estimate.values.noise < 10 * LEAST_NOISE).any(axis=0)).any():
        columns = names[model.encoding.positions(np.flatnonzero(vanished))]
        value = f"a class has no variance in {listing(columns)}, so the likelihood has no maximum. "
        value += f"The variance is held at {LEAST_NOISE:g} of the column's"
        advice = (
            "The log-likelihood and BIC mean little. Declare the column ordinal, lower "
            "n_clusters, or fit MDGMM(n_clusters, common_factors=0), whose priors prevent this."
        )
        found.append(Finding("Vanishing variance", value, False, advice))
    if (parted := np.ptp(estimate.values.slopes, axis=0) > PARTED).any():
        terms = listing(np.array(cells.schema.roles.terms)[parted])
        value = f"the terms {terms} all but rule out a class, so a coefficient may be infinite"
        found.append(Finding("Coefficients", value, False, "Group rare levels, or drop the term."))
    ordinals = [c.name for c in cells.schema.columns if c.type == "ordinal" and len(c.levels) > 2]
    if ordinals and model.n_clusters > 1:
        value = f"each class shifts the levels of {listing(ordinals, 3)} up or down as a whole. "
        value += "For free shares, as in poLCA, declare them categorical"
        found.append(Finding("Ordinal columns", value))
    return found


def _overlap(cells: Cells, probabilities: np.ndarray) -> Finding:
    """Judge the labels alone. Classes were not set against a continuum, so gaps are not claimed."""
    sure = np.average(probabilities.max(axis=1), weights=cells.masses)
    value = f"a row's likeliest class has probability {sure:.2f} on average"
    if (lost := confusion(probabilities * cells.masses[:, None])) <= DISTINCT:
        return Finding("Overlap", value, True)
    advice = "Compare the classes by responses, profiles(frame) or regress, and not by labels."
    value = f"some classes overlap: one loses {lost:.0%} of its rows to others, and {value}"
    return Finding("Overlap", value, False, advice)
