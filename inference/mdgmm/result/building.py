"""Turns any engine's parameters into the MDGMM's result."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import torch

from inference.core.solution import Progress
from inference.diagnostics.findings import Finding
from inference.diagnostics.partitions import order_by_size
from inference.mdgmm.evidence import Standing, Verdict
from inference.mdgmm.kernel.arrays import Rows
from inference.mdgmm.result.fit import MDGMMFit
from inference.mdgmm.result.predictor import ACCURATE, Predictor
from inference.mdgmm.result.sample import Sample
from inference.mdgmm.result.solution import MDGMMSolution
from ppl_models.data.cells import Cells
from ppl_models.errors import listing, show
from ppl_models.mdgmm.architecture import Architecture
from ppl_models.mdgmm.identification import identify, relabel
from ppl_models.mdgmm.model import MDGMM, program_of, with_sizes
from ppl_models.mdgmm.parameters import Parameters
from ppl_models.model import revised

_LEAST_WORTH = 0.1  # effective rows, for each row
_TOO_SURE = " The probabilities ignore doubt about the parameters, and so are too sure."
_SAMPLE = " To allow for it, use CollapsedGibbs."


def build_fit(
    model: MDGMM,
    cells: Cells,
    parameters: Parameters,
    comparison: tuple[Rows, Standing],
    progress: Progress,
    evidence: pd.DataFrame | None,
    starts: pd.DataFrame | None,
    sample: Callable[[np.ndarray], Sample] | None,
) -> MDGMMFit:
    """Label the rows, number the clusters by size, and judge their gaps.

    ``model`` has the sizes that the fit began with. ``comparison`` is some of the rows, and how one
    cluster stood on them. The fit takes the place of the search's own in ``evidence``. A
    sampler's ``sample`` gives its draws with their clusters in some order.
    """
    sizes, parameters = parameters.architecture, identify(parameters)
    predictor = Predictor(program_of(model).encoding, parameters)
    judge = sample(np.arange(sizes.n_clusters)).average(predictor) if sample else predictor
    probabilities = judge.probabilities(cells.values)
    verdict = Verdict.of(predictor.estimate, *comparison, 1 if evidence is None else ACCURATE)
    if evidence is not None:
        evidence = evidence.copy()
        for name, value in verdict.line().items():
            evidence.loc[sizes.n_clusters, name] = value
    order = order_by_size(probabilities.argmax(axis=1), sizes.n_clusters, cells.weights)
    parameters = relabel(parameters, torch.from_numpy(order))
    probabilities = probabilities[:, order]
    sure = float(np.average(probabilities.max(axis=1), weights=cells.weights))
    # Ctrl-C can come before the fit of one cluster, by which the others are judged.
    judged = sizes.n_clusters > 1 and comparison[1].heats
    doubt = "" if sample else _TOO_SURE + _SAMPLE * (cells.weights is None)
    gaps = [_separation(verdict, sizes, sure, doubt)] if judged else []
    if sizes.n_clusters == 1 and evidence is not None:
        advice = (
            "no clusters stand out from a continuum. To cut it into segments, give n_clusters=3"
        )
        gaps = [Finding("Separation", f"{advice}, or as many as you can use")]
    findings = (*progress.findings, *gaps, *_findings(model, cells, probabilities))
    solution = MDGMMSolution(
        model=revised(with_sizes(model, sizes), prune=False),
        data=cells,
        progress=replace(progress, findings=findings),
        sites={name: site.detach().numpy().copy() for name, site in parameters.sites.items()},
        probabilities=probabilities,
        started=model,
        starts=starts,
        evidence=evidence,
        sample=sample(order) if sample else None,
    )
    return MDGMMFit(solution)


def _separation(verdict: Verdict, sizes: Architecture, sure: float, doubt: str) -> Finding:
    top = f"a row's likeliest cluster has probability {sure:.2f} on average"
    if verdict.distinct:
        gain = f"they gain {verdict.gain:.2f} nats a row on one cluster"
        return Finding("Separation", f"the clusters have real gaps: {gain}, and {top}", True)
    value = "the clusters have no real gaps: they fit no better than one continuum"
    advice = "Read them as segments of a continuum, not as natural groups."
    if verdict.beats_one:
        lost = f"one loses {verdict.confusion:.0%} of its rows to others"
        value = f"some clusters overlap: {lost}, and {top}"
    elif sizes.shrinkage and not sizes.common:
        doubt = " Latent classes ignore what the columns share, and so are too sure of a row."
    return Finding("Separation", value, False, advice + doubt)


def _findings(model: MDGMM, cells: Cells, probabilities: np.ndarray) -> list[Finding]:
    size, findings = probabilities.shape[1], []
    if model.separation:
        value = "separation pulls the clusters apart, so their probabilities are too sure"
        findings.append(
            Finding("Penalty", value, False, "Leave it out for honest ones.", warns=True)
        )
    if (used := len(np.unique(probabilities.argmax(axis=1)))) < size:
        value = f"only {used} of {size} are the likeliest for any row"
        findings.append(Finding("Clusters in use", value, False, "Lower n_clusters.", warns=True))
    if cells.weights is not None:
        value = f"the {len(cells):,} weighted rows are worth {cells.masses.sum():,.0f} equal ones"
        few = cells.masses.sum() < _LEAST_WORTH * np.count_nonzero(cells.weights)
        advice = "A few rows carry most of the weight. Check the largest weights, or cap them."
        findings.append(Finding("Weights", value, False if few else None, advice, warns=True))
    names = cells.schema.names
    for column, originals in program_of(model).encoding.muted.items():
        own, first = (len(cells.schema.columns[at].levels) for at in (column, originals[0]))
        verb = "implies" if own > first > 0 else "repeats"
        value = f"{show(names[column])} {verb} {listing(names[originals])}, and is not clustered on"
        findings.append(Finding("Muted", f"{value} (mute=False keeps it in)"))
    return findings
