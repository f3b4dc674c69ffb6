"""An MDGMM's kind, size and figures of fit, in plain words."""

import math

import numpy as np
import pandas as pd
from scipy.special import entr

from inference.mdgmm.evidence import bic
from inference.text import plural
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.model import Structure


def model_sentences(model: Structure, evidence: pd.DataFrame | None) -> list[str]:
    """Say which kind of default model was chosen, and how its size was."""
    sentences = []
    if isinstance(model, FactorMixture) and model.common_factors:
        factors = plural(model.common_factors, "common factor")
        sentences.append(f"Inside a cluster the columns stay correlated, through {factors}.")
    elif isinstance(model, FactorMixture):
        sentences.append("These are latent classes: inside a cluster the columns are unrelated.")
    if evidence is not None and "candidate" in evidence:
        sentences.append(
            "This number of clusters is the candidate below with the highest net_gain: the nats a "
            "row that it gains on one cluster. Where that has no clear peak, each cluster past the "
            "second pays a price, because evidence and BIC keep adding clusters to a real table. "
            "confusion is the largest share of a cluster's rows that are labelled as another, and "
            "distinct clusters have real gaps."
        )
    elif evidence is not None:
        sentences.append("The figures below are from a short search, on up to 2,000 rows.")
    return sentences


def figures(
    log_likelihood: float,
    scored: int,
    parameters: int,
    probabilities: np.ndarray,
    masses: np.ndarray,
) -> str:
    """Give the log-likelihood, which is from ``scored`` rows, with BIC and the relative entropy."""
    rows, size = masses.sum(), probabilities.shape[1]
    entropy = 1 - masses @ entr(probabilities).sum(axis=1) / (rows * math.log(max(size, 2)))
    scaled = f" (scaled up from {scored:,} rows)" if scored < np.count_nonzero(masses) else ""
    return (
        f"Log-likelihood {log_likelihood:,.1f}{scaled} with {plural(parameters, 'parameter')}; "
        f"BIC {bic(log_likelihood, parameters, rows):,.1f}; "
        f"entropy {entropy:.2f}, where 1 is certain."
    )
