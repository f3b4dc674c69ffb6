"""How often the 95% intervals of responses and of coefficients hold the truth, beside StepMix's."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.common import Bench
from benchmarks.selection import on_every_core
from inference import CollapsedGibbs, fit
from inference.diagnostics.partitions import matching
from ppl_models import MDGMM, Table

ROWS, RESAMPLES = 800, 20
LOGIT = np.array([[0.0, 0.0], [-0.3, 0.8], [-0.6, -0.6]])  # (class, intercept and slope)
CHANCES = np.where(np.arange(8) < np.array([0, 8, 4])[:, None], 0.85, 0.2)  # (class, item)
MEANS = np.array([[0.0, 0.0, 0.0, 0.0], [2.5, 2.5, -2.5, 0.0], [2.5, -2.5, 0.0, 2.5]])
LOADING = 0.8

Covered = dict[str, float]


def table(bench: Bench) -> pd.DataFrame:
    """Return each kind of interval's coverage, with its standard error over the tables."""
    lines = []
    for name, function, tables in (
        ("latent classes", _classes, 400),
        ("StepMix, on the first of those tables", _stepmix, 60),
        ("the default model, by MCEM", _by_mcem, 150),
        ("the default model, by the sampler", _by_sampler, 30),
    ):
        calls = {(name, seed): (seed,) for seed in bench.seeds(tables)}
        found = pd.DataFrame(on_every_core(bench, "none", function, calls))
        figures = {kind: f"{own.mean():.3f} ± {own.sem():.3f}" for kind, own in found.items()}
        lines.append({"fit": name, "tables": len(found), **figures})
    return pd.DataFrame(lines)


def drawn(seed: int, loading: float = 0.0) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Return a table with its covariate, its rows' classes, and the (class, column) responses.

    With a ``loading``, all the columns share a factor, and some are continuous.
    """
    rng = np.random.default_rng([seed, 2])
    x, factor = rng.normal(size=(2, ROWS, 1))
    below = special.softmax(LOGIT[:, 0] + x * LOGIT[:, 1], axis=1).cumsum(axis=1)
    truth, logits = (rng.random((ROWS, 1)) > below[:, :-1]).sum(axis=1), special.logit(CHANCES)
    cells = rng.binomial(1, special.expit(logits[truth] + loading * factor)).astype(float)
    points, weights = np.polynomial.hermite_e.hermegauss(40)
    responses = special.expit(logits[..., None] + loading * points) @ weights / weights.sum()
    if loading:
        numbers = MEANS[truth] + loading * factor + rng.normal(size=(ROWS, MEANS.shape[1]))
        cells, responses = np.hstack([cells, numbers]), np.hstack([responses, MEANS])
    return pd.DataFrame(cells).add_prefix("item_").assign(x=x), truth, responses


def _classes(seed: int) -> Covered:
    return _ours(lambda data: fit(MDGMM.latent_classes(3), data, seed=seed), *drawn(seed))


def _by_mcem(seed: int) -> Covered:
    return _ours(lambda data: fit(MDGMM(3), data, seed=seed), *drawn(seed, LOADING))


def _by_sampler(seed: int) -> Covered:
    method = CollapsedGibbs(chains=2, warmup=100, draws=250)
    return _ours(lambda data: fit(MDGMM(3), data, method, seed=seed), *drawn(seed, LOADING))


def _ours(
    fitted: Callable, frame: pd.DataFrame, truth: np.ndarray, responses: np.ndarray
) -> Covered:
    whole, alone = fitted(Table(frame, covariates=["x"])), fitted(frame.drop(columns="x"))
    one, three = (matching(own.labels.to_numpy(), truth, 3) for own in (whole, alone))
    lines = alone.responses()
    return {
        "responses": _covers(lines[lines["level"].ne(0)], responses[three]),
        "coefficients": _covers(whole.coefficients, LOGIT[one[1:]] - LOGIT[one[0]]),
        "regress": _covers(alone.regress(frame[["x"]]), LOGIT[three[1:]] - LOGIT[three[0]]),
    }


def _covers(lines: pd.DataFrame, truth: np.ndarray) -> float:
    return float(np.mean((lines["low"] <= truth.ravel()) & (truth.ravel() <= lines["high"])))


def _stepmix(seed: int) -> Covered:
    """Give StepMix's estimates intervals from its own bootstrap."""
    from stepmix.stepmix import StepMix

    frame, truth, responses = drawn(seed)
    items, x, found = frame.drop(columns="x").to_numpy(), frame[["x"]].to_numpy(), {}
    shared = {"measurement": "binary", "structural": "covariate", "random_state": seed}
    shared |= {"structural_params": {"method": "newton-raphson", "lr": 1.0}, "progress_bar": 0}
    three_steps = {"n_steps": 3, "correction": "ML", "assignment": "modal"}
    for name, steps in (("coefficients", {}), ("regress", three_steps)):
        model = StepMix(3, n_init=3, **shared, **steps).fit(items, x)
        order, own = matching(model.predict(items, x), truth, 3), model.get_parameters()
        draws = model.set_params(n_init=1).bootstrap(items, x, RESAMPLES, progress_bar=False)[0]
        shares, logits = (
            draws.xs(part, level="model").pivot_table(
                "value", "rep", ["class_no", "variable"], sort=False
            )
            for part in ("measurement", "structural")
        )
        shares, logits = (
            part.drop(columns="class_weights", level=1, errors="ignore")
            .sort_index(axis=1, level=0, sort_remaining=False, kind="stable")
            .to_numpy()
            .reshape(RESAMPLES, 3, -1)
            for part in (shares, logits)
        )
        beta = own["structural"]["beta"]
        errors = (beta - beta[0] - LOGIT[order] + LOGIT[order[0]])[1:]
        found[name] = _within(errors, (logits - logits[:, :1])[:, 1:])
        found["responses"] = _within(own["measurement"]["pis"] - responses[order], shares)
    return found


def _within(errors: np.ndarray, draws: np.ndarray) -> float:
    reach = stats.t.ppf(0.975, RESAMPLES - 1) * draws.std(axis=0, ddof=1)
    return float(np.mean(np.abs(errors) <= reach))
