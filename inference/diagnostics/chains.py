"""Whether Markov chains agree: R-hat and ESS, of quantities that ignore the clusters' numbering.

Both are the rank-normalised, split versions of Vehtari et al. (Bayesian Analysis, 2021), which
ArviZ also computes. A stopping rule needs them in every round, and ArviZ takes seconds to import.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy import special, stats

from inference.diagnostics.findings import Finding

MOST_RHAT = 1.05
LEAST_ESS = 200
LEAST_DRAWS = 8


def rhat(draws: np.ndarray) -> float:
    """Return R-hat of (chain, draw) values: NaN if all are equal, infinite if each chain's are."""
    parts = _split(draws)
    folded = np.abs(parts - np.median(parts))
    return float(np.fmax(_rhat(_normalised(parts)), _rhat(_normalised(folded))))


def ess(draws: np.ndarray) -> float:
    """Return the bulk effective sample size of (chain, draw) values that are not all equal."""
    values = _normalised(_split(draws))
    length = values.shape[1]
    spectrum = np.fft.rfft(values - values.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    within = covariance[0] * length / (length - 1)
    correlation = 1 - (within - covariance) / (covariance[0] + values.mean(axis=1).var(ddof=1))
    correlation[0] = 1
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1  # Geyer's monotone sequence
    return float(values.size / max(time, 1 / math.log10(values.size)))


def judge(
    quantities: Mapping[str, np.ndarray], longer: str, despite: str = ""
) -> tuple[bool, list[Finding]]:
    """Return whether (chain, draw) quantities have converged, and the findings that say so.

    ``longer`` tells the user how to run the chains for longer, and ``despite`` what holds anyway.
    """
    chains, draws = next(iter(quantities.values())).shape
    if draws < LEAST_DRAWS:
        text = f"undefined for fewer than {LEAST_DRAWS} draws a chain"
        return False, [Finding("R-hat and ESS", text, False, longer, warns=True)]
    moving = {name: values for name, values in quantities.items() if np.ptp(_split(values)) > 1e-7}
    findings = []
    if chains == 1:
        findings.append(Finding("R-hat", "undefined for one chain, so other modes go unseen"))
    elif moving:
        worst, name = max((rhat(values), name) for name, values in moving.items())
        advice = (
            f"The chains disagree, so no one partition tells the whole story{despite}. {longer}"
        )
        text = f"at most {worst:.3f}, for {name} (the limit is {MOST_RHAT})"
        findings.append(Finding("R-hat", text, worst <= MOST_RHAT, advice, warns=True))
    if moving:
        least, name = min((ess(values), name) for name, values in moving.items())
        text = f"at least {least:,.0f}, for {name} ({LEAST_ESS} are needed)"
        findings.append(Finding("ESS", text, least >= LEAST_ESS, longer, warns=True))
    if still := [name for name in quantities if name not in moving]:
        findings.append(Finding("Constant, so R-hat is undefined", ", ".join(still)))
    return all(finding.passed is not False for finding in findings), findings


def spaced(size: int, count: int) -> np.ndarray:
    """Return ``count`` evenly spaced positions below ``size``, repeated if there are too few."""
    return (2 * np.arange(count) + 1) * size // (2 * count)


def halves(draws: np.ndarray) -> list[np.ndarray]:
    """Cut (chain, draw, ...) values into two runs of (draw, ...), between chains if they allow."""
    flat = draws.reshape(-1, *draws.shape[2:])
    return [flat[: max(len(flat) // 2, 1)], flat[len(flat) // 2 :]]


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normalised(values: np.ndarray) -> np.ndarray:
    ranks = stats.rankdata(values).reshape(values.shape)
    return special.ndtri((ranks - 3 / 8) / (values.size + 1 / 4))


def _rhat(values: np.ndarray) -> float:
    if not np.ptp(values, axis=1).any():
        return math.inf if np.ptp(values) else math.nan
    length, within = values.shape[1], values.var(axis=1, ddof=1).mean()
    return math.sqrt((length - 1) / length + values.mean(axis=1).var(ddof=1) / within)
