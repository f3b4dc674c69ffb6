"""What the models' coordinate ascents share: the race between starts, and its verdicts."""

from collections.abc import Mapping, Sequence

from inference.diagnostics.findings import Finding
from inference.engines.cavi import CAVI
from inference.text import plural

HEATS = ((2, 2), (5, 4))  # after so many iterations, one start in so many goes on
FINALISTS = 3
AGREEMENT = 0.8


def racing(bounds: Mapping[int, Sequence[float]], engine: CAVI) -> list[int]:
    """Return the starts that have come through every heat so far, given their past bounds."""
    runs, reached = list(bounds), max(map(len, bounds.values())) - 1
    for iterations, odds in HEATS if engine.moves else ():
        if reached >= iterations:
            runs.sort(key=lambda run: -bounds[run][: iterations + 1][-1])
            runs = runs[: max(FINALISTS, engine.starts // odds)]
    return runs


def runner_up(starts: int, second: tuple[float, Mapping[str, float]] | None) -> Finding:
    """Report how far the second best start is below the best, and on what they agree how well."""
    if second is None:
        return Finding("Starts", "only one, so there is nothing to compare it with")
    gap, indices = second
    agreed = " and ".join(f"{index:.2f} on {what}" for what, index in indices.items())
    return Finding(
        "Starts",
        f"the second best of {starts} is {gap:,.1f} lower, and agrees with the best at an "
        f"adjusted Rand index of {agreed}",
        min(indices.values()) >= AGREEMENT,
        "Raise starts in CAVI, and trust only what fits with other seeds repeat.",
    )


def bound_findings(
    bound: float, iterations: int, converged: bool, starts: Finding
) -> tuple[Finding, ...]:
    """Return a fit's verdicts."""
    trend = "level" if converged else "still rising"
    value = f"{trend} at {bound:,.1f} after {plural(iterations, 'iteration')}"
    return (
        Finding("Bound", value, converged, "Raise max_iter in CAVI.", warns=True),
        starts,
        Finding("R-hat and ESS", "not given: they say nothing about a variational fit"),
    )
