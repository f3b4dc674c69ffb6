"""What MCEM can honestly say of its own work."""

from collections.abc import Mapping
from dataclasses import asdict

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from inference.core.solution import Progress
from inference.diagnostics.findings import Finding
from inference.mdgmm.mcem.race import AGREED
from inference.mdgmm.mcem.run import Run
from inference.mdgmm.result.fit import STABILITY
from inference.text import plural
from ppl_models.mdgmm.encoding import Design
from ppl_models.mdgmm.posterior import log_densities

_LEAST_EFFECTIVE_SIZE = 4.0
_MOST_ERROR = 0.2  # nats a row
_ERROR_ROWS = 200


def starts_table(states: Mapping[int, Run], winner: int, labels: np.ndarray) -> pd.DataFrame:
    """Return each start's score in the race, and how far its labels agree with the final ones."""
    rows = {
        run: (
            state.score,
            adjusted_rand_score(labels, state.raced),
            run == winner,
            state.held is not None,
        )
        for run, state in states.items()
        if state.raced is not None
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=STABILITY)
    return table.rename_axis("start")


def account(run: Run, converged: bool, starts: pd.DataFrame, design: Design, rows: int) -> Progress:
    """Gather the kept start's history and findings. ``rows`` counts the whole table."""
    history = pd.DataFrame([asdict(step) for step in run.history])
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
    if run.held is not None:
        value = "none clearly beat the table's broadest split, so the model is fitted to that split"
        advice = "Read the clusters as segments of a continuum, not as natural groups."
        findings.append(Finding("Starts", value, False, advice))
    elif len(starts) > 1 and run.parameters.architecture.n_clusters > 1:
        starts = starts[~starts["held"]]
        agreed = int(((starts["agreement"] >= AGREED) | starts["kept"]).sum())
        advice = "The table may have several groupings, or none. Raise starts, and see stability."
        value = f"{agreed} of {len(starts)} found these clusters"
        findings.append(Finding("Starts", value, agreed > 1, advice))
    if run.parameters.architecture.linked:
        findings += _monte_carlo(run, design.take(slice(_ERROR_ROWS)))
    else:
        history = history[["step", "objective"]]
    return Progress(history, converged, tuple(findings))


def _monte_carlo(run: Run, design: Design) -> list[Finding]:
    last, advice = run.history[-1], "Raise points in MCEM."
    rough, fine = (log_densities(run.parameters, design, effort, 1) for effort in (1, 4))
    error = float((rough - fine).square().mean().sqrt())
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
