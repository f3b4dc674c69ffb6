"""What MCEM can honestly say of its own work."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from inference.core.solution import Progress
from inference.diagnostics.findings import Finding
from inference.diagnostics.partitions import agreement
from inference.mdgmm.expectation import e_step, find_pairs
from inference.mdgmm.mcem.run import Run, Step
from inference.mdgmm.mcem.starts import Start
from inference.mdgmm.quadrature import rule_for
from inference.mdgmm.result.fit import STABILITY
from inference.mdgmm.selection import SETTINGS
from inference.text import plural
from ppl_models.data.cells import Cells
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.layout import Design

_LEAST_EFFECTIVE_SIZE = 4.0
_MOST_ERROR = 0.2  # nats a row
_ERROR_ROWS = 200


def starts_table(
    starts: Sequence[Start], states: Mapping[int, Run], winner: int, labels: np.ndarray
) -> pd.DataFrame:
    """Return each start's evidence, and how far its labels agree with the final ones."""
    lines = []
    for run, score in (
        (run, states[run].score) for run in sorted(states) if states[run].score.stages
    ):
        alike, correlated = agreement(labels, score.labels[: len(labels)]), starts[run].factors > 0
        layered = not isinstance(starts[run].model, FactorMixture)
        for copy in range(starts[run].copies):
            kept = run == winner and not copy
            lines.append((score.evidence, alike, kept, False, correlated or layered, score.stages))
    return pd.DataFrame(lines, columns=STABILITY).rename_axis("start")


def unfinished(run: Run) -> Progress:
    """Account for a start that is kept as it stood."""
    value = f"a mode of the search as it stood after {plural(run.iterations, 'iteration')}"
    advice = "To finish it, give it to fit as start."
    return Progress(_history(run), False, (Finding("Alternative", value, False, advice),))


def _history(run: Run) -> pd.DataFrame:
    history = pd.DataFrame(run.history, columns=Step._fields)
    history.insert(
        0, "step", np.arange(1 - len(history), 1) + max(run.iterations, len(history) - 1)
    )
    return history if run.estimate.model.layout.has_links else history[["step", "objective"]]


def account(
    run: Run, converged: bool, of_starts: list[Finding], design: Design, cells: Cells
) -> Progress:
    """Gather the kept start's history and findings."""
    sampled, rows = run.rows < np.count_nonzero(cells.masses), cells.copies @ (cells.masses > 0)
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
    if sampled:
        used = f"parameters from a random {run.rows:,} of the {rows:,}; every row is labelled"
        findings.append(Finding("Rows", f"{used} (see max_rows in MCEM)"))
    findings += of_starts + _monte_carlo(run, design)
    return Progress(_history(run), converged, tuple(findings), run.rows if sampled else None)


def agreeing(table: pd.DataFrame) -> Finding:
    """Count the starts that found the winner's grouping."""
    agreed = int(((table["agreement"] >= SETTINGS.same) | table["kept"]).sum())
    advice = "Another seed may return another grouping (see result.alternatives)."
    value = f"{agreed} of {len(table)} found these clusters"
    return Finding("Starts", value, agreed >= max(2, len(table) / 4), advice)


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
