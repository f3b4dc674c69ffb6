"""Turns any engine's parameters into the MDGMM's result."""

from dataclasses import replace

import numpy as np
import pandas as pd
import torch

from inference.core.solution import Progress
from inference.diagnostics.findings import Finding
from inference.diagnostics.partitions import order_by_size
from inference.mdgmm.result.calibration import against_one_cluster, refit_spreads
from inference.mdgmm.result.fit import MDGMMFit
from inference.mdgmm.result.predictor import Predictor
from inference.mdgmm.result.solution import MDGMMSolution
from ppl_models.data.cells import Cells
from ppl_models.errors import show
from ppl_models.mdgmm.encoding import Design
from ppl_models.mdgmm.identification import identify, relabel
from ppl_models.mdgmm.model import MDGMM, program_of, with_sizes
from ppl_models.mdgmm.parameters import Parameters
from ppl_models.model import revised

_CLEAR = 0.8  # mean top probability


def build_fit(
    model: MDGMM,
    cells: Cells,
    parameters: Parameters,
    design: Design,
    progress: Progress,
    evidence: pd.DataFrame | None,
    starts: pd.DataFrame | None = None,
) -> MDGMMFit:
    """Identify and calibrate the parameters, label the rows, and number the clusters by size.

    ``model`` has the sizes that the fit began with, and ``design`` the rows that it used.
    """
    sizes, encoding = parameters.architecture, program_of(model).encoding
    parameters = identify(parameters)
    if model.separation and sizes.has_plain_tail:
        parameters = identify(refit_spreads(parameters, design))
    probabilities = Predictor(encoding, parameters).probabilities(cells.values)
    order = order_by_size(probabilities.argmax(axis=1), sizes.n_clusters)
    parameters, probabilities = (
        relabel(parameters, torch.from_numpy(order)),
        probabilities[:, order],
    )
    findings = (*progress.findings, *_findings(model, cells, probabilities))
    if sizes.has_plain_tail and sizes.n_clusters > 1:
        findings += (_evidence(parameters, design),)
    solution = MDGMMSolution(
        model=revised(with_sizes(model, sizes), prune=False),
        data=cells,
        progress=replace(progress, findings=findings),
        sites={name: site.detach().numpy().copy() for name, site in parameters.sites.items()},
        probabilities=probabilities,
        started=model,
        starts=starts,
        evidence=evidence,
    )
    return MDGMMFit(solution)


def _evidence(parameters: Parameters, design: Design) -> Finding:
    gain, chance = against_one_cluster(parameters, design)
    return Finding(
        "Against one cluster",
        f"the clusters gain {gain:,.0f} nats, where chance could give about {chance:,.0f}",
        gain > chance,
        'The table may be one continuum. Try n_clusters="auto".',
    )


def _findings(model: MDGMM, cells: Cells, probabilities: np.ndarray) -> list[Finding]:
    size, findings = probabilities.shape[1], []
    if size > 1:
        top = float(probabilities.max(axis=1).mean())
        findings.append(
            Finding(
                "Separation",
                f"a row's likeliest cluster has probability {top:.2f} on average",
                top >= _CLEAR,
                "The clusters overlap: read them as cuts through a continuum, or try fewer.",
            )
        )
    if (used := len(np.unique(probabilities.argmax(axis=1)))) < size:
        value = f"only {used} of {size} are the likeliest for any row"
        findings.append(Finding("Clusters in use", value, False, "Lower n_clusters.", warns=True))
    names = cells.schema.names
    for column, original in program_of(model).encoding.repeats:
        value = f"{show(names[column])} repeats {show(names[original])}, and is not clustered on"
        findings.append(Finding("Muted", value))
    return findings
