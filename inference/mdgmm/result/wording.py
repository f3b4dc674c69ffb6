"""An MDGMM's kind, size, figures of fit and methods, in plain words."""

from collections import Counter

import numpy as np
import pandas as pd

from inference.core.solution import Origin
from inference.mdgmm.study.study import Study
from inference.text import plural
from ppl_models.data.cells import Cells
from ppl_models.errors import listing, show
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.model import MDGMM, Structure


def model_sentences(model: Structure, evidence: pd.DataFrame | None) -> list[str]:
    """Say which kind of default model was chosen, and how its size was."""
    sentences = []
    if isinstance(model, FactorMixture) and model.common_factors:
        factors = plural(model.common_factors, "common factor")
        sentences.append(f"Inside a cluster the columns stay correlated, through {factors}.")
    elif isinstance(model, FactorMixture):
        sentences.append("These are latent classes: inside a cluster the columns are unrelated.")
    if evidence is not None and isinstance(model, FactorMixture) and model.classical:
        sentences.append("This number of classes has the lowest BIC of those below.")
    elif evidence is not None and "candidate" in evidence:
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


def figures(statistics: pd.Series, scored: int, cells: Cells) -> str:
    """Give the log-likelihood, which is from ``scored`` rows, with BIC and the relative entropy."""
    scaled = f" (scaled up from {scored:,} rows)" if scored < np.count_nonzero(cells.masses) else ""
    parameters = plural(int(statistics["parameters"]), "parameter")
    return (
        f"Log-likelihood {statistics['log_likelihood']:,.1f}{scaled} with {parameters}; "
        f"BIC {statistics['bic']:,.1f}; entropy {statistics['entropy']:.2f}, where 1 is certain."
    )


def role_sentences(study: Study) -> list[str]:
    """Say what the user told the model of the rows' clusters."""
    cells, totals = study.cells, study.totals
    roles, sentences = cells.schema.roles, []
    if roles.covariates:
        names = listing(own.name for own in roles.covariates)
        sentences.append(f"Membership depends on {names}, by a multinomial logit.")
    if roles.known and cells.known is not None:
        rows = plural(totals.known if totals else int(cells.copies @ (cells.known >= 0)), "row")
        sentences.append(f"The class of {rows} is known from {show(roles.known.name)}.")
    return sentences


def methods(model: MDGMM, study: Study, origin: Origin, starts: int, chosen: bool) -> str:
    """Write the paragraph with which a paper could describe a fit."""
    cells, structure = study.cells, study.mode.estimate.model
    types = Counter(own.type for own in cells.schema.columns)
    columns = ", ".join(f"{count:,} {kind}" for kind, count in types.items())
    kind, classical = "a mixed deep Gaussian mixture model", False
    if isinstance(structure, FactorMixture):
        factors, classical = structure.common_factors, structure.classical
        kind = (
            f"a factor mixture with {plural(factors, 'common factor')}"
            if factors
            else "a latent class model"
        )
    said = [
        f"We fitted {kind} to {plural(study.rows, 'row')} and "
        f"{plural(types.total(), 'column')} ({columns}), "
        f"with {plural(structure.n_clusters, 'cluster')}."
    ]
    if chosen:
        rule = "BIC" if classical else "the evidence, with a price for each further cluster"
        said.append(f"That number was chosen by {rule}.")
    said += role_sentences(study)
    if np.isnan(cells.values).any():
        said.append("Missing cells were integrated out, as missing at random.")
    if cells.covariates is not None and (gaps := np.isnan(cells.covariates).any(axis=1)).any():
        rows = "the rows" if study.totals else plural(int(gaps.sum()), "row")
        said.append(f"We left out {rows} with a missing covariate.")
    if cells.weights is not None:
        said.append("Rows counted by their sampling weights, and standard errors are robust.")
    goal = "the posterior mode" if model.regularised else "maximum likelihood estimates"
    search = f"a search with {plural(max(starts, 1), 'start')}"
    if origin.method == "from_draws":
        said.append("The posterior's draws came from outside the library.")
    elif origin.method == "SVI":
        goal = "an approximate posterior" if study.sample else goal
        said.append(f"Stochastic variational inference found {goal}, after {search}.")
    elif study.sample:
        said.append(f"The posterior was sampled by Markov chain Monte Carlo, after {search}.")
    else:
        said.append(f"The EM algorithm found {goal}, in {search}.")
    if model.regularised:
        said.append(f"The priors were {model.priors!r}.")
    versions = ", ".join(f"{name} {version}" for name, version in origin.versions)
    said.append(f"The settings were {origin.model} and {origin.engine}, with seed {origin.seed}.")
    return " ".join([*said, f"The software was {versions}."])
