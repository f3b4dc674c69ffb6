"""What MCEM can honestly say of its own work."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from inference.core.solution import Progress
from inference.diagnostics.findings import Finding
from inference.diagnostics.partitions import agreement
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.evidence import Score
from inference.mdgmm.expectation import e_step, find_pairs
from inference.mdgmm.mcem.run import Run, Step
from inference.mdgmm.quadrature import rule_for
from inference.mdgmm.result.fit import STABILITY
from inference.mdgmm.selection import AGREED
from inference.mdgmm.starts.famd import famd_matrix
from inference.text import plural
from ppl_models.data.cells import Cells
from ppl_models.errors import listing
from ppl_models.mdgmm.encoding import Encoding
from ppl_models.mdgmm.layout import Design

_LEAST_EFFECTIVE_SIZE = 4.0
_MOST_ERROR = 0.2  # nats a row
_ERROR_ROWS = 200


def starts_table(
    scores: Mapping[int, Score],
    winner: int,
    kept: Estimate,
    design: Design,
    classes: Collection[int],
) -> pd.DataFrame:
    """Return each start's score in the race, and how far its labels agree with the final ones."""
    posterior = e_step(kept.form, design)
    labels = posterior.probabilities(kept.cluster_of_path).argmax(axis=1)
    rows = {
        run: (
            own.evidence,
            agreement(labels, own.labels[: len(labels)]),
            run == winner,
            False,
            run not in classes,
            own.stages,
        )
        for run, own in sorted(scores.items())
        if own.stages
    }
    return pd.DataFrame.from_dict(rows, "index", columns=STABILITY).rename_axis("start")


def account(
    run: Run,
    converged: bool,
    table: pd.DataFrame,
    rivals: Sequence[Score],
    design: Design,
    cells: Cells,
) -> Progress:
    """Gather the kept start's history and findings. ``rivals`` are the starts of its own kind."""
    rows = np.count_nonzero(cells.masses)
    history = pd.DataFrame(run.history, columns=Step._fields)
    history.insert(
        0, "step", np.arange(1 - len(history), 1) + max(run.iterations, len(history) - 1)
    )
    state = "level" if converged else "not yet level"
    findings = [
        Finding(
            "Objective",
            f"{state} after {plural(run.iterations, 'iteration')}",
            converged,
            "Raise max_iter in MCEM.",
            warns=True,
        )
    ]
    if run.rows < rows:
        used = f"parameters from a random {run.rows:,} of the {rows:,}; every row is labelled"
        findings.append(Finding("Rows", f"{used} (see max_rows in MCEM)"))
    if len(table) > 1 and run.estimate.model.n_clusters > 1:
        findings.append(_starts(run, table, rivals, design))
    if run.estimate.model.layout.has_links:
        findings += _monte_carlo(run, design)
    else:
        history = history[["step", "objective"]]
    return Progress(history, converged, tuple(findings), run.rows if run.rows < rows else None)


def _starts(run: Run, table: pd.DataFrame, rivals: Sequence[Score], design: Design) -> Finding:
    """Count the starts that found these clusters, and name what sets apart any others as good."""
    own = run.score
    agreed = int(((table["agreement"] >= AGREED) | table["kept"]).sum())
    value = f"{agreed} of {len(table)} found these clusters"
    for rival in sorted(rivals, key=lambda rival: -rival.evidence):
        if rival.stages != own.stages or (alike := agreement(own.labels, rival.labels)) >= AGREED:
            continue
        if own.lead(rival, 2) <= 0 and rival.lead(own, 2) <= 0:
            ours, theirs = _telling_columns(
                run.estimate.model.encoding, design, own.labels, rival.labels
            )
            value += (
                f", and another grouping fits as well (adjusted Rand index {alike:.2f}). It rests "
                f"more on {theirs}, and this one on {ours}"
            )
            return Finding(
                "Starts", value, False, "Another seed may return it (see result.stability)."
            )
    advice = "A better grouping may have been missed. Raise starts in MCEM (see result.stability)."
    return Finding("Starts", value, agreed > 1, advice)


def _telling_columns(
    encoding: Encoding, design: Design, first: np.ndarray, second: np.ndarray
) -> tuple[str, str]:
    """Name the columns whose variance each partition explains most, beyond the other."""
    matrix, owners = famd_matrix(encoding, design)
    names = encoding.schema.names
    totals = np.bincount(owners, (matrix**2).sum(axis=0))
    lead = np.zeros(len(totals))
    for sign, labels in ((1, first), (-1, second)):
        members = np.unique(labels[: len(matrix)])[:, None] == labels[: len(matrix)]
        lead += sign * np.bincount(owners, (1 / members.sum(axis=1)) @ (members @ matrix) ** 2)
    order, most = np.argsort(-lead / np.maximum(totals, 1e-9)), max(1, min(3, len(lead) // 2))
    return listing(names[order[:most]]), listing(names[order[::-1][:most]])


def _monte_carlo(run: Run, design: Design) -> list[Finding]:
    last, advice, form = run.history[-1], "Raise points in MCEM.", run.estimate.form
    if not last.points:
        return []
    rows = design.head(_ERROR_ROWS)
    pairs = find_pairs(form, rows)
    rough, fine = (
        e_step(form, rows, rule_for(form, effort), pairs).log_density for effort in (1, 4)
    )
    error = float(np.sqrt(np.mean((rough - fine) ** 2)))
    size = f"{last.effective_size:.0f} points a row"
    return [
        Finding("Effective sample", size, last.effective_size >= _LEAST_EFFECTIVE_SIZE, advice),
        Finding(
            "Monte Carlo error",
            f"{error:.3f} in a row's log density, at the smallest sample",
            error <= _MOST_ERROR,
            advice,
        ),
    ]
